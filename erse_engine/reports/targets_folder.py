"""Writing targets/, the folder from which other systems pick up each mandate's newest targets and orders."""

import csv
import io
import json
from pathlib import Path

from erse_engine.atomic_files import write_atomically
from erse_engine.book import order_files
from erse_engine.reports import targets
from erse_engine.reports.tabular import csv_bytes, json_text
from erse_engine.store.session import Session
from erse_engine.store.tables import mandates, rebalances
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline, load_timeline

# The content of a CSV file and of its JSON twin. None means that there should be no such file.
Contents = tuple[bytes | None, bytes | None]
NO_FILES: Contents = (None, None)
# What `erse verify` compares. A column that a later release adds is no difference.
_CSV_FIGURES = ("weight", "target_weight", "trade_weight", "trade_amount")
_JSON_TRADE_KEYS = ("asset", "current_weight", "target_weight", "trade_weight", "trade_amount")


def refresh(session: Session, name: str, folder: Path) -> None:
    """Superseded targets are withdrawn, since their month would look current, and so are all but current orders."""
    contents: list[bytes | None] = [*NO_FILES, *NO_FILES]
    if mandate := mandates.current(session).get(name):
        contents = _contents(session, load_timeline(session, mandate.settings.universe), mandate)
    for path, content in zip(_paths(name, folder), contents, strict=True):
        if content is None:
            path.unlink(missing_ok=True)
        else:
            write_atomically(path, content)


def match_database(session: Session, timeline: Timeline, mandate: MandateEdition, folder: Path) -> bool:
    """For `erse verify`: whether the files have the stored month, weights and trades.

    A file that is not there, as in a restored backup, misleads nobody.
    """
    for path, expected in zip(
        _paths(mandate.mandate, folder), _contents(session, timeline, mandate), strict=True
    ):
        if not path.exists():
            continue
        if expected is None or _month_and_figures(path, path.read_bytes()) != _month_and_figures(
            path, expected
        ):
            return False
    return True


def _paths(name: str, folder: Path) -> list[Path]:
    # No mandate's name can hold an @, so the orders never overwrite another mandate's targets.
    return [folder / f"{name}{ending}" for ending in (".csv", ".json", "@orders.csv", "@orders.json")]


def _contents(session: Session, timeline: Timeline, mandate: MandateEdition) -> list[bytes | None]:
    """In the order of `_paths`."""
    return [*_of_targets(session, timeline, mandate), *_of_orders(session, timeline, mandate)]


def _of_targets(session: Session, timeline: Timeline, mandate: MandateEdition) -> Contents:
    solved = [row for row in mandates.months(session, mandate) if row.status == "ok"]
    if not solved:
        return NO_FILES
    portfolio = targets.of_month(session, timeline, mandate, solved[-1])
    return csv_bytes(*portfolio.table()), _json(portfolio.document())


def _of_orders(session: Session, timeline: Timeline, mandate: MandateEdition) -> Contents:
    made = rebalances.latest(session, mandate, timeline.edition.stored_month(None))
    if made is None or made.reason:
        return NO_FILES
    orders = rebalances.orders(session, made)
    return csv_bytes(*order_files.csv_table(made, orders)), _json(order_files.json_document(made, orders))


def _json(document: object) -> bytes:
    return f"{json_text(document)}\n".encode()


def _month_and_figures(path: Path, content: bytes) -> object:
    if path.suffix == ".json":
        document = json.loads(content)
        trades = _figures_of_trades(document.get("trades"))
        return document["as_of"], document["held_month"], document["weights"], trades
    rows = csv.DictReader(io.StringIO(content.decode(), newline=""))
    return [
        (
            row["as_of"],
            row["held_month"],
            row["asset"],
            [float(row[name]) for name in _CSV_FIGURES if name in row],
        )
        for row in rows
    ]


def _figures_of_trades(trades: object) -> object:
    """Anything but a list of objects is compared as it is, since the file may have been edited."""
    if isinstance(trades, list) and all(isinstance(trade, dict) for trade in trades):
        return [[trade.get(key) for key in _JSON_TRADE_KEYS] for trade in trades]
    return trades

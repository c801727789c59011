"""Writing targets/, the folder from which other systems pick up each mandate's newest targets and orders."""

import csv
import io
import json
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from erse_engine.atomic_files import replacing, write_atomically
from erse_engine.book import order_files
from erse_engine.book.order_identity import Issued
from erse_engine.config.home import Home
from erse_engine.records import OrderSet
from erse_engine.reports import targets
from erse_engine.reports.tabular import csv_bytes, json_text
from erse_engine.store.session import Session
from erse_engine.store.tables import mandates, order_sets
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline, load_timeline

# The content of a CSV file and of its JSON twin. None means that there should be no such file.
Contents = tuple[bytes | None, bytes | None]
NO_FILES: Contents = (None, None)
# What `erse verify` compares. A column that a later release adds is no difference.
_CSV_FIGURES = ("weight", "target_weight", "trade_weight", "trade_amount", "quantity")
_JSON_TRADE_KEYS = ("asset", "current_weight", "target_weight", "trade_weight", "trade_amount", "quantity")


def refresh(session: Session, name: str, home: Home) -> None:
    """Superseded targets are withdrawn, since their month would look current, and so are all but open orders."""
    contents = NO_FILES
    if mandate := mandates.current(session).get(name):
        contents = _of_targets(session, load_timeline(session, mandate.settings.universe), mandate)
    for path, content in zip(target_paths(name, home.targets), contents, strict=True):
        _write(home, path, content)
    current = order_sets.still_open(session).get(name)
    contents = of_orders(Issued.load(session, current)) if current else NO_FILES
    for path, content in zip(order_paths(name, home.targets), contents, strict=True):
        _write(home, path, content if current and _may_show(current, path, content) else None)


def match_database(session: Session, timeline: Timeline, mandate: MandateEdition, folder: Path) -> bool:
    """For `erse verify`: whether the files have the stored month, weights and trades.

    A file that is not there, as in a restored backup, misleads nobody.
    """
    name = mandate.mandate
    current = order_sets.still_open(session).get(name)
    paths = (*target_paths(name, folder), *order_paths(name, folder))
    contents = (
        *_of_targets(session, timeline, mandate),
        *(of_orders(Issued.load(session, current)) if current else NO_FILES),
    )
    return all(
        expected is not None
        and _month_and_figures(path, path.read_bytes()) == _month_and_figures(path, expected)
        for path, expected in zip(paths, contents, strict=True)
        if path.exists()
    )


def order_paths(name: str, folder: Path) -> tuple[Path, Path]:
    # No mandate's name can hold an @, so the orders never overwrite another mandate's targets.
    return folder / f"{name}@orders.csv", folder / f"{name}@orders.json"


def of_orders(issued: Issued) -> tuple[bytes, bytes]:
    return csv_bytes(*order_files.csv_table(issued)), _json(order_files.json_document(issued))


def access_like(home: Home, path: Path) -> Path:
    """The file whose mode and group a new `path` is to have. Users' own last while the file is withdrawn."""
    twin = home.access / path.name
    if path.is_file() and not (twin.exists() and _access(twin) == _access(path)):
        with replacing(twin, path):
            pass
    return path if path.is_file() else twin


def _access(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mode, status.st_gid


def target_paths(name: str, folder: Path) -> tuple[Path, Path]:
    return folder / f"{name}.csv", folder / f"{name}.json"


def _write(home: Home, path: Path, content: bytes | None) -> None:
    like = access_like(home, path)
    if content is None:
        path.unlink(missing_ok=True)
    else:
        write_atomically(path, content, like)


def _may_show(current: OrderSet, path: Path, content: bytes | None) -> bool:
    """A file that was taken away comes back only while the holdings file shows that nothing has been traded since."""
    with suppress(OSError):
        found = path.read_bytes()
        is_of_an_earlier_release = b"order_set" not in found
        if found == content or is_of_an_earlier_release or current.order_set.encode() in found:
            return True
    with suppress(OSError):
        return sha256(Path(current.rebalance.file).read_bytes()).hexdigest() == current.rebalance.sha256
    return False


def _of_targets(session: Session, timeline: Timeline, mandate: MandateEdition) -> Contents:
    solved = [row for row in mandates.months(session, mandate) if row.status == "ok"]
    if not solved:
        return NO_FILES
    portfolio = targets.of_month(session, timeline, mandate, solved[-1])
    return csv_bytes(*portfolio.table()), _json(portfolio.document())


def _json(document: object) -> bytes:
    return f"{json_text(document)}\n".encode()


def _month_and_figures(path: Path, content: bytes) -> object:
    """None for a file that has been edited beyond reading."""
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        if path.suffix == ".json":
            document = json.loads(content)
            trades = [[trade.get(key) for key in _JSON_TRADE_KEYS] for trade in document.get("trades", ())]
            return document["as_of"], document["held_month"], document["weights"], trades
        rows = csv.DictReader(io.StringIO(content.decode(), newline=""))
        return [
            (
                row["as_of"],
                row["held_month"],
                row["asset"],
                [float(row[name]) for name in _CSV_FIGURES if row.get(name)],
            )
            for row in rows
        ]
    return None

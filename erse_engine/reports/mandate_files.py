"""The files that other systems pick up: each mandate's newest targets, and its orders."""

import csv
import io
import json
from pathlib import Path

from erse_engine.files import write_atomically
from erse_engine.reports import orders, targets
from erse_engine.reports.tabular import csv_bytes, json_text
from erse_engine.store import editions, mandates, rebalances
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Session

# A file's content, or None if there should be no such file.
Files = dict[Path, bytes | None]


def refresh(session: Session, name: str, folder: Path) -> None:
    """Superseded targets are withdrawn, since their month would look current, and so are all but current orders."""
    mandate = mandates.current(session).get(name)
    for path, content in (
        _of_targets(session, name, mandate, folder) | _of_orders(session, name, mandate, folder)
    ).items():
        if content is None:
            path.unlink(missing_ok=True)
        else:
            write_atomically(path, content)


def agree(session: Session, mandate: MandateEdition, folder: Path) -> bool:
    """On the month and the weights, since another release may have written the rest otherwise.

    A file that is not there, as in a restored backup, misleads nobody.
    """
    name = mandate.mandate
    files = _of_targets(session, name, mandate, folder) | _of_orders(session, name, mandate, folder)
    return all(
        not path.exists() or (content is not None and _gist(path, path.read_bytes()) == _gist(path, content))
        for path, content in files.items()
    )


def _gist(path: Path, content: bytes) -> object:
    if path.suffix == ".json":
        document = json.loads(content)
        return document["as_of"], document["held_month"], document["weights"], document.get("trades")
    rows = csv.DictReader(io.StringIO(content.decode(), newline=""))
    figures = ("weight", "target_weight", "trade_weight", "trade_amount")
    return [
        (row["as_of"], row["held_month"], row["asset"], [float(row[name]) for name in figures if name in row])
        for row in rows
    ]


def _of_targets(session: Session, name: str, mandate: MandateEdition | None, folder: Path) -> Files:
    csv_file, json_file = folder / f"{name}.csv", folder / f"{name}.json"
    solved = [row for row in mandates.months(session, mandate) if row.status == "ok"] if mandate else []
    if not (mandate and solved):
        return {csv_file: None, json_file: None}
    portfolio = targets.of_month(session, mandate, solved[-1])
    return {csv_file: csv_bytes(*portfolio.table()), json_file: _json(portfolio.document())}


def _of_orders(session: Session, name: str, mandate: MandateEdition | None, folder: Path) -> Files:
    # No mandate's name can hold an @, so these never overwrite another's targets.
    csv_file, json_file = folder / f"{name}@orders.csv", folder / f"{name}@orders.json"
    made = None
    if mandate and rebalances.of_mandate(session, name, mandate.settings.universe):
        made = rebalances.latest(
            session, mandate, editions.named(session, mandate.settings.universe).stored_month(None)
        )
    if made is None or made.reason:
        return {csv_file: None, json_file: None}
    listed = rebalances.orders(session, made)
    return {csv_file: csv_bytes(*orders.table(made, listed)), json_file: _json(orders.document(made, listed))}


def _json(document: object) -> bytes:
    return f"{json_text(document)}\n".encode()

"""Editions of mandates, and their targets and performance."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

from sqlalchemy import literal, select

from erse_engine.config.settings import MandateSettings
from erse_engine.records import MandateMonth, MandateWeight, Performance
from erse_engine.store import tables
from erse_engine.store.editions import Edition
from erse_engine.store.session import Session, in_months, matching

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class MandateEdition:
    """`assets` has the number of the asset that each name in the `settings` stands for."""

    mandate: str
    number: int
    settings: MandateSettings
    assets: dict[str, int]
    universe_edition: int
    run_id: int
    superseded_run_id: int | None = None

    @property
    def key(self) -> dict[str, Any]:
        return {"mandate": self.mandate, "edition": self.number}

    def rests_on(self, edition: Edition) -> bool:
        return (self.settings.universe, self.universe_edition) == (edition.universe, edition.number)


def ever(session: Session) -> list[MandateEdition]:
    """All editions by name, each mandate's oldest first."""
    assets: defaultdict[tuple[str, int], dict[str, int]] = defaultdict(dict)
    for mandate, number, name, asset in session.rows(select(tables.mandate_assets)):
        assets[mandate, number][name] = asset
    row = tables.mandates.c
    query = select(
        row.mandate, row.edition, row.definition, row.universe_edition, row.run_id, row.superseded_run_id
    )
    return [
        MandateEdition(name, number, MandateSettings.model_validate_json(text), assets[name, number], *rest)
        for name, number, text, *rest in session.rows(query.order_by(row.mandate, row.edition))
    ]


def current(session: Session) -> dict[str, MandateEdition]:
    return {mandate.mandate: mandate for mandate in ever(session) if not mandate.superseded_run_id}


def of_name(session: Session, name: str) -> list[MandateEdition]:
    return [mandate for mandate in ever(session) if mandate.mandate == name]


def how_to_change(session: Session, mandate: MandateEdition) -> str:
    name, newest = mandate.mandate, months(session, mandate)[-1].as_of
    return (
        f"`erse restate --mandate {name}` recomputes its whole history, and with `--from {newest:%Y-%m}` only its "
        "newest month. Or give the new mandate another name."
    )


def begin(session: Session, mandate: MandateEdition) -> None:
    """Store a mandate's first edition, or one that supersedes the current."""
    is_current = matching(tables.mandates, {"mandate": mandate.mandate, "superseded_run_id": None})
    session.execute(tables.mandates.update().where(is_current).values(superseded_run_id=mandate.run_id))
    row = {
        "universe": mandate.settings.universe,
        "universe_edition": mandate.universe_edition,
        "definition": mandate.settings.model_dump_json(),
        "run_id": mandate.run_id,
    }
    session.insert(tables.mandates, [row], **mandate.key)
    assets = [{"name": name, "asset_id": asset} for name, asset in mandate.assets.items()]
    session.insert(tables.mandate_assets, assets, **mandate.key)


def add(
    session: Session,
    mandate: MandateEdition,
    decided: Sequence[MandateMonth],
    held: "pa.Table",
    realized: Sequence[Performance],
) -> None:
    session.insert(tables.mandate_months, decided, **mandate.key)
    session.insert(tables.mandate_weights, held, **mandate.key)
    session.insert(tables.mandate_performance, realized, **mandate.key)


def copy_months(session: Session, source: MandateEdition, mandate: MandateEdition, until: date) -> None:
    """What the `source` edition had stored before it solved the month `until`."""
    for table in (tables.mandate_months, tables.mandate_weights, tables.mandate_performance):
        month = table.c.held_month if table is tables.mandate_performance else table.c.as_of
        columns = [literal(mandate.number) if column.name == "edition" else column for column in table.c]
        rows = select(*columns).where(matching(table, source.key), month < until)
        session.execute(table.insert().from_select(list(table.c), rows))


def months(
    session: Session, mandate: MandateEdition, first: date = date.min, last: date = date.max
) -> list[MandateMonth]:
    return session.records(
        MandateMonth, in_months(MandateMonth, tables.mandate_months, mandate.key, first, last)
    )


def targets(session: Session, mandate: MandateEdition, first: date, last: date) -> list[MandateWeight]:
    query = in_months(MandateWeight, tables.mandate_weights, mandate.key, first, last)
    return session.records(MandateWeight, query.order_by(tables.mandate_weights.c.position))


def performance(session: Session, mandate: MandateEdition, through: date = date.max) -> list[Performance]:
    """For the months held `through` then."""
    query = in_months(Performance, tables.mandate_performance, mandate.key, date.min, date.max)
    return session.records(Performance, query.where(tables.mandate_performance.c.held_month <= through))

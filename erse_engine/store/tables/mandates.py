"""Editions of mandates, and their targets and performance."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, Literal

from sqlalchemy import func, literal, select

from erse_engine.config.settings import MandateSettings
from erse_engine.records import MandateMonth, MandateWeight, Performance
from erse_engine.store import schema
from erse_engine.store.session import Session, in_months, matching, nonzero_by_month
from erse_engine.store.tables.editions import Edition

if TYPE_CHECKING:
    import pyarrow as pa

# An edition's tables, each with the column that has the month whose solving added the row.
_MONTH_OF_TABLE = {
    schema.mandate_months: schema.mandate_months.c.as_of,
    schema.mandate_weights: schema.mandate_weights.c.as_of,
    schema.mandate_risk: schema.mandate_risk.c.as_of,
    schema.mandate_performance: schema.mandate_performance.c.held_month,
}


@dataclass(frozen=True)
class MandateEdition:
    """A mandate's stored history. A restatement of the mandate, or of its universe, begins the next edition.

    `assets` has the number of the asset that each name in the `settings` stands for.
    """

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
    for mandate, number, name, asset in session.rows(select(schema.mandate_assets)):
        assets[mandate, number][name] = asset
    row = schema.mandates.c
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


def newest_edition(session: Session, name: str) -> MandateEdition | None:
    """The current edition or, after its universe has been restated, the one that was current until then."""
    return next(reversed(of_name(session, name)), None)


def begin(session: Session, mandate: MandateEdition) -> None:
    """Store a mandate's first edition, or one that supersedes the current."""
    is_current = matching(schema.mandates, {"mandate": mandate.mandate, "superseded_run_id": None})
    session.execute(schema.mandates.update().where(is_current).values(superseded_run_id=mandate.run_id))
    row = {
        "universe": mandate.settings.universe,
        "universe_edition": mandate.universe_edition,
        "definition": mandate.settings.model_dump_json(),
        "run_id": mandate.run_id,
    }
    session.insert(schema.mandates, [row], **mandate.key)
    assets = [{"name": name, "asset_id": asset} for name, asset in mandate.assets.items()]
    session.insert(schema.mandate_assets, assets, **mandate.key)


def add(
    session: Session,
    mandate: MandateEdition,
    decided: Sequence[MandateMonth],
    held: "pa.Table",
    realized: Sequence[Performance],
) -> None:
    session.insert(schema.mandate_months, decided, **mandate.key)
    session.insert(schema.mandate_weights, held, **mandate.key)
    session.insert(schema.mandate_performance, realized, **mandate.key)


def copy_months(session: Session, source: MandateEdition, mandate: MandateEdition, until: date) -> None:
    """What the `source` edition had stored before it solved the month `until`."""
    for table, month in _MONTH_OF_TABLE.items():
        columns = [literal(mandate.number) if column.name == "edition" else column for column in table.c]
        rows = select(*columns).where(matching(table, source.key), month < until)
        session.execute(table.insert().from_select(list(table.c), rows))


def discard(session: Session, mandate: MandateEdition, run_id: int) -> None:
    """Take back the months and the edition that a command stored before it failed."""
    is_its_edition = mandate.run_id == run_id
    solved = [month.as_of for month in months(session, mandate) if is_its_edition or month.run_id == run_id]
    for table, month in _MONTH_OF_TABLE.items() if solved else ():
        session.execute(table.delete().where(matching(table, mandate.key), month >= solved[0]))
    terms = schema.mandate_terms
    session.execute(terms.delete().where(matching(terms, mandate.key | {"run_id": run_id})))
    if is_its_edition:
        for table in (schema.mandates, schema.mandate_assets, terms):
            session.execute(table.delete().where(matching(table, mandate.key)))
        was_current = schema.mandates.c.superseded_run_id == run_id
        session.execute(schema.mandates.update().where(was_current).values(superseded_run_id=None))


def last_held_month(session: Session, name: str) -> date | None:
    """The latest that any edition of the mandate has solved."""
    row = schema.mandate_months.c
    month: date | None = session.value(select(func.max(row.held_month)).where(row.mandate == name))
    return month


def update_returns(session: Session, mandate: MandateEdition, rows: Sequence[Performance]) -> None:
    """The only stored figures that ever change: those that a fund's books may give late."""
    table = schema.mandate_performance
    for row in rows:
        is_that_month = matching(table, mandate.key | {"held_month": row.held_month})
        session.execute(table.update().where(is_that_month).values(row._asdict()))


def months(
    session: Session, mandate: MandateEdition, first: date = date.min, last: date = date.max
) -> list[MandateMonth]:
    return session.records(
        MandateMonth, in_months(MandateMonth, schema.mandate_months, mandate.key, first, last)
    )


def targets(session: Session, mandate: MandateEdition, first: date, last: date) -> list[MandateWeight]:
    query = in_months(MandateWeight, schema.mandate_weights, mandate.key, first, last)
    return session.records(MandateWeight, query.order_by(schema.mandate_weights.c.position))


def weights_by_number(
    session: Session,
    mandate: MandateEdition,
    first: date,
    last: date,
    column: Literal["weight", "benchmark_weight"] = "weight",
) -> dict[date, dict[int, float]]:
    """The weights other than 0 of the targets or of the benchmark, by month and asset number."""
    query = nonzero_by_month(schema.mandate_weights, mandate.key, "asset_id", column, first, last)
    return {as_of: dict(zip(assets, values, strict=True)) for as_of, assets, values in session.rows(query)}


def performance(session: Session, mandate: MandateEdition, through: date = date.max) -> list[Performance]:
    """For the months held `through` then."""
    query = in_months(Performance, schema.mandate_performance, mandate.key, date.min, date.max)
    return session.records(Performance, query.where(schema.mandate_performance.c.held_month <= through))

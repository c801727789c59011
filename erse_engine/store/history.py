"""An edition's months: its estimates, what became of their weights, and the windows that they came from."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import func, select

from erse_engine.months import add_months
from erse_engine.records import Diagnostics, EstimatorMonth, Exclusion, Fill, Performance
from erse_engine.store import tables
from erse_engine.store.editions import Edition
from erse_engine.store.session import Session, columns_of, in_months, matching, values_of
from erse_engine.store.vintages import Timeline


def estimates(
    session: Session,
    edition: Edition,
    first: date = date.min,
    last: date = date.max,
    only: Sequence[str] = (),
) -> dict[str, list[EstimatorMonth]]:
    """By estimator, oldest first. Here and below, `only` names the estimators if not all are wanted."""
    found: dict[str, list[EstimatorMonth]] = {name: [] for name in only or edition.definition.estimators}
    query = in_months(EstimatorMonth, tables.estimates, edition.key, first, last)
    for month in session.records(EstimatorMonth, query.where(tables.estimates.c.estimator.in_(found))):
        found[month.estimator].append(month)
    return found


def estimates_of_month(session: Session, edition: Edition, as_of: date) -> dict[str, EstimatorMonth]:
    return {name: months[0] for name, months in estimates(session, edition, as_of, as_of).items() if months}


def performance(
    session: Session, edition: Edition, through: date = date.max, only: Sequence[str] = ()
) -> dict[str, list[Performance]]:
    """By estimator, oldest first, for the months held `through` then."""
    found: dict[str, list[Performance]] = {name: [] for name in only or edition.definition.estimators}
    table, row = tables.performance, tables.performance.c
    query = select(row.estimator, *columns_of(Performance, table)).where(matching(table, edition.key))
    query = query.where(row.estimator.in_(found), row.held_month <= through).order_by(row.as_of)
    for estimator, *values in session.rows(query):
        found[estimator].append(Performance(*values))
    return found


def weights(
    session: Session, edition: Edition, first: date, last: date, only: Sequence[str]
) -> dict[str, dict[date, dict[str, float]]]:
    """By estimator, month and the asset's name in that month, in the order of the files."""
    found: dict[str, dict[date, dict[str, float]]] = {name: {} for name in only}
    row = tables.weights.c
    query = select(row.estimator, row.as_of, row.asset, row.weight).where(
        matching(tables.weights, edition.key)
    )
    query = query.where(row.estimator.in_(found), row.as_of.between(first, last)).order_by(
        row.as_of, row.position
    )
    for estimator, as_of, asset, weight in session.rows(query):
        found[estimator].setdefault(as_of, {})[asset] = weight
    return found


def diagnostics(
    session: Session, edition: Edition, first: date = date.min, last: date = date.max
) -> list[Diagnostics]:
    return session.records(Diagnostics, in_months(Diagnostics, tables.diagnostics, edition.key, first, last))


def exclusions(session: Session, edition: Edition, first: date, last: date) -> list[Exclusion]:
    query = in_months(Exclusion, tables.exclusions, edition.key, first, last)
    return session.records(Exclusion, query.order_by(tables.exclusions.c.asset))


def fills(session: Session, edition: Edition, first: date, last: date, stage: str) -> list[Fill]:
    return session.records(Fill, in_months(Fill, tables.fills, edition.key | {"stage": stage}, first, last))


def departures(session: Session, timeline: Timeline, first: date, last: date) -> list[Exclusion]:
    """Each exclusion in these months of an asset that had entered the month before."""
    rows = exclusions(session, timeline.edition, add_months(first, -1), last)
    excluded = {(row.as_of, timeline.of(row.as_of).roster.ids[row.asset]): row for row in rows}

    def had_entered(month: date, asset: int) -> bool:
        if (month, asset) in excluded or month < timeline.edition.oldest:
            return False
        return asset in timeline.of(month).roster.columns

    return [
        row
        for (as_of, asset), row in excluded.items()
        if as_of >= first and had_entered(add_months(as_of, -1), asset)
    ]


def add_windows(
    session: Session, edition: Edition, found: Sequence[Diagnostics], excluded: Sequence[Exclusion]
) -> None:
    session.insert(tables.diagnostics, found, **edition.key)
    session.insert(tables.exclusions, excluded, **edition.key)


def add_fills(session: Session, edition: Edition, filled: Sequence[Fill]) -> None:
    session.insert(tables.fills, filled, **edition.key)


def add_performance(session: Session, edition: Edition, realized: dict[str, list[Performance]]) -> None:
    rows = [
        {"estimator": estimator} | values_of(month, tables.performance)
        for estimator, months in realized.items()
        for month in months
    ]
    session.insert(tables.performance, rows, **edition.key)


def first_with_reason(session: Session, edition: Edition, estimator: str, reason: str) -> date | None:
    key = edition.key | {"estimator": estimator, "reason": reason}
    first: date | None = session.value(
        select(func.min(tables.estimates.c.as_of)).where(matching(tables.estimates, key))
    )
    return first


def withdraw(session: Session, edition: Edition, estimator: str, first: date) -> None:
    """Remove what was stored from `first` on. It is for months without weights, which are to be computed again."""
    for table, month in ((tables.estimates, "as_of"), (tables.performance, "held_month")):
        own = matching(table, edition.key | {"estimator": estimator})
        session.execute(table.delete().where(own, table.c[month] >= first))

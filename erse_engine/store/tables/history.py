"""An edition's months: its estimates, what became of their weights, and the windows that they came from."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import func, select

from erse_engine.records import Diagnostics, EstimatorMonth, Exclusion, Fill, Performance, YoungAsset
from erse_engine.store import schema
from erse_engine.store.session import Session, columns_of, in_months, matching, nonzero_by_month, values_of
from erse_engine.store.tables.editions import Edition
from erse_engine.store.tables.vintages import Timeline


def estimates(
    session: Session,
    edition: Edition,
    first: date = date.min,
    last: date = date.max,
    only: Sequence[str] = (),
) -> dict[str, list[EstimatorMonth]]:
    """By estimator, oldest first. Here and below, `only` names the estimators if not all are wanted."""
    found: dict[str, list[EstimatorMonth]] = {name: [] for name in only or edition.definition.estimators}
    query = in_months(EstimatorMonth, schema.estimates, edition.key, first, last)
    for month in session.records(EstimatorMonth, query.where(schema.estimates.c.estimator.in_(found))):
        found[month.estimator].append(month)
    return found


def estimates_of_month(session: Session, edition: Edition, as_of: date) -> dict[str, EstimatorMonth]:
    return {name: months[0] for name, months in estimates(session, edition, as_of, as_of).items() if months}


def performance(
    session: Session, edition: Edition, through: date = date.max, only: Sequence[str] = ()
) -> dict[str, list[Performance]]:
    """By estimator, oldest first, for the months held `through` then."""
    found: dict[str, list[Performance]] = {name: [] for name in only or edition.definition.estimators}
    table, row = schema.performance, schema.performance.c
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
    row = schema.weights.c
    query = select(row.estimator, row.as_of, row.asset, row.weight).where(
        matching(schema.weights, edition.key)
    )
    query = query.where(row.estimator.in_(found), row.as_of.between(first, last)).order_by(
        row.as_of, row.position
    )
    for estimator, as_of, asset, weight in session.rows(query):
        found[estimator].setdefault(as_of, {})[asset] = weight
    return found


def weights_by_number(
    session: Session, timeline: Timeline, estimator: str, first: date, last: date
) -> dict[date, dict[int, float]]:
    """An estimator's weights other than 0, by month and asset number."""
    key = timeline.edition.key | {"estimator": estimator}
    query = nonzero_by_month(schema.weights, key, "position", "weight", first, last)
    found = {}
    for as_of, positions, values in session.rows(query):
        numbers = timeline.of(as_of).roster.columns
        found[as_of] = {numbers[position]: value for position, value in zip(positions, values, strict=True)}
    return found


def diagnostics(
    session: Session, edition: Edition, first: date = date.min, last: date = date.max
) -> list[Diagnostics]:
    return session.records(Diagnostics, in_months(Diagnostics, schema.diagnostics, edition.key, first, last))


def exclusions(session: Session, edition: Edition, first: date, last: date) -> list[Exclusion]:
    query = in_months(Exclusion, schema.exclusions, edition.key, first, last)
    return session.records(Exclusion, query.order_by(schema.exclusions.c.asset))


def young_assets(session: Session, edition: Edition, first: date, last: date) -> list[YoungAsset]:
    query = in_months(YoungAsset, schema.young_assets, edition.key, first, last)
    return session.records(
        YoungAsset, query.order_by(schema.young_assets.c.months, schema.young_assets.c.asset)
    )


def gap_counts(session: Session, edition: Edition, first: date, last: date) -> list[tuple[date, str, int]]:
    """Each month and asset with gaps that count as 0 in the window, and their number."""
    row = schema.fills.c
    query = select(row.as_of, row.asset, func.count()).where(
        matching(schema.fills, edition.key | {"stage": "window"}), row.as_of.between(first, last)
    )
    return [
        (as_of, asset, count) for as_of, asset, count in session.rows(query.group_by(row.as_of, row.asset))
    ]


def fills(session: Session, edition: Edition, first: date, last: date, stage: str) -> list[Fill]:
    return session.records(Fill, in_months(Fill, schema.fills, edition.key | {"stage": stage}, first, last))


def add_windows(
    session: Session,
    edition: Edition,
    found: Sequence[Diagnostics],
    excluded: Sequence[Exclusion],
    young: Sequence[YoungAsset],
) -> None:
    session.insert(schema.diagnostics, found, **edition.key)
    session.insert(schema.exclusions, excluded, **edition.key)
    session.insert(schema.young_assets, young, **edition.key)


def add_fills(session: Session, edition: Edition, filled: Sequence[Fill]) -> None:
    session.insert(schema.fills, filled, **edition.key)


def add_performance(session: Session, edition: Edition, realized: dict[str, list[Performance]]) -> None:
    rows = [
        {"estimator": estimator} | values_of(month, schema.performance)
        for estimator, months in realized.items()
        for month in months
    ]
    session.insert(schema.performance, rows, **edition.key)


def first_with_reason(session: Session, edition: Edition, estimator: str, reason: str) -> date | None:
    key = edition.key | {"estimator": estimator, "reason": reason}
    first: date | None = session.value(
        select(func.min(schema.estimates.c.as_of)).where(matching(schema.estimates, key))
    )
    return first


def withdraw(session: Session, edition: Edition, estimator: str, first: date) -> None:
    """Remove what was stored from `first` on. It is for months without weights, which are to be computed again."""
    for table, month in ((schema.estimates, "as_of"), (schema.performance, "held_month")):
        own = matching(table, edition.key | {"estimator": estimator})
        session.execute(table.delete().where(own, table.c[month] >= first))

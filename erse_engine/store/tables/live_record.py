"""The months in which a mandate was live, with the real holdings that began each and the orders made for it."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import date

from sqlalchemy import func, select

from erse_engine.arrays import Vector, as_vector
from erse_engine.evaluation.live_months import LiveMonth, RealHoldings
from erse_engine.months import add_months
from erse_engine.records import Rebalance
from erse_engine.store import schema
from erse_engine.store.session import Session, matching
from erse_engine.store.tables import rebalances
from erse_engine.store.tables.vintages import Timeline

# By `as_of`. None is a month that was missed.
LiveMonths = Mapping[date, LiveMonth | None]


def load(session: Session, timeline: Timeline, name: str) -> LiveMonths:
    """Holdings belong to the month in which they were held, whatever the lag has become."""
    table, universe = schema.live_months, timeline.edition.universe
    query = select(table.c.held_month, table.c.opening_id, table.c.rebalance_id).order_by(table.c.run_id)
    rows = session.rows(query.where(matching(table, {"mandate": name, "universe": universe})))
    numbers = {held_month: pair for held_month, *pair in rows}
    if not numbers:
        return {}
    made = {rebalance.rebalance_id: rebalance for rebalance in rebalances.of_mandate(session, name, universe)}
    issued = {number for (number,) in session.rows(select(schema.order_sets.c.rebalance_id))}
    last_issued = {rebalance.held_month: rebalance for number, rebalance in made.items() if number in issued}
    held, targets = _weights(session, made, timeline.n_assets)

    def month(held_month: date, opening: int, solved_from: int) -> LiveMonth:
        first, last = (RealHoldings.of(made[number], held[number]) for number in (opening, solved_from))
        if ordered := last_issued.get(held_month):
            return LiveMonth(first, last, targets[ordered.rebalance_id], ordered.cost)
        return LiveMonth(first, last, first.weights)

    return {
        add_months(held_month, -_months_ahead(timeline)): month(held_month, *pair) if pair[0] else None
        for held_month, pair in numbers.items()
    }


def add(session: Session, timeline: Timeline, name: str, months: LiveMonths, run_id: int) -> None:
    rows = [
        {
            "held_month": add_months(as_of, _months_ahead(timeline)),
            "opening_id": month and month.opening.rebalance_id,
            "rebalance_id": month and month.solved_from.rebalance_id,
        }
        for as_of, month in months.items()
    ]
    session.insert(schema.live_months, rows, mandate=name, universe=timeline.edition.universe, run_id=run_id)


def discard(session: Session, rebalance: Rebalance) -> None:
    """What a command added that failed before its orders were issued."""
    session.execute(schema.live_months.delete().where(schema.live_months.c.run_id == rebalance.run_id))


def _months_ahead(timeline: Timeline) -> int:
    return 1 + timeline.edition.definition.lag


def _weights(
    session: Session, numbers: Collection[int], n_assets: int
) -> tuple[dict[int, Vector], dict[int, Vector]]:
    """The holdings and the targets of these rebalances. One that was all cash has no rows."""
    row = schema.orders.c
    lists = (func.list(column) for column in (row.asset_id, row.current_weight, row.target_weight))
    query = select(row.rebalance_id, *lists).where(row.rebalance_id.in_(numbers)).group_by(row.rebalance_id)
    held: dict[int, Vector] = defaultdict(lambda: as_vector({}, n_assets))
    targets: dict[int, Vector] = defaultdict(lambda: as_vector({}, n_assets))
    for number, assets, before, after in session.rows(query):
        held[number][assets], targets[number][assets] = before, after
    return held, targets

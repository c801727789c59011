"""Real holdings, and the orders that were worked out from them."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import takewhile

from sqlalchemy import func, select

from erse_engine.arrays import Vector, as_vector
from erse_engine.evaluation.live_months import LiveMonth, RealHoldings
from erse_engine.months import add_months
from erse_engine.records import Order, Rebalance
from erse_engine.store import schema
from erse_engine.store.session import Session, columns_of, matching
from erse_engine.store.tables import mandates
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline


def next_id(session: Session) -> int:
    return int(session.value(select(func.max(schema.rebalances.c.rebalance_id))) or 0) + 1


def add(session: Session, rebalance: Rebalance, orders: Sequence[Order]) -> None:
    session.insert(schema.rebalances, [rebalance])
    session.insert(schema.orders, orders, rebalance_id=rebalance.rebalance_id)


def of_mandate(session: Session, name: str, universe: str) -> list[Rebalance]:
    """Oldest first, of whatever edition."""
    table = schema.rebalances
    query = select(*columns_of(Rebalance, table)).where(
        matching(table, {"mandate": name, "universe": universe})
    )
    return session.records(Rebalance, query.order_by(table.c.rebalance_id))


def latest(session: Session, mandate: MandateEdition, as_of: date) -> Rebalance | None:
    """The month's last one, unless the month has been restated since, or is yet to be solved."""
    made = [r for r in of_mandate(session, mandate.mandate, mandate.settings.universe) if r.as_of == as_of]
    solved = mandates.months(session, mandate, as_of, as_of) if made else []
    return made[-1] if solved and made[-1].run_id >= solved[0].run_id else None


def orders(session: Session, rebalance: Rebalance) -> list[Order]:
    """The largest trade first."""
    query = select(*columns_of(Order, schema.orders)).where(
        schema.orders.c.rebalance_id == rebalance.rebalance_id
    )
    return sorted(session.records(Order, query), key=lambda order: (-abs(order.trade_weight), order.asset_id))


def live_months(
    session: Session, timeline: Timeline, mandate: MandateEdition, first: date
) -> dict[date, LiveMonth | None]:
    """By `as_of` from `first` on, as the last edition on this universe to have each had it. None is a missed month.

    Holdings belong to the month in which they were held, whatever the lag has become.
    """
    month, edition, ahead = schema.mandate_months.c, schema.mandates.c, 1 + timeline.edition.definition.lag
    query = select(month.held_month, month.opening_id, month.rebalance_id).order_by(month.edition)
    query = query.where(month.mandate == edition.mandate, month.edition == edition.edition, month.live)
    query = query.where(month.mandate == mandate.mandate, edition.universe == mandate.settings.universe)
    rows = session.rows(query.where(month.held_month >= add_months(first, ahead)))
    numbers = {add_months(held_month, -ahead): pair for held_month, *pair in rows}
    if not numbers:
        return {}
    n_assets = timeline.n_assets
    made = of_mandate(session, mandate.mandate, mandate.settings.universe)
    read = _holdings(session, {n for pair in numbers.values() for n in pair if n}, n_assets)

    def ordered(opening: int) -> Vector:
        later = [rebalance for rebalance in made if rebalance.rebalance_id >= opening]
        *_, last = takewhile(lambda rebalance: rebalance.held_month == later[0].held_month, later)
        return as_vector({order.asset_id: order.target_weight for order in orders(session, last)}, n_assets)

    return {
        as_of: LiveMonth(read[opening], read[solved_from], ordered(opening)) if opening else None
        for as_of, (opening, solved_from) in numbers.items()
    }


def _holdings(session: Session, numbers: set[int], n_assets: int) -> dict[int, RealHoldings]:
    if not numbers:
        return {}
    order, made = schema.orders.c, schema.rebalances.c
    weights: defaultdict[int, dict[int, float]] = defaultdict(dict)
    query = select(order.rebalance_id, order.asset_id, order.current_weight)
    for number, asset, weight in session.rows(query.where(order.rebalance_id.in_(numbers))):
        weights[number][asset] = weight
    rows = select(made.rebalance_id, made.value, made.on_request, made.max_turnover)
    return {
        number: RealHoldings(number, as_vector(weights[number], n_assets), value, cap if on_request else None)
        for number, value, on_request, cap in session.rows(rows.where(made.rebalance_id.in_(numbers)))
    }

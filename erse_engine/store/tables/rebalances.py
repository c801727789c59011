"""Real holdings, and the orders that were worked out from them."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import func, select

from erse_engine.records import Order, Rebalance
from erse_engine.store import schema
from erse_engine.store.session import Session, columns_of
from erse_engine.store.tables import mandates
from erse_engine.store.tables.mandates import MandateEdition


def next_id(session: Session) -> int:
    return int(session.value(select(func.max(schema.rebalances.c.rebalance_id))) or 0) + 1


def add(session: Session, rebalance: Rebalance, orders: Sequence[Order]) -> None:
    session.insert(schema.rebalances, [rebalance])
    session.insert(schema.orders, orders, rebalance_id=rebalance.rebalance_id)


def ever(session: Session, **key: str) -> list[Rebalance]:
    """Oldest first, of whatever edition."""
    table = schema.rebalances
    query = select(*columns_of(Rebalance, table)).filter_by(**key)
    return session.records(Rebalance, query.order_by(table.c.rebalance_id))


def of_mandate(session: Session, name: str, universe: str) -> list[Rebalance]:
    return ever(session, mandate=name, universe=universe)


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


def discard(session: Session, rebalance: Rebalance) -> None:
    """For one whose orders were never issued, since its command failed."""
    for table in (schema.rebalances, schema.orders):
        session.execute(table.delete().where(table.c.rebalance_id == rebalance.rebalance_id))

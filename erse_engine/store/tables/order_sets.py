"""The sets of orders that were issued, and what became of them."""

from sqlalchemy import select

from erse_engine.records import OrderSet
from erse_engine.store import schema
from erse_engine.store.session import Session, matching
from erse_engine.store.tables import rebalances, runs


def ever(session: Session) -> list[OrderSet]:
    """Of all mandates, oldest first."""
    issued = session.rows(select(schema.order_sets).order_by(schema.order_sets.c.rebalance_id))
    if not issued:
        return []
    made = {rebalance.rebalance_id: rebalance for rebalance in rebalances.ever(session)}
    row = schema.order_states.c
    query = select(row.order_set, row.state, row.reason, row.closed_at).order_by(row.run_id, row.closed_at)
    changes = session.rows(query)
    withdrawn = {name for name, state, *_ in changes if state == "withdrawn"}
    states = {
        name: (state, reason, closed_at, name in withdrawn) for name, state, reason, closed_at in changes
    }
    return [
        OrderSet(name, made[number], replaces, warnings, *states.get(name, ()))
        for name, number, replaces, warnings in issued
    ]


def still_open(session: Session) -> dict[str, OrderSet]:
    """By mandate, which has at most one."""
    return {found.rebalance.mandate: found for found in ever(session) if found.state == "open"}


def add(session: Session, new: OrderSet) -> None:
    made = new.rebalance
    for earlier in _before(session, new):
        if earlier.state == "open" or (earlier.state, earlier.order_set) == ("withdrawn", new.replaces):
            close(
                session, earlier.order_set, "replaced", f"They are replaced by {new.order_set}.", made.run_id
            )
    row = {"order_set": new.order_set, "replaces": new.replaces, "warnings": list(new.warnings)}
    session.insert(schema.order_sets, [row], rebalance_id=made.rebalance_id)


def close(session: Session, name: str, state: str, reason: str, run_id: int) -> None:
    row = {"order_set": name, "state": state, "reason": reason, "closed_at": runs.now(), "run_id": run_id}
    session.insert(schema.order_states, [row])


def discard(session: Session, unissued: OrderSet) -> None:
    """For a set whose files never got into place. Any that it was to replace has its earlier state again."""
    states = schema.order_states
    by_its_run = matching(states, {"state": "replaced", "run_id": unissued.rebalance.run_id})
    names = [earlier.order_set for earlier in _before(session, unissued)]
    session.execute(states.delete().where(by_its_run, states.c.order_set.in_(names)))
    for table in (schema.order_sets, schema.outbox):
        session.execute(table.delete().where(table.c.order_set == unissued.order_set))


def _before(session: Session, new: OrderSet) -> list[OrderSet]:
    """Its mandate's sets, and the one that it replaces, which may be of a former name."""
    mandate = new.rebalance.mandate
    return [
        found
        for found in ever(session)
        if found.rebalance.mandate == mandate or found.order_set == new.replaces
    ]

"""The sets of orders that were issued, and what became of them."""

from sqlalchemy import select

from erse_engine.records import OrderSet
from erse_engine.store import schema
from erse_engine.store.session import Session
from erse_engine.store.tables import rebalances, runs


def ever(session: Session) -> list[OrderSet]:
    """Of all mandates, oldest first."""
    issued = session.rows(select(schema.order_sets).order_by(schema.order_sets.c.rebalance_id))
    if not issued:
        return []
    made = {rebalance.rebalance_id: rebalance for rebalance in rebalances.ever(session)}
    row = schema.order_states.c
    changes = session.rows(select(row.order_set, row.state, row.reason).order_by(row.run_id))
    states = {name: state for name, *state in changes}
    return [
        OrderSet(name, made[number], replaces, warnings, *states.get(name, ()))
        for name, number, replaces, warnings in issued
    ]


def still_open(session: Session) -> dict[str, OrderSet]:
    """By mandate, which has at most one."""
    return {found.rebalance.mandate: found for found in ever(session) if found.state == "open"}


def add(session: Session, new: OrderSet) -> None:
    """It takes the place of the set that it `replaces`, and of any other that its mandate has open."""
    made = new.rebalance
    for mandate, earlier in still_open(session).items():
        if mandate == made.mandate or earlier.order_set == new.replaces:
            close(session, earlier.order_set, "replaced", _replaced_by(new), made.run_id)
    row = {"order_set": new.order_set, "replaces": new.replaces, "warnings": list(new.warnings)}
    session.insert(schema.order_sets, [row], rebalance_id=made.rebalance_id)


def close(session: Session, name: str, state: str, reason: str, run_id: int) -> None:
    row = {"order_set": name, "state": state, "reason": reason, "closed_at": runs.now(), "run_id": run_id}
    session.insert(schema.order_states, [row])


def discard(session: Session, unissued: OrderSet) -> None:
    """For a set whose files never got into place. Any that it was to replace is open again."""
    states = schema.order_states
    session.execute(states.delete().where(states.c.reason == _replaced_by(unissued)))
    for table in (schema.order_sets, schema.outbox):
        session.execute(table.delete().where(table.c.order_set == unissued.order_set))


def _replaced_by(new: OrderSet) -> str:
    return f"They are replaced by {new.order_set}."

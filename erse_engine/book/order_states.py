"""Closing sets of orders: those that a run finds out of date, and those that a user marks done or cancelled."""

import logging
from collections.abc import Iterable

from erse_engine.book.order_identity import Issued
from erse_engine.errors import unknown_name
from erse_engine.records import OrderSet, Rebalance
from erse_engine.store.session import Session
from erse_engine.store.tables import mandate_terms, mandates, order_sets
from erse_engine.store.tables.mandate_terms import in_force
from erse_engine.store.tables.vintages import Timeline
from erse_engine.wording import first_few

log = logging.getLogger(__name__)


def close_outdated(session: Session, timeline: Timeline, run_id: int) -> None:
    """The universe's open sets expire with their month, or if a name in them has passed to another asset."""
    ids = timeline.latest.roster.ids
    for found in open_on(session, timeline.edition.universe):
        if found.rebalance.held_month < timeline.newest_held:
            reason = f"There is a newer estimate, of {timeline.latest.through:%Y-%m}."
            order_sets.close(session, found.order_set, "expired", reason, run_id)
            continue
        traded = Issued.load(session, found).trades
        if passed := [
            order.asset for order in traded if ids.get(order.asset, order.asset_id) != order.asset_id
        ]:
            reason = f"{first_few(passed)} no longer name the assets that were meant."
            order_sets.close(session, found.order_set, "expired", reason, run_id)
            log.warning(
                "The orders %s have expired. %s `erse rebalance` gives new ones.", found.order_set, reason
            )


def withdraw_if_restated(session: Session, name: str, run_id: int) -> None:
    """Withdraw the mandate's open set if this run has given its month other terms. Its orders are then due again."""
    current = order_sets.still_open(session).get(name)
    editions = mandates.of_name(session, name)[-2:] if current else []
    if current is None or len(editions) < 2 or editions[-1].run_id != run_id:
        return
    before, after = (
        (
            edition.settings.universe,
            in_force(mandate_terms.schedule(session, edition), current.rebalance.as_of),
        )
        for edition in editions
    )
    if before != after:
        order_sets.close(
            session, current.order_set, "withdrawn", "The mandate was restated with other rules.", run_id
        )


def open_on(session: Session, universe: str) -> list[OrderSet]:
    return [
        found for found in order_sets.still_open(session).values() if found.rebalance.universe == universe
    ]


def mark(session: Session, name: str, state: str, run_id: int) -> list[str]:
    """Mark a set done or cancelled, whatever it was. Gives the sets that are closed since they would repeat it."""
    issued = {found.order_set: found for found in order_sets.ever(session)}
    if name not in issued:
        raise unknown_name("set of orders", name, list(reversed(issued))[:5])
    if issued[name].state != state:
        order_sets.close(session, name, state, f"They were marked {state} with `erse orders`.", run_id)
        issued[name] = issued[name]._replace(state=state)
    repeating = [
        later
        for later in issued.values()
        if state == "done"
        and later.state == "open"
        and _would_repeat(session, later, issued[name], issued.values())
    ]
    for later in repeating:
        reason = f"They came from the same holdings as {name}, which is done."
        # A later month still needs orders of its own.
        is_due_again = later.rebalance.held_month > issued[name].rebalance.held_month
        order_sets.close(
            session, later.order_set, "withdrawn" if is_due_again else "cancelled", reason, run_id
        )
    return [later.order_set for later in repeating]


def _would_repeat(session: Session, later: OrderSet, done: OrderSet, issued: Iterable[OrderSet]) -> bool:
    """Whether a later set of the same fund began where the `done` one did, or without its trades and all since."""
    numbers = range(done.rebalance.rebalance_id, later.rebalance.rebalance_id)
    since = [
        Issued.load(session, past)
        for past in issued
        if past.rebalance.rebalance_id in numbers and _is_same_fund(past.rebalance, later.rebalance)
    ]
    if not (since and since[0].record.order_set == done.order_set and since[0].trades):
        return False
    start = Issued.load(session, later)
    may_have_traded = [past for past in since if past.trades and past.record.state != "cancelled"]
    return since[0].has_same_start(start) or all(
        past.is_missing_from_start_of(start) for past in may_have_traded
    )


def _is_same_fund(one: Rebalance, other: Rebalance) -> bool:
    return one.mandate == other.mandate or one.file == other.file

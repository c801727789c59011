"""Whether orders are issued, kept or withheld. Runs and commands both ask `decide`, which reads and writes nothing."""

from dataclasses import dataclass
from datetime import date
from enum import Enum, auto

from erse_engine.book.order_identity import Issued, have_same_trades
from erse_engine.book.orders import Proposal
from erse_engine.records import OrderSet


class Occasion(Enum):
    """What asks for orders."""

    # A run, or a restatement of the mandate's universe.
    RUN = auto()
    # `erse restate --mandate`, which works the newest month's orders out again.
    RESTATEMENT = auto()
    # The same with --force. The holdings are a correction, so they also close the month before.
    FORCED_RESTATEMENT = auto()
    # `erse rebalance`.
    ON_REQUEST = auto()


class Verdict(Enum):
    ISSUE = auto()
    KEEP = auto()
    # The rest withhold orders. This one is no failure, since the user asked to stop at an earlier month.
    PAST_MONTH = auto()
    WAIT_FOR_DAYS = auto()
    WAIT_FOR_HOLDINGS = auto()
    NO_TARGETS = auto()


@dataclass(frozen=True)
class Decision:
    verdict: Verdict
    reason: str


@dataclass(frozen=True)
class Situation:
    """What is known of a mandate's newest month before it is solved. Each text is a reason, if there is one.

    `ordered_for` is the held month of the mandate's last orders that still count. `last` is the fund's last set, and
    `carried_out` a set for this month that was marked done, though the holdings are still those that it came from.
    A `fault` rules the holdings out, and a `doubt` only speaks against them.
    """

    occasion: Occasion
    as_of: date
    held_month: date
    data_through: date
    ordered_for: date
    last: Issued | None
    carried_out: OrderSet | None
    waits_for_days: str | None
    no_targets: str | None
    fault: str | None
    doubt: str | None


def decide(now: Situation, proposal: Proposal | None = None) -> Decision:
    """Without a `proposal`, ISSUE means that nothing speaks against working one out, and asking again with it."""
    is_run, is_on_request = now.occasion is Occasion.RUN, now.occasion is Occasion.ON_REQUEST
    has_had_orders = now.ordered_for >= now.held_month
    if is_run and has_had_orders:
        return Decision(Verdict.KEEP, f"{now.held_month:%Y-%m} has had its orders.")
    if now.ordered_for > now.held_month and not is_on_request:
        return Decision(Verdict.KEEP, f"There have been orders for a later month, {now.ordered_for:%Y-%m}.")
    if now.data_through > now.as_of:
        reason = (
            f"The returns go on to {now.data_through:%Y-%m}, and today's holdings are not traded on an older "
            "estimate. Use `erse run` without --through."
        )
        return Decision(Verdict.PAST_MONTH, reason)
    if now.waits_for_days:
        return Decision(Verdict.WAIT_FOR_DAYS, now.waits_for_days)
    if is_run and now.no_targets:
        return Decision(Verdict.NO_TARGETS, now.no_targets)
    if now.fault:
        return Decision(Verdict.WAIT_FOR_HOLDINGS, now.fault)
    if now.carried_out:
        name = now.carried_out.order_set
        reason = (
            f"The orders {name} are done, but the holdings are still those from before them. If they were not "
            f"carried out, say so with `erse orders --cancel {name}`."
        )
        return Decision(
            Verdict.KEEP if has_had_orders and not is_on_request else Verdict.WAIT_FOR_HOLDINGS, reason
        )
    if now.doubt and not is_on_request:
        return Decision(
            Verdict.WAIT_FOR_HOLDINGS,
            f"{now.doubt} If it is right all the same, `erse rebalance` goes ahead.",
        )
    if proposal and proposal.rebalance.reason:
        return Decision(Verdict.NO_TARGETS, f"{proposal.rebalance.reason}.")
    if proposal and now.last and have_same_trades(now.last, proposal):
        kept = now.last.record
        # Whoever asks again for orders that were cancelled wants them after all.
        if kept.state == "open" or (kept.is_marked and not (is_on_request or kept.was_withdrawn)):
            return Decision(
                Verdict.KEEP,
                f"These are the same trades as the orders {kept.order_set}, which stay {kept.state}.",
            )
    return Decision(Verdict.ISSUE, f"The holdings give new orders for {now.held_month:%Y-%m}.")

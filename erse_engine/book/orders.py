"""Making orders: whether a month's are due, and the trades from the real holdings to its targets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from enum import Enum, auto
from math import nan

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.book.mandate_plan import MandatePlan
from erse_engine.book.mandate_walk import SolvedMonth
from erse_engine.drift import trading_cost
from erse_engine.evaluation.live_months import LiveMonth, RealHoldings
from erse_engine.months import add_months, annualized
from erse_engine.optimizer.constraints import Constraints
from erse_engine.records import Order, Rebalance
from erse_engine.store.session import Session
from erse_engine.store.tables import rebalances, runs
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.risk_model import RiskOf


class Occasion(Enum):
    """What asks for orders."""

    # A run, or a restatement of the mandate's universe.
    RUN = auto()
    # `erse restate --mandate`, which gives the newest month its orders again.
    RESTATEMENT = auto()
    # The same with --force. The holdings are a correction, so they also close the month before.
    FORCED_RESTATEMENT = auto()
    # `erse rebalance`.
    ON_REQUEST = auto()


@dataclass(frozen=True)
class OrderRequest:
    """Asks for orders for the newest month, from a holdings `file`. `max_turnover` replaces the mandate's for once."""

    file: HoldingsFile
    occasion: Occasion
    max_turnover: float | None = None


@dataclass(frozen=True, eq=False)
class NewOrders:
    """Orders that are not stored yet. The `rebalance` gets its figures of risk from `store`."""

    rebalance: Rebalance
    holdings: Vector
    targets: Vector
    orders: list[Order]


def are_due(
    session: Session, timeline: Timeline, plan: MandatePlan, made: Sequence[Rebalance], occasion: Occasion
) -> bool:
    """Whether the newest month cannot be solved without holdings. `made` are the mandate's rebalances so far.

    A month gets its orders once, and again only if the mandate is restated or the last attempt gave none.
    """
    newest = timeline.latest.through
    is_stored = plan.first > newest
    is_past = any(past.held_month > timeline.newest_held for past in made)
    if is_stored or is_past:
        return False
    was_live = newest in rebalances.live_months(session, timeline, plan.mandate, newest)
    return occasion is not Occasion.RUN or not was_live or bool(made[-1].reason)


def repetition_warning(file: HoldingsFile, made: Sequence[Rebalance], held_month: date) -> str | None:
    """A warning if the month has had orders from the very same holdings."""
    same = [
        past for past in made if (past.sha256, past.held_month) == (file.sha256, held_month) and past.turnover
    ]
    if not same:
        return None
    return (
        f"These holdings gave orders before, at {same[-1].made_at:%Y-%m-%d %H:%M} UTC. The new orders replace those. "
        "If those were carried out, the file is out of date, and the new ones would trade twice."
    )


def live_months_with(
    request: OrderRequest, rebalance_id: int, stored: Mapping[date, LiveMonth | None], first: date, last: date
) -> dict[date, LiveMonth | None]:
    """The `stored` live months, and the month `last` with the holdings of the request.

    Once a mandate is live, a month for which it has no holdings is missed, and is never simulated.
    """
    live = dict(stored)
    month = first
    while month < last:
        if add_months(month, -1) in live:
            live.setdefault(month, None)
        month = add_months(month, 1)
    holdings = RealHoldings(rebalance_id, request.file.weights, request.file.value, request.max_turnover)
    earlier = live.get(last)
    is_correction = request.occasion is Occasion.FORCED_RESTATEMENT
    opening = earlier.opening if earlier and not is_correction else holdings
    live[last] = LiveMonth(opening, holdings)
    return live


def make(
    request: OrderRequest,
    timeline: Timeline,
    mandate: MandateEdition,
    month: SolvedMonth,
    constraints: Constraints,
) -> NewOrders:
    """The orders that lead from the request's holdings to the targets of the `month`, which was solved from them."""
    holdings, targets = request.file.weights, month.solution.weights
    assert targets is not None
    names = timeline.latest.roster.names
    orders = [
        Order(asset, names[asset], float(holdings[asset]), float(targets[asset]))
        for asset in np.flatnonzero((holdings != 0) | (targets != 0)).tolist()
    ]
    return NewOrders(_rebalance(request, mandate, month, constraints), holdings, targets, orders)


def store(session: Session, new: NewOrders, risk_of: RiskOf) -> Rebalance:
    """Store the orders with the risk before and after them, which can be measured only once their month is stored."""
    before, after = risk_of(new.holdings), risk_of(new.targets)
    rebalance = new.rebalance._replace(
        volatility=annualized(after.volatility),
        holdings_volatility=annualized(before.volatility),
        holdings_tracking_error=annualized(before.tracking_error),
    )
    rebalances.add(session, rebalance, new.orders)
    return rebalance


def _rebalance(
    request: OrderRequest, mandate: MandateEdition, month: SolvedMonth, constraints: Constraints
) -> Rebalance:
    file, decided = request.file, month.decided
    assert decided.rebalance_id is not None
    turnover = decided.turnover or 0.0
    return Rebalance(
        rebalance_id=decided.rebalance_id,
        mandate=mandate.mandate,
        universe=mandate.settings.universe,
        as_of=decided.as_of,
        held_month=decided.held_month,
        made_at=runs.now(),
        on_request=request.occasion is Occasion.ON_REQUEST,
        file=str(file.path.absolute()),
        sha256=file.sha256,
        saved_at=file.saved_at,
        value=file.value,
        estimator=decided.estimator,
        reason=decided.reason,
        note=decided.note,
        max_turnover=constraints.limits.max_turnover,
        turnover=turnover,
        cost=trading_cost(turnover, constraints.limits.cost_bps),
        tracking_error=decided.tracking_error,
        binding=month.solution.binding,
        holdings_breaches=[] if decided.reason else constraints.breaches(file.weights),
        breaches=decided.breaches,
        edition=mandate.number,
        run_id=decided.run_id,
        volatility=nan,
        holdings_volatility=nan,
        holdings_tracking_error=None,
    )

"""Making orders: the trades from the real holdings to a month's targets, in whole lots if there are quotes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan

import numpy as np

from erse_engine.arrays import as_vector
from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.book.mandate_walk import SolvedMonth
from erse_engine.book.share_orders import in_shares
from erse_engine.config.limits import ROUNDING
from erse_engine.drift import trading_cost
from erse_engine.months import annualized
from erse_engine.optimizer.constraints import Constraints
from erse_engine.records import Order, Rebalance
from erse_engine.store.session import Session
from erse_engine.store.tables import rebalances, runs
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.universes.risk_model import RiskOf


@dataclass(frozen=True)
class Receipt:
    """Holdings that a month is solved from. The other fields are those of their `Rebalance`."""

    file: HoldingsFile
    on_request: bool
    own_cap: float | None
    doubt: str | None


@dataclass(frozen=True, eq=False)
class Proposal:
    """Orders that are not stored yet. The `rebalance` gets its figures of risk from `store`."""

    rebalance: Rebalance
    orders: list[Order]
    warnings: Sequence[str] = ()


def propose(
    receipt: Receipt, mandate: MandateEdition, month: SolvedMonth, constraints: Constraints
) -> Proposal:
    """The orders that lead from the holdings to the targets of the `month`, which was solved from them."""
    file, targets, names = receipt.file, month.solution.weights, constraints.market.names
    assert targets is not None
    shares = file.shares or {}
    orders = [
        Order(
            asset, names[asset], float(file.weights[asset]), float(targets[asset]), shares.get(names[asset])
        )
        for asset in np.flatnonzero((file.weights != 0) | (targets != 0)).tolist()
    ]
    return Proposal(_rebalance(receipt, mandate, month, constraints), orders)


def rounded(exact: Proposal, file: HoldingsFile, constraints: Constraints) -> Proposal:
    """In whole lots, with the turnover, the cost and the breaches of the portfolio that those lead to."""
    orders, warnings = in_shares(exact.orders, file, constraints)
    targets = as_vector({order.asset_id: order.target_weight for order in orders}, len(file.weights))
    turnover = float(np.abs(targets - file.weights).sum())
    cost = trading_cost(turnover, constraints.limits.cost_bps)
    # Whole lots never meet the cash exactly, and what they leave for their costs is no excess.
    has_its_cash = abs(1 - targets.sum() - cost - constraints.limits.cash) <= ROUNDING
    breaches = constraints.breaches_of_trades(file.weights, targets)
    rebalance = exact.rebalance._replace(
        turnover=turnover,
        cost=cost,
        tracking_error=constraints.tracking_error(targets),
        breaches=[breach for breach in breaches if breach["key"] != "cash" or not has_its_cash],
    )
    return Proposal(rebalance, orders, warnings)


def store(session: Session, new: Proposal, risk_of: RiskOf, n_assets: int) -> Proposal:
    """Store the orders with the risk before and after them, which can be measured only once their month is stored."""
    before = risk_of(as_vector({order.asset_id: order.current_weight for order in new.orders}, n_assets))
    after = risk_of(as_vector({order.asset_id: order.target_weight for order in new.orders}, n_assets))
    rebalance = new.rebalance._replace(
        volatility=annualized(after.volatility),
        holdings_volatility=annualized(before.volatility),
        holdings_tracking_error=annualized(before.tracking_error),
    )
    rebalances.add(session, rebalance, new.orders)
    return replace(new, rebalance=rebalance)


def _rebalance(
    receipt: Receipt, mandate: MandateEdition, month: SolvedMonth, constraints: Constraints
) -> Rebalance:
    file, decided = receipt.file, month.decided
    assert decided.rebalance_id is not None
    turnover = decided.turnover or 0.0
    return Rebalance(
        rebalance_id=decided.rebalance_id,
        mandate=mandate.mandate,
        universe=mandate.settings.universe,
        as_of=decided.as_of,
        held_month=decided.held_month,
        made_at=runs.now(),
        on_request=receipt.on_request,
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
        own_cap=receipt.own_cap,
        quotes=str(file.quotes.path) if file.quotes else None,
        doubt=receipt.doubt,
    )

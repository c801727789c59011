"""What a real portfolio held in a month. Orders may be carried out in part or not at all, so its end tells."""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Vector

# Holdings were not revalued if taking the month's returns out moves them this much further from a known portfolio.
MUCH_FURTHER = 10


@dataclass(frozen=True, eq=False)
class RealHoldings:
    """What the `weights` lack of 1 is cash. The `value` is known if the holdings were amounts."""

    rebalance_id: int
    weights: Vector
    value: float | None


@dataclass(frozen=True, eq=False)
class LiveMonth:
    """The holdings that were first read for a month close the one before. A restatement may solve from later ones."""

    opening: RealHoldings
    solved_from: RealHoldings


def really_held(targets: Vector, before: RealHoldings | None, after: RealHoldings, returns: Vector) -> Vector:
    """The weights at the start of a month whose `returns` turn them into the holdings `after` it.

    `before` are the holdings that the `targets` were to be traded from.
    """
    growth = 1 + np.nan_to_num(returns)
    # A position that became worthless leaves no trace, so it is taken to have been on target.
    lost = np.where(growth > 0, 0.0, targets)
    positions = np.divide(after.weights, growth, out=np.zeros(len(growth)), where=growth > 0)
    cash = 1 - after.weights.sum()
    total = positions.sum() + cash
    if before and before.value and after.value and not lost.any():
        total -= _idle_flow(total - before.value / after.value, cash / total, 1 - targets.sum(), total)
    held: Vector = positions / total * (1 - lost.sum()) + lost
    for known in (targets, *([before.weights] if before else [])):
        if np.abs(held - known).sum() > MUCH_FURTHER * np.abs(after.weights - known).sum():
            return after.weights
    return held


def _idle_flow(flow: float, cash_share: float, target_cash_share: float, total: float) -> float:
    """The part of an inflow or outflow that still shows in the cash. It was no part of the month's portfolio."""
    beyond_target = total * (cash_share - target_cash_share) / (1 - target_cash_share)
    return float(np.clip(beyond_target, min(flow, 0), max(flow, 0)))

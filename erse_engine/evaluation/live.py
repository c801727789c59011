"""What a real portfolio held in a month. Orders may be carried out in part or not at all, so its end tells."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from erse_engine.arrays import Vector

# Holdings were not revalued if taking the month's returns out moves them this much further from a known portfolio.
MUCH_FURTHER = 10
# What is left of a position that has crashed, at most.
CRASHED = 0.5


@dataclass(frozen=True, eq=False)
class RealHoldings:
    """What the `weights` lack of 1 is cash. The `value` is known if the holdings were amounts.

    `max_turnover` is the cap that orders on request were given.
    """

    rebalance_id: int
    weights: Vector
    value: float | None
    max_turnover: float | None = None


@dataclass(frozen=True, eq=False)
class LiveMonth:
    """The holdings that were first read for a month close the one before. A restatement may solve from later ones."""

    opening: RealHoldings
    solved_from: RealHoldings


def really_held(targets: Vector, before: RealHoldings | None, after: RealHoldings, returns: Vector) -> Vector:
    """The weights at the start of a month whose `returns` turn them into the holdings `after` it.

    `before` are the holdings that the `targets` were to be traded from.
    """
    growth, cash = 1 + np.nan_to_num(returns), 1 - after.weights.sum()
    # In units of the portfolio's value at the month's end.
    positions = np.divide(after.weights, growth, out=np.zeros(len(growth)), where=growth > 0)
    opening_value = before.value / after.value if before and before.value and after.value else None
    gone = (after.weights == 0) & (targets != 0) & (before.weights != 0 if before else True)
    if gone.any():
        closed = _closed_later(targets, gone, growth, positions, cash, opening_value)
        positions, cash = positions + closed, cash - closed @ growth
    total = positions.sum() + cash
    if opening_value:
        total -= _idle_flow(total - opening_value, cash / total, 1 - targets.sum(), total)
    held: Vector = positions / total
    for known in (targets, *([before.weights] if before else [])):
        if np.abs(held - known).sum() > MUCH_FURTHER * np.abs(after.weights - known).sum():
            return after.weights
    return held


def _closed_later(
    targets: Vector,
    gone: NDArray[np.bool_],
    growth: Vector,
    positions: Vector,
    cash: float,
    value: float | None,
) -> Vector:
    """Positions that were to be kept and are `gone`, if they were held through the month, as after a delisting.

    The cash tells: it has their proceeds either with the month's return or without. If it tells nothing, only a
    position that lost most of its value is taken to have been held.
    """
    if value is None and not (rest := targets[~gone].sum()) > 0:
        return np.zeros(len(targets))
    value = value or float(positions.sum() / rest)
    kept: Vector = np.where(gone, value * targets, 0.0)
    spare, sold_early, sold_late = cash - value * (1 - targets.sum()), kept.sum(), kept @ growth
    near = abs(sold_late - sold_early) / 2
    if abs(spare - sold_late) < near:
        return kept
    return np.where((growth < CRASHED) & (abs(spare - sold_early) >= near), kept, 0.0)


def _idle_flow(flow: float, cash_share: float, target_cash_share: float, total: float) -> float:
    """The part of an inflow or outflow that still shows in the cash. It was no part of the month's portfolio."""
    beyond_target = total * (cash_share - target_cash_share) / (1 - target_cash_share)
    return float(np.clip(beyond_target, min(flow, 0), max(flow, 0)))

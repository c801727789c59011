"""Inferring what a real fund held in a month from its next holdings, since orders may be filled only in part."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from erse_engine.arrays import Mask, Vector
from erse_engine.records import Rebalance

# Returns and amounts are rounded, so up to this share of a change in value may stay unexplained.
UNEXPLAINED = 5e-5
# The same for weights, as the sum of their distances from a known portfolio.
MISFIT = 1e-3


@dataclass(frozen=True, eq=False)
class RealHoldings:
    """What the `weights` lack of 1 is cash. The `value` is known if the holdings were amounts or shares.

    `own_cap` is the cap on turnover that `erse rebalance` was given. Holdings that are `in_doubt` looked cut off or
    not revalued.
    """

    rebalance_id: int
    weights: Vector
    value: float | None
    own_cap: float | None = None
    in_doubt: bool = False

    @classmethod
    def of(cls, rebalance: Rebalance, weights: Vector) -> Self:
        return cls(rebalance.rebalance_id, weights, rebalance.value, rebalance.own_cap, bool(rebalance.doubt))


@dataclass(frozen=True, eq=False)
class LiveMonth:
    """The holdings that were first read for a month close the one before. A restatement may solve from later ones.

    `ordered` are the weights that the month's last orders lead to, at this `cost` as a share of the fund.
    """

    opening: RealHoldings
    solved_from: RealHoldings
    ordered: Vector
    cost: float = 0.0


class Opening(NamedTuple):
    """How a month began: the weights if no order was filled and if all were, the value, and the orders' cost."""

    untraded: Vector
    ordered: Vector
    value: float | None = None
    cost: float = 0.0


class Held(NamedTuple):
    """The weights at the start of a month, after its trades. They are `assumed` unless the holdings settle them."""

    weights: Vector
    assumed: bool


def really_held(opening: Opening, closing: RealHoldings | None, returns: Vector) -> Held:
    """Takes the month's `returns` out of the `closing` holdings. Trades count as made at the month's start."""
    if closing is None or closing.in_doubt:
        return Held(opening.ordered, True)
    returns = np.nan_to_num(returns)
    # What each position was worth at the start, as a share of the closing value.
    positions = np.divide(closing.weights, 1 + returns, out=np.zeros(len(returns)), where=returns > -1)
    gone = closing.weights == 0
    if opening.value and closing.value:
        growth = closing.value / opening.value
        return _from_values(opening, positions * growth, gone, growth, returns)
    return _from_weights(opening, positions, gone, returns)


def _from_values(opening: Opening, positions: Vector, gone: Mask, growth: float, returns: Vector) -> Held:
    """The return is settled if what was held explains the change in value, so that no money was paid in or out."""

    def flow(weights: Vector) -> float:
        return growth - 1 - float(weights @ returns)

    def beyond_costs(weights: Vector) -> float:
        return max(flow(weights), -flow(weights) - opening.cost)

    for ordered, is_assumed in ((opening.ordered, False), (opening.untraded, True)):
        for closed in _closed_positions(ordered, gone, returns):
            if beyond_costs(positions + closed) <= UNEXPLAINED:
                return Held(positions + closed, is_assumed)
    held = positions + gone * opening.ordered
    # A flow counts as part of the month's capital as far as it was invested.
    invested = np.abs(held).sum() / (np.abs(opening.ordered).sum() or 1)
    capital = 1 + float(np.clip(invested - 1, min(flow(held), 0), max(flow(held), 0)))
    return Held(held / capital if capital > 0 else opening.ordered, True)


def _from_weights(opening: Opening, positions: Vector, gone: Mask, returns: Vector) -> Held:
    """Weights show no flow, so the return is settled only if they are those of orders filled by one same share."""

    def with_closed(closed: Vector) -> Vector:
        opening_value = float(1 - positions @ returns) / max(float(1 + closed @ returns), UNEXPLAINED)
        return positions / opening_value + closed if opening_value > 0 else opening.ordered

    held, trades = with_closed(np.zeros(len(returns))), opening.ordered - opening.untraded
    filled = np.clip((held - opening.untraded) @ trades / (trades @ trades or 1), 0, 1)
    if np.abs(held - opening.untraded - filled * trades).sum() <= MISFIT + opening.cost:
        return Held(held, False)
    return Held(with_closed(gone * opening.ordered), True)


def _closed_positions(weights: Vector, gone: Mask, returns: Vector) -> list[Vector]:
    """Of the positions that are `gone`, none was held through the month, or all were, or the one that moved most."""
    closed = gone * weights
    is_largest = np.arange(len(closed)) == np.abs(closed * returns).argmax()
    return [0 * closed, closed, is_largest * closed]

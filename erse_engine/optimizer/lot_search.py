"""The whole numbers of lots nearest to the wanted trades, under one budget such as cash or turnover.

This is a knapsack problem. With a price on the budget, each asset chooses its lots alone, so the work does not
grow with the number of lots. Branch and bound then decides on the lots that only just fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from heapq import heappop, heappush
from itertools import count

import numpy as np

from erse_engine.arrays import Vector

# The search ends when nothing can be nearer by more than this share of the deviation.
_GAP = 1e-4
_MOST_PRICES = 100


@dataclass(frozen=True, eq=False)
class Choices:
    """Each asset trades from `lowest` to `highest` lots, but no number between 0 and ±`fewest`.

    `lowest` and `highest` are allowed numbers, and never of opposite signs. `wanted` is the unrounded trade and
    `lot_weight` one lot, both as shares of the fund's value.
    """

    wanted: Vector
    lot_weight: Vector
    lowest: Vector
    highest: Vector
    fewest: Vector

    @property
    def sides(self) -> Vector:
        """−1 for an asset that may be sold, and otherwise 1."""
        return np.where(self.lowest < 0, -1.0, 1.0)

    def round_up(self, lots: Vector) -> Vector:
        """To the next whole number that is no trade or a large enough one."""
        whole = np.ceil(lots)
        return np.where(np.abs(whole) < self.fewest, self.fewest * (whole > 0), whole)

    def round_down(self, lots: Vector) -> Vector:
        return -self.round_up(-lots)

    def between(self, lowest: Vector, highest: Vector) -> "Choices":
        return replace(self, lowest=self.round_up(lowest), highest=self.round_down(highest))

    def around(self, trades: Vector) -> tuple[Vector, Vector]:
        """The allowed numbers of lots just below and just above `trades`, which are weights."""
        lots = np.minimum(np.maximum(trades / self.lot_weight, self.lowest), self.highest)
        return self.round_down(lots), self.round_up(lots)

    def misses(self, lots: Vector) -> Vector:
        return np.abs(lots * self.lot_weight - self.wanted)

    @cached_property
    def nearest(self) -> Vector:
        below, above = self.around(self.wanted)
        return np.where(self.misses(above) < self.misses(below), above, below)


@dataclass(frozen=True)
class Deviation:
    """Σ |d| + d² / (2 · scale), where d is each weight's difference from its target."""

    scale: float

    @classmethod
    def suited_to(cls, choices: Choices) -> "Deviation":
        """Near plain rounding, 1% more of the sum of |d| then counts as much as 1% more of its root mean square."""
        misses = np.maximum(choices.misses(choices.nearest), 1e-6 * choices.lot_weight)
        return cls(float(misses @ misses / misses.sum()))

    def by_asset(self, choices: Choices, lots: Vector) -> Vector:
        misses = choices.misses(lots)
        return misses * (1 + misses / (2 * self.scale))

    def of(self, choices: Choices, lots: Vector) -> float:
        return float(self.by_asset(choices, lots).sum())

    def least_with(self, choices: Choices, charges: Vector) -> Vector:
        """The lots that minimize the deviation plus `charges` times the traded weights."""
        shift = self.scale * (charges - np.minimum(np.maximum(charges, -1), 1))
        below, above = choices.around(choices.wanted - shift)
        nearer = self.by_asset(choices, below) - self.by_asset(choices, above)
        return np.where(nearer > charges * choices.lot_weight * (above - below), above, below)


@dataclass(frozen=True, eq=False)
class Budget:
    """Σ rates · traded weights ≤ limit."""

    rates: Vector
    limit: float

    def excess(self, choices: Choices, lots: Vector) -> float:
        return float((self.rates * choices.lot_weight * lots).sum()) - self.limit

    def allows(self, choices: Choices, lots: Vector) -> bool:
        return self.excess(choices, lots) <= 0

    def cheapest(self, choices: Choices) -> Vector:
        return np.where(self.rates > 0, choices.lowest, choices.highest)


@dataclass(frozen=True, eq=False)
class _Relaxed:
    """`lots` are within the budget, and none that are have a deviation below `bound`.

    `branches` split the choices at the first lot that did not fit.
    """

    lots: Vector
    bound: float
    branches: tuple[Choices, ...] = ()


def nearest_within(choices: Choices, budget: Budget, deviation: Deviation) -> Vector | None:
    """The nearest lots found in a fixed number of nodes, or None if no choice is within the budget."""
    best, least = None, np.inf
    order = count()
    queue = [(0.0, next(order), choices)]
    for _ in range(_most_nodes(len(choices.wanted))):
        if not queue or queue[0][0] >= least * (1 - _GAP):
            break
        if (relaxed := _relax(heappop(queue)[2], budget, deviation)) is None:
            continue
        if (found := deviation.of(choices, relaxed.lots)) < least:
            best, least = relaxed.lots, found
        for branch in relaxed.branches:
            heappush(queue, (relaxed.bound, next(order), branch))
    return best


def _most_nodes(n_assets: int) -> int:
    """The more assets there are, the less one lot matters."""
    return min(max(2500 // n_assets, 5), 100)


def _relax(choices: Choices, budget: Budget, deviation: Deviation) -> _Relaxed | None:
    """Finds the price of the budget at which the assets' own choices just fit: the Lagrangian relaxation."""
    over, within = choices.nearest, budget.cheapest(choices)
    if budget.allows(choices, over):
        return _Relaxed(over, deviation.of(choices, over))
    if not budget.allows(choices, within):
        return None
    ends = {
        fits: (lots, deviation.of(choices, lots), budget.excess(choices, lots))
        for fits, lots in ((False, over), (True, within))
    }
    # At a price of 1 every trade is rounded to its cheaper side, which is nearly always enough.
    price, bound, on_chord = 1.0, 0.0, np.inf
    for _ in range(_MOST_PRICES):
        lots = deviation.least_with(choices, price * budget.rates)
        far, excess = deviation.of(choices, lots), budget.excess(choices, lots)
        bound = max(bound, far + price * excess)
        if bound >= on_chord * (1 - _GAP / 100):
            break
        ends[excess <= 0] = lots, far, excess
        (over, over_far, over_excess), (within, within_far, within_excess) = ends[False], ends[True]
        price = (within_far - over_far) / (over_excess - within_excess)
        on_chord = within_far + price * within_excess
    return _filled(choices, budget, within, over, bound)


def _filled(choices: Choices, budget: Budget, within: Vector, over: Vector, bound: float) -> _Relaxed:
    """Moves assets from their lots in `within` to those in `over`, in their order, while the budget lasts."""
    used = np.cumsum(budget.rates * choices.lot_weight * (over - within))
    too_much = np.flatnonzero(used + budget.excess(choices, within) > 0)
    if not len(too_much):
        return _Relaxed(within, bound)
    asset = too_much[0]
    split = np.floor((within[asset] + over[asset]) / 2)
    highest, lowest = choices.highest.copy(), choices.lowest.copy()
    highest[asset], lowest[asset] = split, split + 1
    branches = choices.between(choices.lowest, highest), choices.between(lowest, choices.highest)
    return _Relaxed(np.append(over[:asset], within[asset:]), bound, branches)

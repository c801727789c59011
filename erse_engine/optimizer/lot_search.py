"""The whole numbers of lots nearest to the wanted trades, under one budget such as cash or turnover.

This is a knapsack problem. With a price on the budget, each asset chooses its lots alone, so the work does not
grow with the number of lots. Branch and bound then decides on the lots that only just fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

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

    def nearest_to(self, trades: Vector) -> Vector:
        """Each asset's allowed number of lots nearest to `trades`, which are weights."""
        lots = np.minimum(np.maximum(trades / self.lot_weight, self.lowest), self.highest)
        if not self._skips_small_trades:
            return np.ceil(lots - 0.5)
        below, above = self.round_down(lots), self.round_up(lots)
        return np.where(above - lots < lots - below, above, below)

    @cached_property
    def _skips_small_trades(self) -> bool:
        return bool((self.fewest > 1).any())

    @cached_property
    def nearest(self) -> Vector:
        return self.nearest_to(self.wanted)

    def misses(self, lots: Vector) -> Vector:
        """Each weight's difference from its target."""
        return lots * self.lot_weight - self.wanted

    def deviation(self, lots: Vector) -> float:
        """Half the sum of the squared differences from the targets."""
        misses = self.misses(lots)
        return float(misses @ misses) / 2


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


def nearest_within(choices: Choices, budget: Budget) -> Vector | None:
    """The nearest lots found in a fixed number of nodes, or None if no choice is within the budget."""
    best, least = None, np.inf
    order = count()
    queue = [(0.0, next(order), choices)]
    for _ in range(_most_nodes(len(choices.wanted))):
        if not queue or queue[0][0] >= least * (1 - _GAP):
            break
        if (relaxed := _relax(heappop(queue)[2], budget)) is None:
            continue
        if (found := choices.deviation(relaxed.lots)) < least:
            best, least = relaxed.lots, found
        for branch in relaxed.branches:
            heappush(queue, (relaxed.bound, next(order), branch))
    return best


def _most_nodes(n_assets: int) -> int:
    """The more assets there are, the less one lot matters."""
    return min(max(360 // n_assets, 8), 100)


class _Priced(NamedTuple):
    """The lots that minimize deviation + price · excess over the budget."""

    lots: Vector
    deviation: float
    excess: float

    def total(self, price: float) -> float:
        return self.deviation + price * self.excess


def _at_price(choices: Choices, budget: Budget, price: float) -> _Priced:
    lots = choices.nearest_to(choices.wanted - price * budget.rates)
    return _Priced(lots, choices.deviation(lots), budget.excess(choices, lots))


def _relax(choices: Choices, budget: Budget) -> _Relaxed | None:
    """Finds the price of the budget at which the assets' own choices just fit: the Lagrangian relaxation."""
    if not budget.allows(choices, budget.cheapest(choices)):
        return None
    over = _at_price(choices, budget, 0.0)
    if over.excess <= 0:
        return _Relaxed(over.lots, over.deviation)
    price = (over.excess + choices.lot_weight.sum() / 8) / len(over.lots)
    while (within := _at_price(choices, budget, price)).excess > 0:
        over, price = within, 4 * price
    for _ in range(_MOST_PRICES):
        # At this price the two cost the same. It is the right one if no other choice costs less.
        price = (within.deviation - over.deviation) / (over.excess - within.excess)
        found = _at_price(choices, budget, price)
        if found.total(price) >= within.total(price) * (1 - _GAP / 100):
            break
        over, within = (found, within) if found.excess > 0 else (over, found)
    return _filled(choices, budget, within.lots, over.lots, found.total(price))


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

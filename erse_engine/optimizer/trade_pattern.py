"""Which assets to buy, sell or leave alone so that no trade is small: a mixed-integer program, solved by HiGHS."""

from dataclasses import replace
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.optimizer.region import Distance, Region

if TYPE_CHECKING:
    from scipy.optimize import LinearConstraint

# The work is limited by nodes and assets, not by time, so that every machine comes to the same result.
MOST_NODES = 200
MOST_ASSETS = 1000
# The pattern need not be the very nearest, since the weights are optimized within it afterwards.
_GAP = 0.05
# The program needs a largest trade. This stands in where the limits set none.
_LARGE_TRADE = 10.0
_INFEASIBLE = 2


class NoPattern(Enum):
    IMPOSSIBLE = auto()
    NOT_FOUND = auto()


def trade_pattern(region: Region, near: Vector, holdings: Vector, least: float) -> Region | NoPattern:
    """A part of `region`, close to the weights `near`, in which each trade is 0 or at least `least`."""
    from scipy.optimize import Bounds, milp

    if len(holdings) > MOST_ASSETS:
        return NoPattern.NOT_FOUND
    room = _largest_trades(region, holdings)
    program = _Program(region, near, holdings)
    found = milp(
        program.ones_for("distance_from_near"),
        integrality=program.ones_for("buys", "sells"),
        bounds=Bounds(0, np.where(program.ones_for("buys", "sells"), 1, np.inf)),
        constraints=program.constraints(least, np.where(np.isfinite(room), room, _LARGE_TRADE)),
        options={"node_limit": MOST_NODES, "mip_rel_gap": _GAP, "presolve": False},
    )
    if found.x is None:
        is_proven = found.status == _INFEASIBLE and np.isfinite(room).all()
        return NoPattern.IMPOSSIBLE if is_proven else NoPattern.NOT_FOUND
    buys, sells = (found.x[program.ones_for(side) == 1] > 0.5 for side in ("buys", "sells"))
    lower = np.where(sells, -np.inf, holdings + least * buys)
    upper = np.where(buys, np.inf, holdings - least * sells)
    return replace(region, lower=np.maximum(region.lower, lower), upper=np.minimum(region.upper, upper))


def _largest_trades(region: Region, holdings: Vector) -> Vector:
    """The most that each asset can be bought, in the first row, and sold, in the second. May be infinite."""
    lower, upper, total = region.lower, region.upper, region.least[0]
    if np.isfinite(lower).all():
        upper = np.minimum(upper, total - (lower.sum() - lower))
    if np.isfinite(upper).all():
        lower = np.maximum(lower, total - (upper.sum() - upper))
    for distance in region.distances:
        if np.all(distance.above == 1) and np.all(distance.below == 1):
            lower = np.maximum(lower, distance.centre - distance.limit)
            upper = np.minimum(upper, distance.centre + distance.limit)
    room: Vector = np.maximum([upper - holdings, holdings - lower], 0)
    return room


class _Program:
    """The variables come in named blocks of one for each asset, and none is negative.

    `bought` and `sold` are the trades, and `buys` and `sells` are 1 if there is such a trade. Each distance has a
    block with the assets' shares of it.
    """

    def __init__(self, region: Region, near: Vector, holdings: Vector) -> None:
        self._region, self._holdings = region, holdings
        limited = [distance for distance in region.distances if np.isfinite(distance.limit)]
        self._distances = {f"distance_{number}": distance for number, distance in enumerate(limited)}
        self._distances["distance_from_near"] = Distance(near, np.inf)
        self._blocks = ["bought", "sold", "buys", "sells", *self._distances]

    def ones_for(self, *blocks: str) -> Vector:
        return np.repeat(np.isin(self._blocks, blocks), len(self._holdings)).astype(float)

    def constraints(self, least: float, room: Vector) -> "list[LinearConstraint]":
        region, holdings = self._region, self._holdings
        totals = region.sums @ holdings
        rows = [
            self._each(region.lower - holdings, region.upper - holdings, bought=1, sold=-1),
            self._rows(region.least - totals, region.most - totals, bought=region.sums, sold=-region.sums),
            self._each(0, 1, buys=1, sells=1),
            self._each(0, np.inf, bought=1, buys=-least),
            self._each(0, np.inf, sold=1, sells=-least),
            self._each(-np.inf, 0, bought=1, buys=-room[0]),
            self._each(-np.inf, 0, sold=1, sells=-room[1]),
        ]
        for block, distance in self._distances.items():
            rows += self._of_distance(block, distance)
        return rows

    def _of_distance(self, block: str, distance: Distance) -> "list[LinearConstraint]":
        offset, total = self._holdings - distance.centre, np.ones((1, len(self._holdings)))
        rows = [self._rows(0, distance.limit, **{block: total})]
        if not offset.any():
            # Turnover. In this form a purchase and a sale of one asset cannot cancel, which shortens the search.
            return [*rows, self._each(0, 0, bought=-distance.above, sold=-distance.below, **{block: 1})]
        return rows + [
            self._each(slope * offset, np.inf, bought=-slope, sold=slope, **{block: 1})
            for slope in (distance.above, -distance.below)
        ]

    def _each(
        self, low: Vector | float, high: Vector | float, **factors: Vector | float
    ) -> "LinearConstraint":
        """A row for each asset."""
        from scipy.sparse import diags_array

        ones = np.ones(len(self._holdings))
        return self._rows(
            low, high, **{block: diags_array(factor * ones) for block, factor in factors.items()}
        )

    def _rows(self, low: Vector | float, high: Vector | float, **matrices: Any) -> "LinearConstraint":
        from scipy.optimize import LinearConstraint
        from scipy.sparse import csr_array, hstack

        empty = next(iter(matrices.values())).shape
        blocks = [csr_array(matrices.get(block, empty)) for block in self._blocks]
        return LinearConstraint(hstack(blocks), low, high)

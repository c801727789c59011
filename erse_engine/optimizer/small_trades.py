"""Keeping trades to a minimum size. That is no convex limit, so the result is good, and not proven best."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from erse_engine.arrays import Indices, Vector
from erse_engine.optimizer.region import Region

# From a region and weights near it to its optimum, or None if it has none.
Solve = Callable[[Region, Vector], Vector | None]


def too_small(weights: Vector, holdings: Vector, least: float) -> Indices:
    """Largest first."""
    sizes = np.abs(weights - holdings)
    small = np.flatnonzero((sizes > 0) & (sizes < least - 1e-12))
    return small[np.argsort(-sizes[small], kind="stable")]


def without_small_trades(
    region: Region, weights: Vector, holdings: Vector, least: float, solve: Solve
) -> Vector:
    """Small trades are dropped or, where a limit needs them, enlarged. One that can be neither stays."""
    needed: list[int] = []
    while len(small := np.setdiff1d(too_small(weights, holdings, least), needed, assume_unique=True)):
        for narrower in _ways_on(region, weights, holdings, least, small):
            if (found := solve(narrower, weights)) is not None:
                region, weights = narrower, found
                break
        else:
            needed.append(int(small[0]))
    return weights


def _ways_on(
    region: Region, weights: Vector, holdings: Vector, least: float, small: Indices
) -> Iterator[Region]:
    """All small trades at once, and failing that the largest alone."""

    def narrowed(dropped: Indices, enlarged: Indices) -> Region:
        lower, upper = region.lower.copy(), region.upper.copy()
        bought, sold = (enlarged[side * (weights - holdings)[enlarged] > 0] for side in (1, -1))
        lower[bought] = np.maximum(lower[bought], holdings[bought] + least)
        upper[sold] = np.minimum(upper[sold], holdings[sold] - least)
        lower[dropped] = np.maximum(lower[dropped], holdings[dropped])
        upper[dropped] = np.minimum(upper[dropped], holdings[dropped])
        return replace(region, lower=lower, upper=upper)

    may_stay = (region.lower <= holdings) & (holdings <= region.upper)
    has_room = np.where(weights > holdings, region.upper - holdings, holdings - region.lower) >= least
    dropped, enlarged = small[may_stay[small]], small[(has_room & ~may_stay)[small]]
    if len(dropped) or len(enlarged):
        yield narrowed(np.append(dropped, np.flatnonzero(weights == holdings)), enlarged)
    yield narrowed(small[:0], small[:1])
    yield narrowed(small[:1], small[:0])

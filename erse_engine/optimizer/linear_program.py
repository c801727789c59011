"""Linear programs over a region, solved by HiGHS. No covariance enters them, so its scale cannot mislead them."""

from dataclasses import replace

import numpy as np

from erse_engine.arrays import Indices, Vector
from erse_engine.errors import ErseError
from erse_engine.optimizer.region import Distance, Region

_EXACTNESS = 1e-10
_OPTIONS = {
    "presolve": False,
    "primal_feasibility_tolerance": _EXACTNESS,
    "dual_feasibility_tolerance": _EXACTNESS,
}
# Cash is put right before any other limit, so that the weights have their full sum whenever they can.
_CASH_FIRST = 100.0


def point_in(region: Region, near: Vector, dearness: Vector) -> Vector | None:
    """A point of the region that few trades lead to from `near`, or None if there is none.

    Assets of low `dearness` are bought first, and sold last.
    """
    if (region.lower > region.upper + _EXACTNESS).any():
        return None
    within = np.clip(near, region.lower, region.upper)
    filled = _filled(region, within, np.argsort(dearness))
    if region.holds(filled, 1e-12):
        return filled
    moves = _Moves(region, within)
    preference = (dearness / dearness.max())[moves.asset] * moves.direction
    return moves.cheapest(1 + preference / 2)


def _filled(region: Region, weights: Vector, order: Indices) -> Vector:
    """With the right sum, if the bounds allow it."""
    lacking = region.least[0] - weights.sum()
    order = order if lacking > 0 else order[::-1]
    stop = (region.upper if lacking > 0 else region.lower)[order]
    room = np.minimum(np.abs(stop - weights[order]), 2 * abs(lacking))
    moved = np.clip(abs(lacking) - (np.cumsum(room) - room), 0, room)
    filled = weights.copy()
    filled[order] = np.where(
        moved == np.abs(stop - weights[order]), stop, weights[order] + np.sign(lacking) * moved
    )
    return filled


def downhill(region: Region, weights: Vector, gradient: Vector) -> tuple[Vector, float]:
    """The point near `weights` at which the objective's tangent is lowest, and by how much it is lower."""
    nearby = replace(
        region, lower=np.maximum(region.lower, weights - 1), upper=np.minimum(region.upper, weights + 1)
    )
    moves = _Moves(_widened(nearby, weights), weights)
    costs = gradient[moves.asset] * moves.direction + moves.priced()
    point = moves.cheapest(costs / (np.abs(costs).max(initial=0) or 1))
    if point is None:
        return weights, 0.0
    dearer = sum(
        distance.price * (distance.of(point) - distance.of(weights)) for distance in region.distances
    )
    return point, float(gradient @ (weights - point) - dearer)


def nearest_within_reach(region: Region, holdings: Vector) -> tuple[Region, Vector]:
    """The weights within the cap on turnover whose breaches of the other limits add up to the least, and one such.

    No limit is broken further than the `holdings` break it.
    """
    lower, upper = region.lower, region.upper
    outside = Distance(
        np.clip(holdings, lower, upper),
        np.inf,
        1.0,
        (holdings > upper).astype(float),
        (holdings < lower).astype(float),
    )
    loose = replace(region, lower=np.minimum(lower, holdings), upper=np.maximum(upper, holdings))
    unpriced = tuple(replace(distance, price=0.0) for distance in region.distances)
    moves = _Moves(replace(loose, distances=(*unpriced, outside)), holdings)
    # Among equals, bounds come before sums, and an earlier sum before a later one.
    penalties = 1 - 1e-4 - 1e-6 * np.arange(len(region.sums) + len(region.distances) + 1)
    penalties[0] = _CASH_FIRST
    point = moves.cheapest(moves.priced(), penalties)
    assert point is not None, "the holdings themselves are such a point"
    least_outside = replace(outside, limit=outside.of(point), price=0.0)
    return _widened(replace(loose, distances=(*region.distances, least_outside)), point), point


def _widened(region: Region, weights: Vector) -> Region:
    """Just enough to hold `weights`."""
    totals = region.sums @ weights
    least, most = np.minimum(region.least, totals), np.maximum(region.most, totals)
    least[0] = most[0] = totals[0]
    distances = tuple(replace(d, limit=max(d.limit, d.of(weights))) for d in region.distances)
    return replace(region, least=least, most=most, distances=distances)


class _Moves:
    """The stretches between a weight's corners, each a variable that leads away from `start`. All is linear in them."""

    def __init__(self, region: Region, start: Vector) -> None:
        self._region, self._start = region, start
        points = np.sort(np.clip(np.vstack([region.corners(), start]), region.lower, region.upper), axis=0)
        low, high = points[:-1], points[1:]
        used = high > low
        self.asset = np.nonzero(used)[1]
        self.direction = np.where(low >= start, 1.0, -1.0)[used]
        self._lengths = high[used] - low[used]
        self._slopes = [d.slopes(low, upwards=True)[used] * self.direction for d in region.distances]

    def priced(self) -> Vector:
        prices = (d.price * slopes for d, slopes in zip(self._region.distances, self._slopes, strict=True))
        return sum(prices, np.zeros(len(self.asset)))

    def cheapest(self, costs: Vector, penalties: Vector | None = None) -> Vector | None:
        """With `penalties`, what the start exceeds of a sum or distance may stay, at that cost for each unit."""
        from scipy.optimize import linprog

        region, start = self._region, self._start
        if not len(self.asset):
            return start if penalties is not None or region.holds(start) else None
        rows = np.vstack([region.sums[:, self.asset] * self.direction, *self._slopes])
        now = np.append(region.sums @ start, [distance.of(start) for distance in region.distances])
        most = np.append(region.most, [distance.limit for distance in region.distances]) - now
        least = np.append(region.least, [-np.inf] * len(region.distances)) - now
        lengths = self._lengths
        if penalties is not None:
            excess = region.excess(start)
            rows = np.hstack([rows, np.diag(-np.sign(excess))])
            costs, lengths = np.append(costs, penalties), np.append(lengths, np.abs(excess))
        rows, limits = np.vstack([rows, -rows]), np.append(most, -least)
        finite = np.isfinite(limits)
        bounds = np.column_stack([np.zeros(len(lengths)), lengths])
        found = linprog(
            costs, rows[finite], limits[finite], bounds=bounds, method="highs-ds", options=_OPTIONS
        )
        if found.status == 2:
            return None
        if not found.success:
            raise ErseError(f"The solver of the limits failed: {found.message}")
        moved = np.bincount(self.asset, found.x[: len(self.asset)] * self.direction, len(start))
        return on_corners(region, start + moved)


def on_corners(region: Region, weights: Vector) -> Vector:
    """A weight that only rounding keeps from a bound or a holding is put exactly there."""
    for corner in (*(distance.centre for distance in region.distances), region.lower, region.upper):
        weights = np.where(np.abs(weights - corner) < 1e-13, corner, weights)
    return np.clip(weights, region.lower, region.upper)

"""The least variance in a region, found by moving few weights at a time.

Most weights of an optimum rest on a corner: a bound, 0, or the holding. Each round hands the others, and those
whose gradient asks to move, to DAQP, each on one stretch between two corners, where all limits are linear. It ends
when the optimality conditions hold for every asset. Only those few need a dense matrix.
"""

from dataclasses import dataclass

import daqp
import numpy as np

from erse_engine.arrays import Matrix, Vector
from erse_engine.errors import ErseError, SettingsError
from erse_engine.estimators.low_rank import LowRank
from erse_engine.optimizer.linear_program import downhill, on_corners
from erse_engine.optimizer.region import Region

MOST_MOVING = 2000
FIRST_ADMITTED = 16
MOST_ROUNDS = 500
# As shares of a gradient's own size.
FLAT, FLAT_ENOUGH = 1e-11, 1e-7
# Added to the diagonal in turn, if DAQP needs it. That shortens the step, and leaves the optimum where it is.
RIDGES = (0.0, 1e-9, 1e-7, 1e-5, 1e-3, 1e-1)
_EQUALITY = 5


class TooLarge(SettingsError):
    def __init__(self, n_assets: int) -> None:
        super().__init__(
            f"it would set more than {MOST_MOVING:,} weights of the {n_assets:,} assets freely, which is the limit. "
            "On so many assets a mandate needs long_only or max_gross, a covariance estimator, and no tracking error."
        )


@dataclass(frozen=True, eq=False)
class _Prices:
    """The multipliers of the region's sums and distances."""

    sums: Vector
    distances: Vector


class Minimizer:
    """Minimizes (w − centre)ᵀΣ(w − centre), plus what the region's distances cost.

    Each asset's covariance `with_fixed` positions, which are not among the weights, adds the term 2 wᵀ`with_fixed`.
    """

    def __init__(self, covariance: LowRank, with_fixed: Vector | float = 0.0) -> None:
        self._covariance, self._with_fixed = covariance, with_fixed
        self.volatilities = np.sqrt(np.maximum(covariance.variances(), 0))

    def minimum(self, region: Region, centre: Vector, start: Vector) -> Vector:
        """`start` lies in the `region`."""
        corners, weights = region.corners(), start
        gradient = self._gradient(weights - centre)
        level = -(gradient @ np.abs(weights)) / (np.abs(weights).sum() or 1)
        prices = _Prices(level * np.eye(1, len(region.sums))[0], np.zeros(len(region.distances)))
        sides, admitted, stalls = np.zeros(len(weights)), FIRST_ADMITTED, 0
        for round_number in range(MOST_ROUNDS):
            size = self._size_of_gradient(weights, centre, prices)
            rising, falling = _gains(region, weights, gradient, prices)
            if round_number and (np.maximum(rising, falling) <= FLAT * size).all():
                return weights
            if stalls < 2:
                sides = _admit(sides * bool(stalls), rising - FLAT * size, falling - FLAT * size, admitted)
            else:
                # Limits that coincide leave the multipliers open, and they can then point to no way down.
                point, gain = downhill(region, weights, gradient)
                if gain <= (FLAT if stalls == 2 else FLAT_ENOUGH) * size.max():
                    return weights
                sides = np.sign(point - weights)
            sides[(sides == 0) & (corners != weights).all(axis=0)] = 1
            moved, prices = self._step(region, corners, weights, gradient, sides)
            stalls = stalls + 1 if np.abs(moved - weights).max() < 1e-12 else 0
            weights, admitted = moved, admitted + admitted // 3
            gradient = self._gradient(weights - centre)
            if stalls > 4:
                break
        if downhill(region, weights, gradient)[1] > FLAT_ENOUGH * size.max():
            raise ErseError("The solver found no accurate optimum, although the limits can be met.")
        return weights

    def _gradient(self, deviations: Vector) -> Vector:
        return 2 * (self._covariance.times(deviations) + self._with_fixed)

    def _size_of_gradient(self, weights: Vector, centre: Vector, prices: _Prices) -> Vector:
        """For each asset, of the terms that cancel in its optimality condition."""
        exposure = (np.abs(weights) + np.abs(centre)) @ self.volatilities
        size: Vector = self.volatilities * exposure + np.abs(self._with_fixed) + np.abs(prices.sums).max()
        return size

    def _step(
        self, region: Region, corners: Matrix, weights: Vector, gradient: Vector, sides: Vector
    ) -> tuple[Vector, _Prices]:
        """The optimum if each weight may move only to its side, or to either if it is on no corner."""
        moving = np.flatnonzero(sides)
        if len(moving) > MOST_MOVING:
            raise TooLarge(len(weights))
        n_sums = len(region.sums)
        if not len(moving):
            return weights, _Prices(np.zeros(n_sums), np.zeros(len(region.distances)))
        gaps, upwards = corners[:, moving] - weights[moving], sides[moving] > 0
        ahead = np.where(upwards, gaps > 0, gaps >= 0)
        up, down = np.where(ahead, gaps, np.inf).min(axis=0), np.where(ahead, -np.inf, gaps).max(axis=0)

        slopes = [
            np.where(
                upwards, d.slopes(weights, upwards=True)[moving], d.slopes(weights, upwards=False)[moving]
            )
            for d in region.distances
        ]
        linear = gradient[moving] + sum(d.price * s for d, s in zip(region.distances, slopes, strict=True))
        totals = region.sums @ weights
        most = np.append(region.most - totals, [d.limit - d.of(weights) for d in region.distances])
        least = np.append(region.least - totals, [-np.inf] * len(slopes))
        most[0] = least[0] = 0
        rows = np.vstack([region.sums[:, moving], *slopes])
        problem = _Subproblem(linear, down, up, rows, np.minimum(least, 0), np.maximum(most, 0))
        step, multipliers = problem.solve(2 * self._covariance.among(moving))
        moved = weights.copy()
        moved[moving] += step
        return on_corners(region, moved), _Prices(multipliers[:n_sums], multipliers[n_sums:])


def _gains(region: Region, weights: Vector, gradient: Vector, prices: _Prices) -> tuple[Vector, Vector]:
    """How fast the Lagrangian falls as each weight rises, and as it falls. At the optimum none is positive."""
    above = below = gradient + prices.sums @ region.sums
    for distance, multiplier in zip(region.distances, prices.distances, strict=True):
        if price := distance.price + multiplier:
            above = above + price * distance.slopes(weights, upwards=True)
            below = below + price * distance.slopes(weights, upwards=False)
    return np.where(weights < region.upper, -above, 0.0), np.where(weights > region.lower, below, 0.0)


def _admit(sides: Vector, rising: Vector, falling: Vector, count: int) -> Vector:
    """Let the `count` weights that gain most by rising do so, and as many fall."""
    for side, gains in ((1, rising), (-1, falling)):
        wanting = np.flatnonzero(gains > 0)
        if len(wanting) > count:
            wanting = wanting[np.argpartition(-gains[wanting], count)[:count]]
        sides[wanting] = side
    return sides


@dataclass(frozen=True, eq=False)
class _Subproblem:
    """Minimize ½xᵀHx + linearᵀx, with down ≤ x ≤ up and least ≤ rows · x ≤ most. The first row is Σx = 0."""

    linear: Vector
    down: Vector
    up: Vector
    rows: Matrix
    least: Vector
    most: Vector

    def solve(self, hessian: Matrix) -> tuple[Vector, Vector]:
        """The step, and the multiplier of each row."""
        n, scale = len(hessian), float(hessian.diagonal().max()) or 1.0
        used = self.rows.any(axis=1)
        # A term in (Σx)² changes nothing, and gives an almost riskless asset the curvature of the others.
        hessian = hessian / scale + 1 / n
        upper = np.minimum(np.append(self.up, self.most[used]), 1e30)
        lower = np.maximum(np.append(self.down, self.least[used]), -1e30)
        sense = np.zeros(len(upper), dtype=np.int32)
        sense[n] = _EQUALITY
        for ridge in RIDGES:
            step, _, flag, details = daqp.solve(
                hessian + ridge * np.eye(n) if ridge else hessian,
                self.linear / scale,
                self.rows[used],
                upper,
                lower,
                sense.copy(),
                primal_tol=1e-13,
                dual_tol=1e-16,
                iter_limit=1000 + 20 * n,
                eps_prox=0,
            )
            if flag == 1 and self._allows(step := np.asarray(step)):
                multipliers = np.zeros(len(self.rows))
                multipliers[used] = details["lam"][n:] * scale
                active = details["lam"][:n]
                return np.where(active > 0, self.up, np.where(active < 0, self.down, step)), multipliers
        return np.zeros(n), np.zeros(len(self.rows))

    def _allows(self, step: Vector) -> bool:
        totals = self.rows @ step
        beyond = (self.down - step, step - self.up, self.least - totals, totals - self.most)
        return bool(np.concatenate(beyond).max() < 1e-11)

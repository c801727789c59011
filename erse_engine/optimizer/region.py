"""The weights that a month allows, as numbers: bounds, limits on sums, and limits on distances."""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Matrix, Vector

# A limit is met within this. The solvers are a hundred times as exact, or more.
TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Distance:
    """Σ above·(w − centre)⁺ + below·(centre − w)⁺ ≤ limit. Each unit of it adds `price` to the objective.

    Turnover is the distance from the holdings, and gross exposure the distance from 0.
    """

    centre: Vector
    limit: float
    price: float = 0.0
    above: Vector | float = 1.0
    below: Vector | float = 1.0

    def of(self, weights: Vector) -> float:
        return float(self.slopes(weights, upwards=True) @ (weights - self.centre))

    def slopes(self, weights: Matrix, *, upwards: bool) -> Matrix:
        """By each weight, just above it or just below."""
        return np.where(weights >= self.centre if upwards else weights > self.centre, self.above, -self.below)


@dataclass(frozen=True, eq=False)
class Region:
    """lower ≤ w ≤ upper, and least ≤ sums · w ≤ most. The first sum is that of all weights, and is fixed.

    The distance from the holdings, if there is one, comes first.
    """

    lower: Vector
    upper: Vector
    sums: Matrix
    least: Vector
    most: Vector
    distances: tuple[Distance, ...] = ()

    def excess(self, weights: Vector) -> Vector:
        """By how much each sum, and then each distance, is beyond its limit. A sum below it is negative."""
        totals = self.sums @ weights
        beyond = [max(distance.of(weights) - distance.limit, 0.0) for distance in self.distances]
        return np.append(totals - np.clip(totals, self.least, self.most), beyond)

    def holds(self, weights: Vector, tolerance: float = TOLERANCE) -> bool:
        return bool(np.abs(self.excess(weights)).max() <= tolerance)

    def corners(self) -> Matrix:
        """For each weight, in a column, the points at which it must stop or a distance changes its slope."""
        return np.array([self.lower, *(distance.centre for distance in self.distances), self.upper])

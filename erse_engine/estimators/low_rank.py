"""The low-rank form in which every covariance estimate is held and stored."""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Indices, Matrix, Vector


@dataclass(frozen=True, eq=False)
class LowRank:
    """Σ = B diag(f) Bᵀ + diag(d): loadings B (n × k), factors f (k, of any sign), diagonal d (n)."""

    loadings: Matrix
    factors: Vector
    diagonal: Vector

    def times(self, x: Vector) -> Vector:
        return self.loadings @ (self.factors * (x @ self.loadings)) + self.diagonal * x

    def variance_of(self, weights: Vector) -> float:
        return float(weights @ self.times(weights))

    def variances(self) -> Vector:
        return np.square(self.loadings) @ self.factors + self.diagonal

    def among(self, assets: Indices) -> Matrix:
        return LowRank(self.loadings[assets], self.factors, self.diagonal[assets]).dense()

    def dense(self) -> Matrix:
        product = (self.loadings * self.factors) @ self.loadings.T
        matrix: Matrix = (product + product.T) / 2
        matrix[np.diag_indices_from(matrix)] += self.diagonal
        return matrix

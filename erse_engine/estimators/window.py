"""One estimation window, and the work on it that all estimators share."""

from functools import cached_property

import numpy as np

from erse_engine.arrays import Matrix, Vector
from erse_engine.days import Spells
from erse_engine.estimators.basis import Basis, decompose


class Window:
    """L months × n assets of returns in any unit, with no gap and no constant asset.

    `history` is for estimators that look further back: the same assets up to the same last month,
    with NaN in the gaps. `spells` are their days in the last of those months, if the last month's have come.
    """

    def __init__(self, returns: Matrix, history: Matrix | None = None, spells: Spells | None = None) -> None:
        self.returns, self.spells = returns, spells
        self.history = returns if history is None else history
        self.n_months, self.n_assets = len(returns), int(returns.shape[1])
        self.degrees_of_freedom = self.n_months - 1
        # ERSE's shrunk eigenvalues by delta, as far as they have been asked for.
        self.rotations: dict[float, tuple[Vector, float]] = {}

    @cached_property
    def demeaned(self) -> Matrix:
        demeaned: Matrix = self.returns - self.returns.mean(axis=0)
        return demeaned

    @cached_property
    def _standardization(self) -> tuple[Matrix, Vector]:
        # In one array of its own, since ERSE needs no other and fresh memory is slow.
        z = self.returns - self.returns.mean(axis=0)
        sums_of_squares = np.einsum("ti,ti->i", z, z)
        z *= 1 / np.sqrt(sums_of_squares)
        return z, sums_of_squares / self.degrees_of_freedom

    @property
    def standardized(self) -> Matrix:
        """z with zᵀz = R, the sample correlation matrix."""
        return self._standardization[0]

    @property
    def variances(self) -> Vector:
        return self._standardization[1]

    @cached_property
    def volatilities(self) -> Vector:
        return np.sqrt(self.variances)

    @cached_property
    def correlation(self) -> Basis:
        return decompose("correlation", self.standardized, self.volatilities)

    @cached_property
    def covariance(self) -> Basis:
        return decompose("covariance", self.demeaned / np.sqrt(self.degrees_of_freedom), None)

    @cached_property
    def fourth_moments(self) -> tuple[float, float]:
        """Σ Fᵢⱼ over the diagonal and off it, where Fᵢⱼ = Σₜ yₜᵢ² yₜⱼ² / m."""
        squares = self.demeaned**2
        m = self.degrees_of_freedom
        return float(np.vdot(squares, squares)) / m, self.sum_over_pairs(squares, squares) / m

    @cached_property
    def squared_covariances(self) -> float:
        """Σ Sᵢⱼ² off the diagonal."""
        return self.sum_of_squared_covariances(self.demeaned)

    # The two sums below are "everything, less the diagonal". One asset far more volatile than the
    # rest would leave only rounding error in that difference, so its terms are added separately.

    def sum_over_pairs(self, a: Matrix, b: Matrix) -> float:
        """Σₜ Σ_{i≠j} aₜᵢ bₜⱼ, for two vectors or two arrays of months × assets."""
        largest = self.variances.argmax()
        rest = a.copy()
        rest[..., largest] = 0
        rest_total = rest.sum(axis=-1)
        b_rest_total = b[..., :largest].sum(axis=-1) + b[..., largest + 1 :].sum(axis=-1)
        among_rest = np.vdot(rest_total, b_rest_total) - np.vdot(rest, b)
        with_largest = np.vdot(rest_total, b[..., largest]) + np.vdot(a[..., largest], b_rest_total)
        return float(among_rest + with_largest)

    def sum_of_squared_covariances(self, x: Matrix) -> float:
        """Σ_{i≠j} (Σₜ xₜᵢ xₜⱼ / m)²."""
        largest = self.variances.argmax()
        rest = x.copy()
        rest[:, largest] = 0
        gram = rest @ rest.T if self.n_assets > self.n_months else rest.T @ rest
        diagonal = np.einsum("ti,ti->i", rest, rest)
        with_largest = x[:, largest] @ rest
        total = np.vdot(gram, gram) - diagonal @ diagonal + 2 * with_largest @ with_largest
        return float(total) / self.degrees_of_freedom**2

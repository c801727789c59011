"""A covariance estimate, with the minimum-variance weights and the condition number that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotrs

from erse_engine.arrays import Matrix, Vector
from erse_engine.errors import EstimatorUnavailable
from erse_engine.estimators.basis import Basis, Loadings, Padded
from erse_engine.estimators.lanczos import largest_eigenvalue
from erse_engine.estimators.low_rank import LowRank

# A symmetric matrix, as the function that multiplies one vector or rows of vectors by it.
Operator = Callable[[Matrix], Matrix]

# With eigenvalues further apart than this, a matrix is singular as far as doubles can tell.
SINGULAR = 1e-13
# Up to this many assets a dense eigensolver is quicker than Lanczos iteration.
DENSE_EIGENSOLVER_LIMIT = 110


@dataclass(frozen=True, eq=False)
class Spike:
    """The term weight · vector vectorᵀ."""

    vector: Vector
    weight: float


@dataclass(frozen=True, eq=False)
class Attached:
    """The term loadings diag(factors) loadingsᵀ that joins young assets to the others. Factors have either sign."""

    loadings: Matrix
    factors: Vector


@dataclass(frozen=True, eq=False)
class Estimate:
    """Σ = B diag(factors) Bᵀ + diag(diagonal) + spike + attached, positive definite, with B = basis.loadings.

    `inverse` multiplies by Σ⁻¹. `extremes` are Σ's smallest and largest eigenvalue, where the
    estimator knows them.
    """

    basis: Basis | Loadings | Padded
    factors: Vector
    diagonal: Vector
    spike: Spike | None
    inverse: Operator
    extremes: tuple[float, float] | None = None
    attached: Attached | None = None

    @cached_property
    def _inverse_of_ones(self) -> Vector:
        return self.inverse(np.ones(len(self.diagonal)))

    @cached_property
    def weights(self) -> Vector:
        """The global minimum-variance portfolio, Σ⁻¹1 / 1ᵀΣ⁻¹1."""
        weights: Vector = self._inverse_of_ones / self._inverse_of_ones.sum()
        return weights

    @property
    def predicted_variance(self) -> float:
        """wᵀΣw of `weights`."""
        return float(1 / self._inverse_of_ones.sum())

    @cached_property
    def condition_number(self) -> float:
        if self.extremes is not None:
            return self.extremes[1] / self.extremes[0]
        n_assets = len(self.diagonal)
        if n_assets <= DENSE_EIGENSOLVER_LIMIT:
            eigenvalues = np.linalg.eigvalsh(self.form.dense())
            if eigenvalues[0] > 1e-6 * eigenvalues[-1]:
                return float(eigenvalues[-1] / eigenvalues[0])
            # The smallest eigenvalue is only known to 1e-16 of the largest; Σ⁻¹ gives it in full.
            return float(eigenvalues[-1] * np.linalg.eigvalsh(self.inverse(np.eye(n_assets)))[-1])
        return largest_eigenvalue(self.times, n_assets) * largest_eigenvalue(self.inverse, n_assets)

    def times(self, x: Matrix) -> Matrix:
        """One vector, or rows of vectors, times Σ."""
        product = self.basis.times(x, self.factors) + self.diagonal * x
        if self.spike:
            product += (self.spike.weight * (x @ self.spike.vector))[..., None] * self.spike.vector
        if self.attached:
            product += (x @ self.attached.loadings * self.attached.factors) @ self.attached.loadings.T
        return product

    def relative_variances(self, units: Vector) -> Vector:
        """Σᵢᵢ / unitsᵢ². An estimate that only shrinks correlations in these units gives each asset the mean."""
        if isinstance(self.basis, Basis) and self.basis.scale is units and self.spike is None:
            # In these units the basis is orthonormal.
            return np.full(len(units), self.factors.sum() / len(units) + np.mean(self.diagonal / units**2))
        return self.form.variances() / units**2

    @cached_property
    def form(self) -> LowRank:
        form = _low_rank(self.basis, self.factors, self.diagonal, self.spike)
        if self.attached is None:
            return form
        loadings = np.hstack([form.loadings, self.attached.loadings])
        return LowRank(loadings, np.append(form.factors, self.attached.factors), self.diagonal)


def from_eigenvalues(
    basis: Basis, eigenvalues: Vector, null_eigenvalue: float = 0.0, spike: Spike | None = None
) -> Estimate:
    """Σ = D (Q diag(eigenvalues − λ₀) Qᵀ + λ₀ I) D + spike, where λ₀ serves Q's null space."""
    has_null_space = basis.rank < basis.n_assets
    floor = null_eigenvalue if has_null_space else 0.0
    spectrum = np.append(eigenvalues, floor) if has_null_space else eigenvalues
    smallest, largest = float(spectrum.min()), float(spectrum.max())
    if not smallest > SINGULAR * largest:
        raise _singular()

    scale = np.ones(basis.n_assets) if basis.scale is None else basis.scale
    inverse_floor = 1 / floor if has_null_space else 0.0
    inverse_factors = 1 / eigenvalues - inverse_floor

    def inverse(x: Matrix) -> Matrix:
        scaled = x / scale
        return (basis.expand(basis.project(scaled) * inverse_factors) + inverse_floor * scaled) / scale

    extremes = (smallest, largest) if basis.scale is None and spike is None else None
    return Estimate(
        basis, eigenvalues - floor, floor * scale**2, spike, _with_spike(inverse, spike), extremes
    )


def from_factors(basis: Basis, factors: Vector, diagonal: Vector, spike: Spike | None = None) -> Estimate:
    """Σ = B diag(factors) Bᵀ + diag(diagonal) + spike, with any diagonal and no negative term."""
    form = _low_rank(basis, factors, diagonal, spike)
    variances = form.variances()
    # Woodbury's identity divides by the diagonal, which vanishes for an asset that is itself a factor.
    if len(diagonal) > len(form.factors) and (diagonal > 1e-7 * variances).all():
        return Estimate(basis, factors, diagonal, spike, _woodbury_inverse(form))
    return Estimate(basis, factors, diagonal, spike, _dense_inverse(form, np.sqrt(variances)))


def _low_rank(
    basis: Basis | Loadings | Padded, factors: Vector, diagonal: Vector, spike: Spike | None
) -> LowRank:
    if spike is None:
        return LowRank(basis.loadings, factors, diagonal)
    return LowRank(
        np.column_stack([basis.loadings, spike.vector]), np.append(factors, spike.weight), diagonal
    )


def _with_spike(inverse: Operator, spike: Spike | None) -> Operator:
    """Sherman and Morrison's update."""
    if spike is None:
        return inverse
    solved = inverse(spike.vector)
    pivot = 1 + spike.weight * float(spike.vector @ solved)
    if not pivot > 1e-10:
        raise _singular()
    correction = solved * (spike.weight / pivot)
    return lambda x: inverse(x) - (x @ solved)[..., None] * correction


def _woodbury_inverse(form: LowRank) -> Operator:
    root = np.sqrt(form.diagonal)
    scaled = form.loadings * np.sqrt(form.factors)
    scaled /= root[:, None]
    capacitance = scaled.T @ scaled
    capacitance[np.diag_indices_from(capacitance)] += 1
    cholesky, _ = cho_factor(capacitance, check_finite=False)

    def inverse(x: Matrix) -> Matrix:
        x = x / root
        solved: Matrix = dpotrs(cholesky, (x @ scaled).T)[0].T
        return (x - solved @ scaled.T) / root

    return inverse


def _dense_inverse(form: LowRank, volatilities: Vector) -> Operator:
    try:
        cholesky = cho_factor(form.dense() / np.outer(volatilities, volatilities), check_finite=False)
    except np.linalg.LinAlgError:
        raise _singular() from None
    if not cholesky[0].diagonal().min() ** 2 > SINGULAR * len(volatilities):
        raise _singular()

    def inverse(x: Matrix) -> Matrix:
        solved: Matrix = cho_solve(cholesky, (x / volatilities).T, check_finite=False).T
        return solved / volatilities

    return inverse


def _singular() -> EstimatorUnavailable:
    return EstimatorUnavailable(
        "the estimate is singular to working precision, so it has no minimum-variance portfolio"
    )

"""`erse-daily`: the correlations of smoothed days above a floor, and each asset's own risk as it has been of late.

docs/erse.md has the definition, in the order of the steps here.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from erse_engine.arrays import Matrix, Vector
from erse_engine.days import LOOKBACK, SPELLS, Spells, smoothed
from erse_engine.errors import EstimatorUnavailable
from erse_engine.estimators.basis import Basis, Loadings, decompose
from erse_engine.estimators.estimate import Estimate
from erse_engine.estimators.gaps import fill_gaps
from erse_engine.estimators.window import Window

# Chosen on held months up to 2009-12. Tuning them on later months would void the documented test.
AGE_OFFSET, PHASE_IN = 4, 0.7
MONTHLY_SHARE = 0.25
ASSETS_PER_FLOOR = 70
RECENT_MONTHS, RECENT_HALF_LIFE = 12, 4

# Bounds the loadings that are stored for each month, which are twice as many.
MAX_FACTORS = 50
# Keeps a run of flat months from taking all the weight.
MIN_TURBULENCE = 0.1
# These keep the estimate positive definite, whatever the returns.
MIN_FLOOR, MIN_RECENT = 1e-4, 0.1
# An asset needs days in this many of the window's months, or in half of those in which it has a return.
ENOUGH_MONTHS = 12

WAITING = "the month's daily returns have not come yet"


@dataclass(frozen=True, eq=False)
class _Correlation:
    """Q diag(eigenvalues − rest) Qᵀ + rest · I, with orthonormal `vectors` Q."""

    vectors: Matrix
    eigenvalues: Vector
    rest: float

    def times(self, x: Matrix, power: float) -> Matrix:
        """One vector, or rows of them, times a power of the matrix."""
        rest = self.rest**power
        product: Matrix = (x @ self.vectors * (self.eigenvalues**power - rest)) @ self.vectors.T + rest * x
        return product


def erse_daily(window: Window) -> Estimate:
    """Σ = D S diag(r) S D, from volatilities D, the root S of the floored correlations, and recent risks r."""
    spells, monthly, observed = _history(window)
    ages = np.arange(len(spells))[::-1]
    by_age = (1 - PHASE_IN ** (ages + 1)) / (ages + AGE_OFFSET) * observed.sum(axis=1)
    turbulence, scales = _turbulence(spells, observed)
    weights = by_age / (turbulence + MIN_TURBULENCE)
    weights /= weights.sum()

    spells -= _means(spells.sum(axis=1), observed, weights)[:, None] / SPELLS
    monthly -= _means(monthly, observed, weights)
    x = _weighted_rows(spells, monthly, observed, weights, scales)
    volatilities = np.sqrt(np.einsum("ti,ti->i", x, x))
    x /= volatilities
    correlation = _floored(decompose("daily", x, None))

    recent = _recent_risk(spells[-RECENT_MONTHS:] / volatilities, observed[-RECENT_MONTHS:], correlation)
    # Discounting turbulent months understates every variance.
    level = (by_age @ turbulence) / by_age.sum() / (weights @ turbulence)
    return _estimate(volatilities * np.sqrt(level), correlation, recent)


def _history(window: Window) -> tuple[Spells, Matrix, NDArray[np.bool_]]:
    """Copies of the spells and returns from the first month with days, 0 where an asset's month is not observed."""
    if window.spells is None:
        raise EstimatorUnavailable(WAITING)
    observed = ~np.isnan(window.spells[-LOOKBACK:, 0])
    if not observed[-1].any():
        raise EstimatorUnavailable("there are no daily returns for the month")
    needed = np.minimum(ENOUGH_MONTHS, np.count_nonzero(window.returns, axis=0) / 2)
    if n_short := np.count_nonzero(observed[-window.n_months :].sum(axis=0) < needed):
        raise EstimatorUnavailable(
            f"{n_short} of {window.n_assets} assets have daily returns for too few of the window's months"
        )
    observed = observed[observed.any(axis=1).argmax() :]
    spells = window.spells[-len(observed) :].copy()
    spells.transpose(0, 2, 1)[~observed] = 0
    return spells, np.where(observed, window.history[-len(observed) :], 0.0), observed


def _turbulence(spells: Spells, observed: NDArray[np.bool_]) -> tuple[Vector, Vector]:
    """Each month's mean of (realized variance ÷ the asset's average), and the root of each asset's average."""
    realized = np.einsum("msi,msi->mi", spells, spells)
    average = realized.sum(axis=0) / observed.sum(axis=0)
    return realized @ (1 / average) / np.maximum(observed.sum(axis=1), 1), np.sqrt(average)


def _means(monthly: Matrix, observed: NDArray[np.bool_], weights: Vector) -> Matrix:
    """Each asset's weighted mean, in each of its observed months."""
    means: Matrix = observed * (weights @ monthly / (weights @ observed))
    return means


def _weighted_rows(
    spells: Spells, monthly: Matrix, observed: NDArray[np.bool_], weights: Vector, scales: Vector
) -> Matrix:
    """x with xᵀx the covariance of a month: for each month its smoothed spells, and its own return."""
    rows = np.concatenate([smoothed(spells), monthly[:, None]], axis=1)
    row_weights = np.outer(weights, [1 - MONTHLY_SHARE] * SPELLS + [MONTHLY_SHARE]).ravel()
    x = rows.reshape(len(row_weights), -1)
    if not observed.all():
        known = np.repeat(observed, SPELLS + 1, axis=0)
        x *= known
        market = x @ (1 / scales) / np.maximum(known.sum(axis=1), 1)
        fill_gaps(x, known, market, row_weights / row_weights.sum())
    x *= np.sqrt(row_weights)[:, None]
    return x


def _floored(basis: Basis) -> _Correlation:
    """The floor rises with the number of assets, and falls where some of them hedge each other closely."""
    n, k = basis.n_assets, min(basis.rank, MAX_FACTORS)
    others, n_others = basis.eigenvalues[:-1], max(n - 1, 1)
    typical = (np.sqrt(others).sum() / n_others) ** 2
    floor = max(min(typical * n / ASSETS_PER_FLOOR, others.sum() / n_others), MIN_FLOOR)
    lifted = np.hypot(np.append(np.zeros(n - basis.rank), basis.eigenvalues), floor)
    leading = basis.mixing[:, -k:] if basis.data is None else basis.data.T @ basis.mixing[:, -k:]
    return _Correlation(np.ascontiguousarray(leading), lifted[-k:], float(lifted[: max(n - k, 1)].mean()))


def _recent_risk(spells: Spells, observed: NDArray[np.bool_], correlation: _Correlation) -> Vector:
    """How large each asset's own moves have been, once the correlations are taken out. The mean is 1.

    Sizes, not squares, so that one bad price counts for little. In a gap an asset does as the others do.
    """

    def as_the_others(values: Spells) -> Spells:
        known = observed[:, None]
        others = (values * known).sum(axis=2, keepdims=True) / np.maximum(known.sum(axis=2, keepdims=True), 1)
        return np.where(known, values, others)

    own = correlation.times(as_the_others(spells).reshape(-1, spells.shape[2]), -0.5).reshape(spells.shape)
    sizes = 0.5 ** (np.arange(len(own))[::-1] / RECENT_HALF_LIFE) @ as_the_others(np.abs(own)).sum(axis=1)
    recent: Vector = np.maximum(sizes / sizes.mean(), MIN_RECENT)
    return recent


def _estimate(volatilities: Vector, correlation: _Correlation, recent: Vector) -> Estimate:
    """With S = U Qᵀ + √rest · I, S diag(r) S is rest · diag(r) + U Vᵀ + V Uᵀ: a sum and a difference of squares."""
    q, root = correlation.vectors, np.sqrt(correlation.rest)
    u = q * (np.sqrt(correlation.eigenvalues) - root)
    v = root * recent[:, None] * q + u @ (q.T * recent @ q) / 2
    # The floor overstates every variance.
    scales = volatilities / np.sqrt(np.mean(correlation.rest * recent + 2 * np.einsum("ik,ik->i", u, v)))

    def inverse(x: Matrix) -> Matrix:
        solved: Matrix = correlation.times(correlation.times(x / scales, -0.5) / recent, -0.5) / scales
        return solved

    basis = Loadings("daily", np.hstack([u + v, u - v]) * scales[:, None])
    factors = np.repeat([0.5, -0.5], q.shape[1])
    return Estimate(basis, factors, correlation.rest * recent * scales**2, None, inverse)

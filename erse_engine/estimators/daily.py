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
from erse_engine.estimators.covariance_estimate import Estimate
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
# So many of the window's months must have days, or half of them.
ENOUGH_MONTHS = 12

Flags = NDArray[np.bool_]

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
    spells, monthly = _history(window)
    has_days, has_return = ~np.isnan(spells[:, 0]), ~np.isnan(monthly)
    spells.transpose(0, 2, 1)[~has_days], monthly[~has_return] = 0, 0
    ages = np.arange(len(spells))[::-1]
    by_age = (1 - PHASE_IN ** (ages + 1)) / (ages + AGE_OFFSET) * has_return.sum(axis=1)
    turbulence, scales = _turbulence(spells, monthly, has_days, has_return)
    weights = by_age / (turbulence + MIN_TURBULENCE)
    weights /= weights.sum()

    spells -= _means(spells.sum(axis=1), has_days, weights)[:, None] / SPELLS
    monthly -= _means(monthly, has_return, weights)
    x = _weighted_rows(spells, monthly, (has_days, has_return), weights, scales)
    volatilities = np.sqrt(np.einsum("ti,ti->i", x, x))
    x /= volatilities
    correlation = _floored(decompose("daily", x, None))

    recent = _recent_risk(spells[-RECENT_MONTHS:] / volatilities, has_days[-RECENT_MONTHS:], correlation)
    # Discounting turbulent months understates every variance.
    level = (by_age @ turbulence) / by_age.sum() / (weights @ turbulence)
    return _estimate(volatilities * np.sqrt(level), correlation, recent)


def _history(window: Window) -> tuple[Spells, Matrix]:
    """Copies of the spells and returns from the first month with days. A return of 0 without days is a stale price."""
    if window.spells is None:
        raise EstimatorUnavailable(WAITING)
    any_days = np.count_nonzero(~np.isnan(window.spells[-LOOKBACK:, 0]), axis=1) > 0
    if (count := any_days[-window.n_months :].sum()) < min(ENOUGH_MONTHS, window.n_months / 2):
        raise EstimatorUnavailable(f"only {count} of the window's months have daily returns")
    spells = window.spells[int(any_days.argmax()) - len(any_days) :].copy()
    monthly = window.history[-len(spells) :]
    monthly = np.where((monthly == 0) & np.isnan(spells[:, 0]), np.nan, monthly)
    if (np.count_nonzero(~np.isnan(monthly), axis=0) < 2).any():
        raise EstimatorUnavailable(
            "an asset has moved in fewer than two months since the daily returns began"
        )
    return spells, monthly


def _turbulence(spells: Spells, monthly: Matrix, has_days: Flags, has_return: Flags) -> tuple[Vector, Vector]:
    """Each month's mean of (realized variance ÷ the asset's average), and the root of each asset's average."""
    realized = np.where(has_days, np.einsum("msi,msi->mi", spells, spells), monthly**2)
    average = realized.sum(axis=0) / has_return.sum(axis=0)
    return realized @ (1 / average) / np.maximum(has_return.sum(axis=1), 1), np.sqrt(average)


def _means(monthly: Matrix, observed: Flags, weights: Vector) -> Matrix:
    """Each asset's weighted mean, in each of its observed months."""
    means: Matrix = observed * (weights @ monthly / np.maximum(weights @ observed, 1e-300))
    return means


def _weighted_rows(
    spells: Spells, monthly: Matrix, observed: tuple[Flags, Flags], weights: Vector, scales: Vector
) -> Matrix:
    """x with xᵀx the covariance of a month: for each month its smoothed spells, and its own return."""
    (has_days, has_return), rows = observed, np.empty((len(spells), SPELLS + 1, spells.shape[2]))
    smoothed(spells, out=rows[:, :SPELLS])
    # For the filling of gaps, all rows have the variance of a spell.
    rows[:, SPELLS] = monthly / np.sqrt(SPELLS)
    row_weights = np.outer(weights, [(1 - MONTHLY_SHARE) / SPELLS] * SPELLS + [MONTHLY_SHARE]).ravel()
    x = rows.reshape(len(row_weights), -1)
    if not has_days.all():
        rows[:, :SPELLS].transpose(0, 2, 1)[~has_days] = 0
        known = np.stack([*[has_days] * SPELLS, has_return], axis=1).reshape(x.shape)
        counts = np.column_stack([*[has_days.sum(axis=1)] * SPELLS, has_return.sum(axis=1)]).ravel()
        row_weights *= (counts > 0) / row_weights[counts > 0].sum()
        fill_gaps(x, known, x @ (1 / scales) / np.maximum(counts, 1), row_weights)
    x *= np.sqrt(SPELLS * row_weights)[:, None]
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


def _recent_risk(spells: Spells, observed: Flags, correlation: _Correlation) -> Vector:
    """How large each asset's own moves have been, once the correlations are taken out. The mean is 1.

    Sizes, not squares, so that one bad price counts for little. In a gap an asset does as the others do.
    """

    def as_the_others(values: Spells) -> Spells:
        known = observed[:, None]
        others = (values * known).sum(axis=2, keepdims=True) / np.maximum(known.sum(axis=2, keepdims=True), 1)
        return np.where(known, values, others)

    own = correlation.times(as_the_others(spells).reshape(-1, spells.shape[2]), -0.5).reshape(spells.shape)
    sizes = 0.5 ** (np.arange(len(own))[::-1] / RECENT_HALF_LIFE) @ as_the_others(np.abs(own)).sum(axis=1)
    recent: Vector = np.maximum(sizes / sizes.mean(), MIN_RECENT) if observed.any() else np.ones(len(sizes))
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

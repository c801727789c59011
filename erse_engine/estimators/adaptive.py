"""`erse-adaptive`: ERSE on a long, weighted history, shrunk as far as held-out months ask for.

docs/erse.md has the definition, in the order of the steps here.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from erse_engine.arrays import Matrix, Vector
from erse_engine.errors import EstimatorUnavailable
from erse_engine.estimators.basis import Basis, decompose
from erse_engine.estimators.covariance_estimate import Estimate, from_eigenvalues
from erse_engine.estimators.erse import shrink_eigenvalues
from erse_engine.estimators.gaps import fill_gaps
from erse_engine.estimators.window import Window

# Chosen on held months up to 1999-12. Tuning them on later months would void the documented test.
LOOKBACK = 360
AGE_OFFSET = 4
MARKET_SHARE = 0.25
FLOOR_PER_RIDGE = 4

# Bounds the loadings that are stored for each month.
MAX_FACTORS = 100
# Keeps a run of flat months from taking all the weight.
MIN_TURBULENCE = 0.1
# Keeps the estimate positive definite when one factor explains everything.
MIN_BULK = 0.01
# Candidates, as multiples of the bulk eigenvalue.
RIDGES = 2.0 ** np.arange(-8, 5)
# A month's turbulence is averaged with its neighbours', whose say halves with each month of distance.
NEIGHBOURS = 0.5 ** np.abs(np.arange(-12, 13))


@dataclass(frozen=True, eq=False)
class History:
    """`returns` (months × assets, 0 where not `observed`), and each month's age, 0 for the last."""

    returns: Matrix
    observed: NDArray[np.bool_]
    ages: Vector


def erse_adaptive(window: Window, delta: float) -> Estimate:
    """Σ = D Q diag(λ̂) Qᵀ D, from the weighted volatilities D and correlation eigenvectors Q."""
    history = _history(window)
    market, mean_correlation, turbulence = _conditions(history)
    by_age = _age_weights(history, mean_correlation)
    weights = by_age / turbulence ** (2 * mean_correlation**2)
    weights /= weights.sum()

    # In place, because fresh arrays of this size cost as much as the decomposition.
    x = history.returns
    fill_gaps(x, history.observed, market, weights)
    x -= weights @ x
    variances, by_age_variances = np.array([weights, by_age]) @ x**2
    volatilities = np.sqrt(variances)
    x /= volatilities
    x *= np.sqrt(weights)[:, None]
    basis = decompose("adaptive", x, volatilities)

    eigenvalues, null_eigenvalue = _shrink(basis, x, weights, delta)
    # Discounting turbulent months understates every variance, and the floor overstates them.
    level = float(np.median(by_age_variances / variances) / (1 - by_age @ by_age))
    n, k = window.n_assets, min(basis.rank, MAX_FACTORS)
    pooled = float(eigenvalues[:-k].sum()) + (n - basis.rank) * null_eigenvalue
    to_level = level * n / (float(eigenvalues[-k:].sum()) + pooled)
    kept = replace(basis, eigenvalues=basis.eigenvalues[-k:], mixing=basis.mixing[:, -k:].copy())
    return from_eigenvalues(kept, eigenvalues[-k:] * to_level, pooled / max(n - k, 1) * to_level)


def _history(window: Window) -> History:
    """The window as it was cleaned, and the months before it in which some asset has a return."""
    earlier = window.history[-LOOKBACK : -window.n_months]
    # Three equal returns in a row are padding or a stale price, and would make the asset look safe.
    flat = (earlier[:-2] == earlier[1:-1]) & (earlier[1:-1] == earlier[2:])
    gaps = np.isnan(earlier)
    for months in (gaps[:-2], gaps[1:-1], gaps[2:]):
        months |= flat
    rows = np.flatnonzero(~gaps.all(axis=1))
    returns = np.vstack([earlier if len(rows) == len(earlier) else earlier[rows], window.returns])
    observed = np.vstack([~gaps[rows], np.ones(window.returns.shape, dtype=bool)])
    returns[~observed] = 0
    ages = np.append(window.n_months + len(earlier) - 1.0 - rows, np.arange(window.n_months)[::-1])
    return History(returns, observed, ages)


def _conditions(history: History) -> tuple[Vector, float, Vector]:
    """Each month's mean standardized return, the mean correlation (0 to 1), and each month's turbulence."""
    n_months, counts = history.observed.sum(axis=0), history.observed.sum(axis=1)
    z = history.returns - history.returns.sum(axis=0) / n_months
    z *= history.observed
    z /= np.sqrt(np.einsum("ti,ti->i", z, z) / n_months)
    sums, squares = z.sum(axis=1), np.einsum("ti,ti->t", z, z)
    mean_correlation = float((sums**2 - squares).sum()) / max(float(counts @ (counts - 1)), 1)

    common = sums**2 / counts
    turbulence = MARKET_SHARE * _local_level(common, counts)
    turbulence += (1 - MARKET_SHARE) * _local_level(squares - common, counts - 1)
    return sums / counts, min(max(mean_correlation, 0.0), 1.0), turbulence + MIN_TURBULENCE


def _local_level(squares: Vector, counts: Vector) -> Vector:
    """The mean square around each month over that of all months; 1 where there is nothing to measure."""
    local_squares, local_counts = (
        np.convolve(series, NEIGHBOURS)[len(NEIGHBOURS) // 2 :][: len(series)] for series in (squares, counts)
    )
    overall = squares.sum() / max(counts.sum(), 1)
    level: Vector = (local_squares + 1e-6) / (local_counts * overall + 1e-6)
    return level


def _age_weights(history: History, mean_correlation: float) -> Vector:
    """Weights that sum to 1 and fall with age, in proportion to the assets that each month has."""
    # Highly correlated assets are held with leverage, so a new month is phased in to spare turnover.
    phased_in = 1 - min(mean_correlation, 0.99) ** (history.ages + 1)
    weights = phased_in / (history.ages + AGE_OFFSET) * history.observed.sum(axis=1)
    normalized: Vector = weights / weights.sum()
    return normalized


def _shrink(basis: Basis, x: Matrix, weights: Vector, delta: float) -> tuple[Vector, float]:
    """λ̂ and λ₀: the mean of ERSE's eigenvalues and of the sample's above a soft floor."""
    n = basis.n_assets
    bulk = max((n - float(basis.eigenvalues[-1])) / max(n - 1, 1), MIN_BULK)
    # Held-out months have neighbours on both sides, so they ask for less than the future needs.
    floor = min(FLOOR_PER_RIDGE * _best_ridge(basis, x, weights, bulk * RIDGES), bulk)
    try:
        rotated, null_eigenvalue = shrink_eigenvalues(basis, delta * floor / bulk)
    except EstimatorUnavailable:
        rotated, null_eigenvalue = basis.eigenvalues, 0.0
    return (rotated + np.hypot(basis.eigenvalues, floor)) / 2, (null_eigenvalue + floor) / 2


def _best_ridge(basis: Basis, x: Matrix, weights: Vector, ridges: Vector) -> float:
    """The γ for which the minimum-variance portfolio of R + γI does best in months that it has not seen.

    R = xᵀx. Leaving a month out is a rank-one update (Sherman and Morrison), so the one
    decomposition serves every month and every γ.
    """
    assert basis.scale is not None
    budget = basis.scale.min() / basis.scale
    coordinates = basis.project(budget)
    outside = budget - basis.expand(coordinates)
    scores = basis.project(x) if basis.data is None else basis.mixing * basis.eigenvalues
    inverse = 1 / (basis.eigenvalues[:, None] + ridges)

    in_sample = scores @ (coordinates[:, None] * inverse)
    precision = coordinates**2 @ inverse + outside @ outside / ridges
    leverage = scores**2 @ inverse + weights[:, None]
    held_out = in_sample / (precision * (1 - leverage) + in_sample**2)
    # The constant outweighs rounding error when there is a perfect hedge, and nothing else.
    losses = (held_out**2).sum(axis=0) + 1e-14
    # Averaging by likelihood moves smoothly from month to month, where the best candidate would jump.
    likelihoods = (losses.min() / losses) ** (0.5 / (weights @ weights))
    return float(np.exp(likelihoods @ np.log(ridges) / likelihoods.sum()))

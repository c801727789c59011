"""Ledoit and Wolf's studentized block-bootstrap tests for Sharpe ratios (2008) and variances (2011)."""

from collections.abc import Callable

import numpy as np

from erse_engine.arrays import Matrix, Vector

RESAMPLES = 1000
BLOCK = 5
MIN_MONTHS = 4 * BLOCK

# From moments (…, 4) = (μ₁, μ₂, γ₁, γ₂) to the difference under test and its gradient (…, 4).
Statistic = Callable[[Matrix], tuple[Vector, Matrix]]


def variance_test(first: Vector, second: Vector, seed: int = 0) -> float:
    """The two-sided p-value for equal variances of two paired series. NaN if they are too short."""
    return _p_value(first, second, _log_variance_difference, seed)


def sharpe_test(first: Vector, second: Vector, seed: int = 0) -> float:
    """The two-sided p-value for equal Sharpe ratios of two paired series. NaN if they are too short."""
    return _p_value(first, second, _sharpe_difference, seed)


def _log_variance_difference(moments: Matrix) -> tuple[Vector, Matrix]:
    mean1, mean2, square1, square2 = moments.T
    v1, v2 = square1 - mean1**2, square2 - mean2**2
    return np.log(v1 / v2), np.stack([-2 * mean1 / v1, 2 * mean2 / v2, 1 / v1, -1 / v2], axis=-1)


def _sharpe_difference(moments: Matrix) -> tuple[Vector, Matrix]:
    mean1, mean2, square1, square2 = moments.T
    sd1, sd2 = np.sqrt(square1 - mean1**2), np.sqrt(square2 - mean2**2)
    gradient = [square1 / sd1**3, -square2 / sd2**3, -mean1 / (2 * sd1**3), mean2 / (2 * sd2**3)]
    return mean1 / sd1 - mean2 / sd2, np.stack(gradient, axis=-1)


def _p_value(first: Vector, second: Vector, statistic: Statistic, seed: int) -> float:
    n_months = len(first)
    if n_months < MIN_MONTHS or not (first.std() > 0 and second.std() > 0):
        return float("nan")
    # The kernel's bandwidth mixes first and second moments, so it would depend on the unit.
    pair = np.column_stack([first, second]) / np.sqrt((first.var() + second.var()) / 2)
    if np.abs(pair[:, 0] - pair[:, 1]).max() < 1e-9:
        return 1.0
    series = np.column_stack([pair, pair**2])
    moments = series.mean(axis=0)
    difference, gradient = statistic(moments)
    variance = gradient @ _long_run_covariance(series - moments) @ gradient / n_months

    block_means = np.mean([np.roll(series, -shift, axis=0) for shift in range(BLOCK)], axis=0)
    blocks = block_means[np.random.default_rng(seed).integers(n_months, size=(RESAMPLES, n_months // BLOCK))]
    resampled_moments = blocks.mean(axis=1)
    # A resample of a mostly flat series can have no variance; it then counts against rejection.
    with np.errstate(divide="ignore", invalid="ignore"):
        differences, gradients = statistic(resampled_moments)
        projected = np.einsum("rbk,rk->rb", blocks - resampled_moments[:, None], gradients)
        variances = BLOCK * (projected**2).mean(axis=1) / (n_months - 4)
        less_extreme = (differences - difference) ** 2 / variances < difference**2 / variance
    return (1 + RESAMPLES - int(less_extreme.sum())) / (RESAMPLES + 1)


def _long_run_covariance(u: Matrix) -> Matrix:
    """Andrews and Monahan's estimate: a VAR(1) takes out most autocorrelation, a Parzen kernel the rest."""
    n_months, n_series = u.shape
    coefficients = np.linalg.lstsq(u[:-1], u[1:], rcond=None)[0].T
    left, singular, right = np.linalg.svd(coefficients)
    coefficients = (left * np.minimum(singular, 0.97)) @ right
    residuals = u[1:] - u[:-1] @ coefficients.T

    bandwidth = _parzen_bandwidth(residuals)
    covariance = residuals.T @ residuals
    for lag in range(1, min(int(bandwidth) + 1, len(residuals))):
        x = lag / bandwidth
        kernel = 1 - 6 * x**2 + 6 * x**3 if x <= 0.5 else 2 * (1 - x) ** 3
        lagged = residuals[lag:].T @ residuals[:-lag]
        covariance += kernel * (lagged + lagged.T)
    recolour = np.linalg.inv(np.eye(n_series) - coefficients)
    long_run: Matrix = recolour @ covariance @ recolour.T * (n_months / (n_months - 4) / len(residuals))
    return long_run


def _parzen_bandwidth(residuals: Matrix) -> float:
    """Andrews's (1991) rule, from an AR(1) fit to each series."""
    earlier, later = residuals[:-1], residuals[1:]
    rho = (earlier * later).sum(axis=0) / (earlier**2).sum(axis=0)
    noise = ((later - rho * earlier) ** 2).mean(axis=0)
    alpha = (4 * rho**2 * noise**2 / (1 - rho) ** 8).sum() / (noise**2 / (1 - rho) ** 4).sum()
    return float(2.6614 * (alpha * len(residuals)) ** 0.2)

"""Ledoit and Wolf's linear shrinkage: Σ = aT + (1 − a)S, for five targets T.

The intensity is a = clip((π − ρ) / (m ‖S − T‖²), 0, 1). π is the sampling variance of S's entries
and ρ the part of it that T shares. Each is reduced to sums that need no n × n matrix.
"""

import numpy as np

from erse_engine.errors import EstimatorUnavailable
from erse_engine.estimators.basis import Basis
from erse_engine.estimators.covariance_estimate import Estimate, Spike, from_eigenvalues, from_factors
from erse_engine.estimators.sample import sample
from erse_engine.estimators.window import Window


def one_parameter(window: Window) -> Estimate:
    """`lin1p`: T has the mean variance on its diagonal and zeros off it."""
    distance = window.squared_covariances + _spread_of_variances(window)
    a = _intensity(window, _pi_diagonal(window) + _pi_off_diagonal(window), distance)
    return _blend(window, window.covariance, a, float(window.variances.mean()))


def two_parameters(window: Window) -> Estimate:
    """`lin2p`: T has the mean variance on its diagonal and the mean covariance off it."""
    n, m, y = window.n_assets, window.degrees_of_freedom, window.demeaned
    if n == 1:
        return sample(window)
    n_pairs = n * (n - 1)
    cross_products = y.sum(axis=1) ** 2 - np.einsum("ti,ti->t", y, y)
    mean_covariance = float(cross_products.sum()) / (m * n_pairs)
    rho = (sum(window.fourth_moments) - float(window.variances.sum()) ** 2) / n
    rho += float(cross_products @ cross_products) / (m * n_pairs) - n_pairs * mean_covariance**2
    distance = window.squared_covariances - n_pairs * mean_covariance**2 + _spread_of_variances(window)
    a = _intensity(window, _pi_diagonal(window) + _pi_off_diagonal(window) - rho, distance)
    floor = float(window.variances.mean()) - mean_covariance
    return _blend(window, window.covariance, a, floor, Spike(np.ones(n), a * mean_covariance))


def diagonal(window: Window) -> Estimate:
    """`lind`: T keeps the variances and has zeros off its diagonal."""
    a = _intensity(window, _pi_off_diagonal(window), window.squared_covariances)
    return _blend(window, window.correlation, a, 1.0)


def constant_correlation(window: Window) -> Estimate:
    """`linc`: T keeps the variances and gives all pairs the mean correlation."""
    n, m, y, sigma = window.n_assets, window.degrees_of_freedom, window.demeaned, window.volatilities
    if n <= 2:
        return sample(window)
    totals = window.standardized.sum(axis=1)
    mean_correlation = (float(totals @ totals) - n) / (n * (n - 1))
    scaled = y * sigma
    overlap = window.sum_over_pairs(scaled, scaled) / m
    rho = mean_correlation * (window.sum_over_pairs(y * y * y / sigma, scaled) / m - overlap)
    distance = window.squared_covariances - 2 * mean_correlation * overlap
    distance += mean_correlation**2 * window.sum_over_pairs(window.variances, window.variances)
    a = _intensity(window, _pi_off_diagonal(window) - rho, distance)
    return _blend(window, window.correlation, a, 1 - mean_correlation, Spike(sigma, a * mean_correlation))


def market(window: Window) -> Estimate:
    """`linm`: T keeps the variances and has the covariances of one factor, the mean of all assets.

    Off the diagonal S − T is the covariance of the factor's residuals e, and the terms of π − ρ
    combine to Σₜ yₜᵢyₜⱼeₜᵢeₜⱼ / m − Sᵢⱼ(S − T)ᵢⱼ. This form has no large terms that cancel.
    """
    m, y = window.degrees_of_freedom, window.demeaned
    factor = y.mean(axis=1)
    factor_variance = float(factor @ factor) / m
    if not factor_variance > 1e-20 * window.variances.mean():
        raise EstimatorUnavailable("the assets cancel each other, so their mean is no market factor")
    betas = factor @ y / (m * factor_variance)
    residuals = y - np.outer(factor, betas)
    distance = window.sum_of_squared_covariances(residuals)
    products, loaded = y * residuals, betas * residuals
    excess = window.sum_over_pairs(products, products) - factor_variance * window.sum_over_pairs(
        loaded, loaded
    )
    a = _intensity(window, excess / m - distance, distance)
    if a == 0:
        return _unshrunk(window)
    residual_variances = np.einsum("ti,ti->i", residuals, residuals) / m
    basis = window.correlation
    return from_factors(
        basis, (1 - a) * basis.eigenvalues, a * residual_variances, Spike(betas, a * factor_variance)
    )


def _pi_diagonal(window: Window) -> float:
    return window.fourth_moments[0] - float(window.variances @ window.variances)


def _pi_off_diagonal(window: Window) -> float:
    return window.fourth_moments[1] - window.squared_covariances


def _spread_of_variances(window: Window) -> float:
    return float(window.variances.var()) * window.n_assets


def _intensity(window: Window, pi_less_rho: float, distance: float) -> float:
    if distance <= 0:
        return 0.0
    return min(max(pi_less_rho / (window.degrees_of_freedom * distance), 0.0), 1.0)


def _blend(window: Window, basis: Basis, a: float, floor: float, spike: Spike | None = None) -> Estimate:
    """The estimate for a target that is floor · I in this basis, plus a spike already scaled by a."""
    if a == 0:
        return _unshrunk(window)
    return from_eigenvalues(basis, (1 - a) * basis.eigenvalues + a * floor, a * floor, spike)


def _unshrunk(window: Window) -> Estimate:
    try:
        return sample(window)
    except EstimatorUnavailable as error:
        raise EstimatorUnavailable(
            f"its intensity is 0, which leaves the sample covariance: {error}"
        ) from None

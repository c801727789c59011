"""The Bayesian regression of young assets on the seasoned assets' leading principal components.

docs/young-assets.md has the definition, in the order of the steps here.
"""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Matrix, Vector
from erse_engine.estimators.components import Components, Observations

# New listings tend to be volatile, so a variance is shrunk towards this quantile of the seasoned assets'.
PRIOR_QUANTILE = 0.75
# The priors on the residuals' size and on their correlation count as this many months.
PRIOR_MONTHS = 6
# The priors come from the seasoned assets and one unknown asset, so that a few similar assets do not make them
# certain. These are the variance of its log variance, and the share of its variance that is residual.
UNKNOWN_SPREAD, UNKNOWN_RESIDUAL = 2.0, 0.5
# An optimizer seeks out errors in the exposures, so their variance is added to the residual's this many times.
CAUTION = 2


@dataclass(frozen=True, eq=False)
class Regression:
    """Young assets' `exposures` (assets × components), their residuals' variances, and one correlation for all."""

    exposures: Matrix
    residual_variances: Vector
    residual_correlation: float


@dataclass(frozen=True, eq=False)
class _Prior:
    """Of a standardized return: its exposures' `mean`, their `precision` per unit of residual variance, and that."""

    mean: Vector
    precision: Matrix
    residual_share: float


def regress(components: Components, observed: Observations) -> Regression:
    months = observed.weights.sum(axis=0)
    volatilities = np.sqrt(_variances(components, observed, months))
    # Weighted least squares: a row counts for less when the seasoned assets' residuals were large in it.
    weights = observed.weights / observed.residual_levels[:, None]
    standardized, prior = observed.young / volatilities, _prior(components)
    exposures, uncertainty = _posterior(prior, observed.components, standardized, weights)

    residuals = (standardized - observed.components @ exposures.T) * np.sqrt(weights)
    surprises = exposures - prior.mean
    squares = np.einsum("ti,ti->i", residuals, residuals)
    squares += np.einsum("ik,ik->i", surprises @ prior.precision, surprises)
    shares = (PRIOR_MONTHS * prior.residual_share + squares) / (PRIOR_MONTHS + months)
    shares *= 1 + CAUTION * uncertainty
    correlation = _mean_correlation(residuals / np.sqrt(shares), np.count_nonzero(weights, axis=1))
    return Regression(exposures * volatilities[:, None], shares * volatilities**2, correlation)


def _variances(components: Components, observed: Observations, months: Vector) -> Vector:
    """What each young asset's variance would have been over the whole window."""
    logs = 2 * np.log(components.volatilities)
    spread = float(logs.var()) + UNKNOWN_SPREAD / len(logs)
    # What an asset has in common with the seasoned ones cancels in the ratio to their level, so it adds no noise.
    noise = 2 * (1 - (1 - components.residual_share) ** 2)
    prior_months = 1 + noise / spread
    # np.quantile would take a tenth of the whole regression's time.
    prior = np.exp(np.interp(PRIOR_QUANTILE * (len(logs) - 1), np.arange(len(logs)), np.sort(logs)))
    # One usual month is added, since a single month's level can be near 0.
    levels = (observed.total_levels @ observed.weights + 1) / (months + 1)
    squares = np.einsum("ti,ti,ti->i", observed.weights, observed.young, observed.young)
    variances: Vector = (prior_months * prior + squares / levels) / (prior_months + months)
    return variances


def _prior(components: Components) -> _Prior:
    loadings = components.loadings
    n, k = loadings.shape
    mean = loadings.sum(axis=0) / (n + 1)
    second_moments = (loadings.T @ loadings + (1 - UNKNOWN_RESIDUAL) / k * np.eye(k)) / (n + 1)
    share = (n * components.residual_share + UNKNOWN_RESIDUAL) / (n + 1)
    return _Prior(mean, share * np.linalg.inv(second_moments - np.outer(mean, mean)), share)


def _posterior(prior: _Prior, x: Matrix, y: Matrix, weights: Matrix) -> tuple[Matrix, Vector]:
    """The exposures of each column of y to x, and the sum of their variances per unit of residual variance."""
    k = x.shape[1]
    products = (x[:, :, None] * x[:, None, :]).reshape(len(x), k * k)
    covariances = np.linalg.inv((weights.T @ products).reshape(-1, k, k) + prior.precision)
    evidence = (weights * y).T @ x + prior.precision @ prior.mean
    return np.einsum("ijk,ik->ij", covariances, evidence), np.einsum("ikk->i", covariances)


def _mean_correlation(residuals: Matrix, counts: Vector) -> float:
    """From 0 to below 1. Each row has `counts` standardized residuals, and zeros in its gaps."""
    squares, counts = np.einsum("ti,ti->t", residuals, residuals), np.maximum(counts, 1)
    products = float(np.sum((residuals.sum(axis=1) ** 2 - squares) / counts))
    if_identical = float(np.sum(squares * (counts - 1) / counts))
    return max(products, 0.0) / (if_identical + PRIOR_MONTHS * int(residuals.shape[1]))

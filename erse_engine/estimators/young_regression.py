"""The Bayesian regression of young assets on the seasoned assets' leading principal components.

docs/young-assets.md has the definition, in the order of the steps here.
"""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Matrix, Vector
from erse_engine.estimators.components import Components, Observations

# The prior on the share of residual variance counts as this many months.
RESIDUAL_PRIOR_MONTHS = 6
# The priors are those of the seasoned assets and of this many unknown ones, so that a few alike do not decide them.
UNKNOWN_ASSETS = 1
# The variance of an unknown asset's log variance, and the share of its variance that is residual.
UNKNOWN_SPREAD, UNKNOWN_RESIDUAL = 2.0, 0.5
# The uncertainty of the exposures is added to the residual variance this many times.
CAUTION = 2
QUANTILE = 0.75
COMMON = 0.05


@dataclass(frozen=True, eq=False)
class Regression:
    """Young assets' `exposures` (assets × components), and the variances of their residuals."""

    exposures: Matrix
    residual_variances: Vector
    residual_correlation: float


def regress(components: Components, observed: Observations) -> Regression:
    variances = _variances(components, observed)
    volatilities = np.sqrt(variances)
    exposures, residual_shares = _posterior(components, observed, observed.young / volatilities)
    return Regression(exposures * volatilities[:, None], residual_shares * variances, COMMON)


def _variances(components: Components, observed: Observations) -> Vector:
    logs = np.log(components.variances)
    spread = (len(logs) * logs.var() + UNKNOWN_ASSETS * UNKNOWN_SPREAD) / (len(logs) - 1 + UNKNOWN_ASSETS)
    prior_months = 1 + 2 / spread * (1 - (1 - components.residual_share) ** 2)
    prior = np.exp(np.quantile(logs, QUANTILE))
    months = observed.weights.sum(axis=0)
    level = (observed.total_levels @ observed.weights + 1) / (months + 1)
    squares = np.einsum("ti,ti,ti->i", observed.weights, observed.young, observed.young)
    variances: Vector = (prior_months * prior + squares / level) / (prior_months + months)
    return variances


def _posterior(components: Components, observed: Observations, y: Matrix) -> tuple[Matrix, Vector]:
    loadings, f = components.loadings, observed.components
    n, k = loadings.shape
    mean = loadings.sum(axis=0) / (n + UNKNOWN_ASSETS)
    second = loadings.T @ loadings + UNKNOWN_ASSETS * (1 - UNKNOWN_RESIDUAL) / k * np.eye(k)
    share = (n * components.residual_share + UNKNOWN_ASSETS * UNKNOWN_RESIDUAL) / (n + UNKNOWN_ASSETS)
    precision = share * np.linalg.inv(second / (n + UNKNOWN_ASSETS) - np.outer(mean, mean))

    weights = observed.weights / observed.residual_levels[:, None]
    products = (f[:, :, None] * f[:, None, :]).reshape(len(f), -1)
    uncertainty = np.linalg.inv((weights.T @ products).reshape(-1, k, k) + precision)
    weighted = weights * y
    evidence = weighted.T @ f + precision @ mean
    exposures = np.einsum("ijk,ik->ij", uncertainty, evidence)
    squares = np.einsum("ti,ti->i", weighted, y) + mean @ precision @ mean
    squares -= np.einsum("ik,ik->i", exposures, evidence)
    months = observed.weights.sum(axis=0)
    shares = (RESIDUAL_PRIOR_MONTHS * share + squares) / (RESIDUAL_PRIOR_MONTHS + months)
    return exposures, shares * (1 + CAUTION * np.einsum("ikk->i", uncertainty))

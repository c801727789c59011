"""The forecast of next month's variance, for any weights.

A matrix that is good to invert is not good to measure with, so this is no estimator's. It is a mean of the
portfolio's own squared returns, with weights that fall as a power of their age.
"""

import numpy as np

from erse_engine.arrays import Matrix, Vector
from erse_engine.estimators.form import LowRank

MONTHS = 240
AGE_OFFSET, POWER = 4, 1.3


def month_weights(n_months: int) -> Vector:
    """Oldest first."""
    weights: Vector = (np.arange(n_months)[::-1] + float(AGE_OFFSET)) ** -POWER
    return weights / float(weights.sum())


def forecast(history: Matrix) -> LowRank:
    """`history` is months × assets, with NaN in the gaps, and each asset has some returns in it.

    In a gap an asset moves with the mean of the others, by its beta, and has its own risk on top.
    """
    returns = history[-MONTHS:]
    returns = returns[~np.isnan(returns).all(axis=1)]
    weights, missing = month_weights(len(returns)), np.isnan(returns)
    deviations = np.where(missing, 0.0, returns - np.nanmean(returns, axis=0))
    own_risk = np.zeros(returns.shape[1])
    if missing.any():
        common = deviations.sum(axis=1) / (~missing).sum(axis=1)
        betas = common @ deviations / np.maximum(common**2 @ ~missing, 1e-300)
        explained = np.outer(common, betas)
        residuals = np.where(missing, 0.0, deviations - explained)
        own_risk = (weights @ missing) * (weights @ residuals**2) / (weights @ ~missing)
        deviations = np.where(missing, explained, deviations)
    return LowRank(deviations.T, weights, own_risk)

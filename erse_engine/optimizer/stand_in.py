"""The portfolio of estimated assets that behaves most like positions that the estimate does not cover."""

import numpy as np

from erse_engine.arrays import Indices, Vector
from erse_engine.estimators.low_rank import LowRank

# How far the regression may move a weight, as a multiple of an equal share of the positions. A closer fit tracks a
# little better, but flatters the forecast, which rests on the same months.
LEEWAY = 0.5


def stand_in(positions: Vector, included: Indices, forecast: LowRank, usual: Vector) -> Vector:
    """Weights of the `included` assets, from a ridge regression of the `positions`' past returns on theirs.

    The `positions` are over all assets, and the `forecast`'s loadings are all assets' demeaned months. The regression
    starts from the `usual` weights, which sum to 1.
    """
    returns = forecast.loadings[included]
    prior: Vector = positions.sum() * usual
    unexplained = positions @ forecast.loadings - prior @ returns
    noise = np.mean(unexplained**2) + positions**2 @ forecast.diagonal
    if not noise > 0:
        return prior
    prior_variance = (LEEWAY * np.abs(positions).sum() / len(included)) ** 2
    kernel = returns.T @ returns + noise / prior_variance * np.eye(returns.shape[1])
    weights: Vector = prior + returns @ np.linalg.solve(kernel, unexplained)
    return weights

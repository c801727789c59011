"""Gaps in a long history, such as the time before an asset was listed."""

import numpy as np
from numpy.typing import NDArray

from erse_engine.arrays import Matrix, Vector


def fill_gaps(returns: Matrix, observed: NDArray[np.bool_], market: Vector, weights: Vector) -> None:
    """In place, from each asset's regression on the market. It keeps its residual variance. The gaps hold 0."""
    gappy = np.flatnonzero(~observed.all(axis=0))
    y, known = returns.take(gappy, axis=1), observed.take(gappy, axis=1).astype(float)
    moments = weights * market ** np.arange(3)[:, None]
    coverage, *sums = moments @ known
    (mean, product), (market_mean, market_square) = moments[:2] @ y / coverage, sums / coverage
    # Assets that cancel each other leave a market of rounding errors, which must explain nothing.
    betas = (product - mean * market_mean) / (market_square - market_mean**2 + 1e-6)
    fitted = np.outer(market, betas)
    fitted -= market_mean * betas
    y -= mean
    y -= fitted
    y *= known
    y /= np.sqrt(coverage)
    y += fitted
    returns[:, gappy] = y

"""Gaps in a long history, such as the time before an asset was listed."""

import numpy as np
from numpy.typing import NDArray

from erse_engine.arrays import Matrix, Vector


def fill_gaps(returns: Matrix, observed: NDArray[np.bool_], market: Vector, weights: Vector) -> None:
    """In place, from each asset's regression on the market. It keeps its residual variance."""
    gappy = np.flatnonzero(~observed.all(axis=0))
    own_weights = observed[:, gappy] * weights[:, None]
    coverage = own_weights.sum(axis=0)
    own_weights /= coverage
    y = returns[:, gappy] - (own_weights * returns[:, gappy]).sum(axis=0)
    factor = market[:, None] - market @ own_weights
    # Assets that cancel each other leave a market of rounding errors, which must explain nothing.
    betas = (own_weights * factor * y).sum(axis=0) / ((own_weights * factor**2).sum(axis=0) + 1e-6)
    fitted = factor * betas
    returns[:, gappy] = fitted + (y - fitted) * observed[:, gappy] / np.sqrt(coverage)

"""The types of the arrays that the engine passes around."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def as_vector(weights: Mapping[int, float], n_assets: int) -> Vector:
    """Weights by asset number, with 0 for each asset that has none."""
    vector = np.zeros(n_assets)
    vector[list(weights)] = list(weights.values())
    return vector


def widened(values: Matrix, n_more: int) -> Matrix:
    """With NaN for so many more assets, which are the last axis."""
    if not n_more:
        return values
    return np.concatenate([values, np.full((*values.shape[:-1], n_more), np.nan)], axis=-1)

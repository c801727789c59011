"""The largest eigenvalue of a positive definite matrix that is known only by its products.

SciPy's `eigsh` does the same, but its restarts and its overhead per product make it more than twice
as slow here, where condition numbers would then take most of a month's time.
"""

from collections.abc import Callable
from functools import lru_cache
from math import sqrt

import numpy as np
from scipy.linalg.lapack import dstev

from erse_engine.arrays import Vector

# A residual this small, relative to the eigenvalue, bounds its error; the true error is near its square.
TOLERANCE = 5e-9


def largest_eigenvalue(times: Callable[[Vector], Vector], size: int) -> float:
    """Lanczos iteration with full reorthogonalization, which ends within `size` steps."""
    vectors = np.empty((min(size, 64), size))
    vectors[0] = _start(size)
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    next_check = 6
    while True:
        known = vectors[: len(diagonal) + 1]
        product = times(known[-1])
        overlaps = known @ product
        product -= overlaps @ known
        product -= (known @ product) @ known
        diagonal.append(overlaps[-1])
        norm, steps = sqrt(product @ product), len(diagonal)
        exhausted = steps == size or norm <= TOLERANCE * diagonal[0]
        if exhausted or steps == next_check:
            values, ritz_vectors, _ = dstev(diagonal, off_diagonal or [0.0])
            residual = norm * abs(ritz_vectors[-1, -1]) / values[-1]
            if exhausted or residual <= TOLERANCE:
                return float(values[-1])
            # A check costs several steps, so it waits the longer the further there is to go.
            next_check += 2 + int(np.log10(residual / TOLERANCE) * steps / 6)
        off_diagonal.append(norm)
        if steps == len(vectors):
            vectors = np.vstack([vectors, np.empty_like(vectors)])
        np.divide(product, norm, out=vectors[steps])


@lru_cache(maxsize=8)
def _start(size: int) -> Vector:
    """Random, since a pattern such as all ones is orthogonal to the difference of two identical assets."""
    start = np.random.default_rng(0).standard_normal(size)
    return start / sqrt(start @ start)

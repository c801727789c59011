"""The eigenvector rotation shrinkage estimator (Liu and Liu, Algorithms 1 and 2)."""

from bisect import insort
from collections import deque
from math import sqrt
from typing import Any

import numpy as np

from erse_engine.arrays import Indices, Vector
from erse_engine.errors import EstimatorUnavailable
from erse_engine.estimators.basis import Basis
from erse_engine.estimators.covariance_estimate import Estimate, from_eigenvalues
from erse_engine.estimators.window import Window

TOLERANCE = 1e-12
# Below this floor ERSE has done clearly worse than linear shrinkage.
WEAK_FLOOR = 0.1


def erse(window: Window, delta: float) -> Estimate:
    """Σ = D Q diag(λ̂) Qᵀ D, with the sample's volatilities D and correlation eigenvectors Q."""
    return from_eigenvalues(window.correlation, *_shrunk(window, delta))


def floor_of(window: Window, delta: float) -> float | None:
    """The smallest shrunk eigenvalue over the mean of all the sample's but the largest. None without an estimate."""
    basis, n = window.correlation, window.n_assets
    rest = n - float(basis.eigenvalues[-1])
    if rest < 1e-9 * n:
        return None
    try:
        shrunk, null_eigenvalue = _shrunk(window, delta)
    except EstimatorUnavailable:
        return None
    smallest = min(float(shrunk.min()), null_eigenvalue if basis.rank < n else np.inf)
    return smallest * (n - 1) / rest


def _shrunk(window: Window, delta: float) -> tuple[Vector, float]:
    """The estimate and its floor share one rotation."""
    if delta not in window.rotations:
        window.rotations[delta] = shrink_eigenvalues(window.correlation, delta)
    return window.rotations[delta]


def deviation_degrees(correlation: Basis) -> tuple[Vector, float]:
    """T(q) = (1ᵀq)² of each eigenvector (Definition 1), and the total T₀ of the null space."""
    ones = np.ones(correlation.n_assets)
    sums = correlation.project(ones)
    # T₀ = n − ΣT by Proposition 1, but that difference loses all its digits when T₀ is near 0.
    remainder = ones - correlation.expand(sums)
    return sums**2, float(remainder @ remainder)


def shrink_eigenvalues(correlation: Basis, delta: float) -> tuple[Vector, float]:
    """λ̂ for each eigenvector of the basis, and the one eigenvalue λ₀ of its null space.

    Any basis of the null space is a valid set of eigenvectors, and the paper's result depends on
    which is taken. Here all null vectors get the same deviation degree, and then the mean of their
    results, so that the order of the assets does not matter.
    """
    degrees, null_total = deviation_degrees(correlation)
    rank, n_null = correlation.rank, correlation.n_assets - correlation.rank
    if n_null == 0:
        return rotate(correlation.eigenvalues, degrees, delta), 0.0

    null_degree = null_total / n_null
    if null_degree >= delta - TOLERANCE:
        raise EstimatorUnavailable(
            f"the correlation matrix has rank {rank} for {correlation.n_assets} assets, and its null space "
            f"already has deviation degree {null_degree:.3g}, not below delta = {delta:g}; a zero "
            "eigenvalue stays, so there is no minimum-variance portfolio"
        )
    shrunk = rotate(
        np.append(correlation.eigenvalues, np.zeros(n_null)),
        np.append(degrees, np.full(n_null, null_degree)),
        delta,
    )
    return shrunk[:rank], float(shrunk[rank:].mean())


def rotate(eigenvalues: Vector, degrees: Vector, delta: float) -> Vector:
    """The loop of Algorithm 2: λ̂ᵢ = q̂ᵢᵀRq̂ᵢ once every deviation degree has reached delta.

    The vectors still in play mix disjoint sets of eigenvectors, so a rotation changes only two pairs
    of numbers (λ, s), where s = |1ᵀq|, and no vector has to be touched.
    """
    shrunk, order = eigenvalues.copy(), np.argsort(degrees, kind="stable")
    n_lifted, leading_degree = _lift_by_the_leader(shrunk, degrees, order, delta)
    *waiting, donor = order[n_lifted:].tolist()
    in_play = deque(zip(np.sqrt(degrees[waiting]).tolist(), waiting, strict=True))

    b = sqrt(leading_degree)
    while in_play:
        a, weak = in_play.popleft()
        if a * a >= delta - TOLERANCE:
            break
        # a² + b² is kept (Proposition 4), and the eigenvalues move together by sin²θ of their gap (5).
        b_after = sqrt(a * a + b * b - delta)
        moved = _squared_sine(a, b, b_after, delta) * (shrunk[donor] - shrunk[weak])
        shrunk[weak] += moved
        shrunk[donor] -= moved
        b = b_after
        if in_play and b < in_play[-1][0]:
            insort(in_play, (b, donor))
            b, donor = in_play.pop()
    return shrunk


def _squared_sine(a: Any, b: Any, b_after: Any, delta: float) -> Any:
    """Algorithm 1: sin²θ of the smallest angle θ that lifts a² to delta. For numbers or arrays."""
    return ((b * sqrt(delta) - a * b_after) / (a * a + b * b)) ** 2


def _lift_by_the_leader(
    eigenvalues: Vector, degrees: Vector, order: Indices, delta: float
) -> tuple[int, float]:
    """The first steps of the same loop, at once and in place: those after which the donor is still the largest.

    With positive correlations that is nearly all of them. Gives their number and the donor's new degree.
    """
    leader, others = order[-1], order[:-1]
    b_squared = degrees[leader] - np.append(0, np.cumsum(delta - degrees[others]))
    still_largest = b_squared[1:] >= degrees[others].max(initial=delta)
    weak = others[np.logical_and.accumulate(still_largest & (degrees[others] < delta - TOLERANCE))]
    b = np.sqrt(b_squared[: len(weak) + 1])
    shares = _squared_sine(np.sqrt(degrees[weak]), b[:-1], b[1:], delta)
    # The donor's eigenvalue follows λ ← (1 − sin²θ) λ + sin²θ λ_weak, which running products solve.
    kept = np.cumprod(np.append(1, 1 - shares))
    donor = kept * np.cumsum(np.append(eigenvalues[leader], shares * eigenvalues[weak] / kept[1:]))
    eigenvalues[weak] += shares * (donor[:-1] - eigenvalues[weak])
    eigenvalues[leader] = donor[-1]
    return len(weak), float(b_squared[len(weak)])

"""The eigenvector rotation shrinkage estimator (Liu and Liu, Algorithms 1 and 2)."""

from bisect import insort
from collections import deque
from math import sqrt

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.errors import EstimatorUnavailable
from erse_engine.estimators.basis import Basis
from erse_engine.estimators.estimate import Estimate, from_eigenvalues
from erse_engine.estimators.window import Window

TOLERANCE = 1e-12


def erse(window: Window, delta: float) -> Estimate:
    """Σ = D Q diag(λ̂) Qᵀ D, with the sample's volatilities D and correlation eigenvectors Q."""
    return from_eigenvalues(window.correlation, *shrink_eigenvalues(window.correlation, delta))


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
    shrunk = eigenvalues.tolist()
    order = np.argsort(degrees, kind="stable")
    in_play = deque(zip(np.sqrt(degrees[order]).tolist(), order.tolist(), strict=True))
    root_delta, threshold = sqrt(delta), delta - TOLERANCE

    b, donor = in_play.pop()
    while in_play:
        a, weak = in_play.popleft()
        if a * a >= threshold:
            break
        # Algorithm 1: the smallest angle θ that lifts a² to delta. a² + b² is kept (Proposition 4).
        total = a * a + b * b
        b_after = sqrt(total - delta)
        sine = (b * root_delta - a * b_after) / total
        # Proposition 5: the two eigenvalues move towards each other by sin²θ of their distance.
        moved = sine * sine * (shrunk[donor] - shrunk[weak])
        shrunk[weak] += moved
        shrunk[donor] -= moved
        b = b_after
        if in_play and b < in_play[-1][0]:
            insort(in_play, (b, donor))
            b, donor = in_play.pop()
    return np.array(shrunk)

"""Ledoit and Wolf's nonlinear shrinkage (2022): the eigenvectors of S with new eigenvalues."""

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.estimators.basis import Basis
from erse_engine.estimators.covariance_estimate import Estimate, from_eigenvalues
from erse_engine.estimators.sample import require_more_months_than_assets, require_rank
from erse_engine.estimators.window import Window


def quadratic_inverse(window: Window) -> Estimate:
    """`qis`, rescaled to the trace of S. It is very ill-conditioned near n = m; that is the method."""
    return quadratic_inverse_of(window.covariance, window.degrees_of_freedom)


def quadratic_inverse_of(basis: Basis, degrees_of_freedom: int) -> Estimate:
    n = basis.n_assets
    eigenvalues, _ = _shrink(basis, degrees_of_freedom)
    null_eigenvalue = 0.0
    if n > degrees_of_freedom:
        null_eigenvalue = 1 / ((n / degrees_of_freedom - 1) * float(np.mean(1 / basis.eigenvalues)))
    to_trace = float(basis.eigenvalues.sum() / (eigenvalues.sum() + (n - basis.rank) * null_eigenvalue))
    return from_eigenvalues(basis, eigenvalues * to_trace, null_eigenvalue * to_trace)


def linear_inverse(window: Window) -> Estimate:
    """`lis`."""
    require_more_months_than_assets(window)
    _, linear = _shrink(window.covariance, window.degrees_of_freedom)
    return from_eigenvalues(window.covariance, linear)


def geometric_inverse(window: Window) -> Estimate:
    """`gis`: the geometric mean of the two."""
    require_more_months_than_assets(window)
    quadratic, linear = _shrink(window.covariance, window.degrees_of_freedom)
    return from_eigenvalues(window.covariance, np.sqrt(quadratic * linear))


def _shrink(basis: Basis, m: int) -> tuple[Vector, Vector]:
    """The quadratic-inverse and the linear-inverse eigenvalues. The latter hold for n ≤ m only."""
    n = basis.n_assets
    require_rank(basis, min(n, m))
    c = n / m
    h = min(c**2, c**-2) ** 0.35 / n**0.35
    z = 1 / basis.eigenvalues
    gaps = 1 - z[:, None] / z
    kernel = 1 / (gaps * gaps + h * h)
    theta = (gaps * kernel).mean(axis=1)
    amplitude = theta**2 + (h * kernel.mean(axis=1)) ** 2
    if n <= m:
        quadratic = 1 / (z * ((1 - c) ** 2 + 2 * c * (1 - c) * theta + c**2 * amplitude))
    else:
        quadratic = 1 / (z * amplitude)
    return quadratic, 1 / np.maximum(z * (1 - c + 2 * c * theta), z.min())

"""Eigendecompositions of xᵀx, taken from the smaller Gram matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from erse_engine.arrays import Indices, Matrix, Vector

# A Gram matrix squares the condition number. Below this ratio of its extreme eigenvalues it would
# cost more than seven digits, and the slower SVD takes over.
GRAM_LIMIT = 1e-7
# Singular values below this share of the largest count as zero.
RANK_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Basis:
    """The nonzero eigenvalues (r, ascending) and orthonormal eigenvectors Q (n × r) of a sample matrix.

    Q is `mixing` itself, or `data.T @ mixing` when there are more assets than months. Weights need
    only products with Q, so it is multiplied out on request alone. `scale` (n) turns Q into the
    basis B = diag(scale) Q of a covariance; None means 1. `name` is unique within a window.
    """

    name: str
    eigenvalues: Vector
    scale: Vector | None
    mixing: Matrix
    data: Matrix | None

    @property
    def rank(self) -> int:
        return len(self.eigenvalues)

    @property
    def n_assets(self) -> int:
        return len(self.mixing) if self.data is None else int(self.data.shape[1])

    def project(self, x: Matrix) -> Matrix:
        """x Q, for one vector or for rows of vectors."""
        return (x if self.data is None else x @ self.data.T) @ self.mixing

    def expand(self, coordinates: Matrix) -> Matrix:
        """coordinates Qᵀ, for one vector or for rows of vectors."""
        mixed = coordinates @ self.mixing.T
        return mixed if self.data is None else mixed @ self.data

    def times(self, x: Matrix, factors: Vector) -> Matrix:
        """x B diag(factors) Bᵀ, for one vector or for rows of vectors."""
        # Multiplying B out pays for the dozens of single vectors of a condition number, but not for a few rows.
        if x.ndim == 1:
            return self.loadings @ (factors * (x @ self.loadings))
        scale = 1.0 if self.scale is None else self.scale
        return self.expand(self.project(x * scale) * factors) * scale

    @cached_property
    def loadings(self) -> Matrix:
        """B = diag(scale) Q, n × r."""
        vectors = self.mixing if self.data is None else self.data.T @ self.mixing
        return np.ascontiguousarray(vectors if self.scale is None else vectors * self.scale[:, None])


@dataclass(frozen=True, eq=False)
class Loadings:
    """A basis B that is no set of eigenvectors."""

    name: str
    loadings: Matrix

    def times(self, x: Matrix, factors: Vector) -> Matrix:
        return (x @ self.loadings * factors) @ self.loadings.T


@dataclass(frozen=True, eq=False)
class Padded:
    """The `basis` of some of `n_assets`, which have the given `rows`. The other assets' loadings are 0."""

    basis: "Basis | Loadings | Padded"
    rows: Indices
    n_assets: int

    @property
    def name(self) -> str:
        return self.basis.name

    @cached_property
    def loadings(self) -> Matrix:
        return self.pad(self.basis.loadings)

    def times(self, x: Matrix, factors: Vector) -> Matrix:
        return self.pad(self.basis.times(x.take(self.rows, axis=-1), factors).T).T

    def pad(self, values: Matrix) -> Matrix:
        """A vector or a matrix with a row for each asset of `basis`, as one with a row for every asset."""
        padded = np.zeros((self.n_assets, *values.shape[1:]))
        padded[self.rows] = values
        return padded


def decompose(name: str, x: Matrix, scale: Vector | None) -> Basis:
    """Decompose xᵀx, where x is months × assets and has lost one rank to demeaning."""
    n_months, n_assets = x.shape
    rank = min(n_assets, n_months - 1)
    wide = n_assets > n_months
    eigenvalues, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
    eigenvalues, vectors = eigenvalues[-rank:], vectors[:, -rank:]
    if eigenvalues[0] > GRAM_LIMIT * eigenvalues[-1]:
        if wide:
            return Basis(name, eigenvalues, scale, vectors / np.sqrt(eigenvalues), x)
        return Basis(name, eigenvalues, scale, np.ascontiguousarray(vectors), None)

    _, singular, right = np.linalg.svd(x, full_matrices=False)
    rank = min(rank, int(np.count_nonzero(singular > RANK_TOLERANCE * singular[0])))
    return Basis(name, singular[:rank][::-1] ** 2, scale, right[:rank][::-1].T.copy(), None)

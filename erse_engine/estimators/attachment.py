"""One estimate for all assets, from the seasoned assets' and from the young ones' distribution given those."""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Indices, Matrix, Vector
from erse_engine.estimators.basis import Padded
from erse_engine.estimators.covariance_estimate import Attached, Estimate, Operator, Spike


@dataclass(frozen=True, eq=False)
class Conditional:
    """Young returns y = E (P s + N u) + e, given the seasoned returns s.

    E are the `exposures` (young assets × k) and P the `portfolios` (k × seasoned assets). The shocks u and e are
    independent of s and of each other. u has variance 1 and the loadings N, `shocks`, and e has `own_variances`.
    """

    exposures: Matrix
    portfolios: Matrix
    shocks: Matrix
    own_variances: Vector


def attach(seasoned: Estimate, young: Conditional, basis: Padded, young_rows: Indices) -> Estimate:
    """`basis` is the seasoned estimate's among all assets, of which the young ones have the `young_rows`."""
    diagonal = basis.pad(seasoned.diagonal)
    diagonal[young_rows] = young.own_variances
    spike = seasoned.spike and Spike(basis.pad(seasoned.spike.vector), seasoned.spike.weight)
    inverse = _block_inverse(seasoned.inverse, young, basis, young_rows)
    attached = _attached(seasoned, young, basis, young_rows)
    return Estimate(basis, seasoned.factors, diagonal, spike, inverse, attached=attached)


def _attached(seasoned: Estimate, young: Conditional, basis: Padded, young_rows: Indices) -> Attached:
    """The cross block Σ Pᵀ Eᵀ and the young block E C Eᵀ, with C = P Σ Pᵀ + N Nᵀ.

    They are U Vᵀ + V Uᵀ for U = (Σ Pᵀ; E C / 2) and V = (0; E), which is a difference of squares.
    """
    covariances = seasoned.times(young.portfolios)
    among_factors = covariances @ young.portfolios.T + young.shocks @ young.shocks.T
    # Factors of variance 1 give U and V the size of volatilities, so that the difference loses no digits.
    volatilities = np.sqrt(among_factors.diagonal())
    u = basis.pad(covariances.T / volatilities)
    u[young_rows] = young.exposures @ among_factors / (2 * volatilities)
    v = np.zeros(u.shape)
    v[young_rows] = young.exposures * volatilities
    return Attached(np.hstack([u + v, u - v]), np.repeat([0.5, -0.5], len(volatilities)))


def _block_inverse(
    seasoned_inverse: Operator, young: Conditional, basis: Padded, young_rows: Indices
) -> Operator:
    """The seasoned returns s and the residuals y − E P s are uncorrelated, so each adds its own inverse.

    By Woodbury's identity the residuals' term is D⁻¹ + W M Wᵀ, where D has the own variances and W the columns
    (Pᵀ; 0) and (0; D⁻¹E). It is multiplied out once, since a condition number takes dozens of products.
    """
    k = len(young.portfolios)
    precisions, sides = np.zeros(basis.n_assets), np.zeros((2 * k, basis.n_assets))
    precisions[young_rows] = 1 / young.own_variances
    scaled = young.exposures.T / young.own_variances
    sides[:k, basis.rows], sides[k:, young_rows] = young.portfolios, scaled
    weighted = _middle(scaled @ young.exposures, young.shocks) @ sides

    def inverse(x: Matrix) -> Matrix:
        solved: Matrix = precisions * x + (x @ sides.T) @ weighted
        solved.T[basis.rows] += seasoned_inverse(x.take(basis.rows, axis=-1)).T
        return solved

    return inverse


def _middle(gram: Matrix, shocks: Matrix) -> Matrix:
    """M, from the `gram` matrix H = EᵀD⁻¹E and the `shocks` N. With K = N (I + NᵀHN)⁻¹ Nᵀ and R = I − HK, it has the
    blocks RH, −R, −Rᵀ and −K."""
    shared = shocks @ np.linalg.solve(np.eye(shocks.shape[1]) + shocks.T @ gram @ shocks, shocks.T)
    rest = np.eye(len(gram)) - gram @ shared
    return np.vstack([np.hstack([rest @ gram, -rest]), np.hstack([-rest.T, -shared])])

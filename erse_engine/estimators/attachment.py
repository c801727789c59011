"""One estimate for all assets, from the seasoned assets' and from the young ones' distribution given those."""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Indices, Matrix, Vector
from erse_engine.estimators.basis import Padded
from erse_engine.estimators.covariance_estimate import Attached, Estimate, Operator, Spike


@dataclass(frozen=True, eq=False)
class Conditional:
    """Young returns y = E P s + G u + e, given the seasoned returns s.

    E are the `exposures` (young assets × k) and P the `portfolios` (k × seasoned assets). u and e are independent
    of s and of each other. u are common shocks of variance 1, with the loadings G, `shocks`. e has `own_variances`.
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
    """The cross block Σ Pᵀ Eᵀ, and the young block E C Eᵀ + G Gᵀ with C = P Σ Pᵀ.

    All but G Gᵀ is U Vᵀ + V Uᵀ for U = (Σ Pᵀ; E C / 2) and V = (0; E), which is a difference of squares.
    """
    covariances = seasoned.times(young.portfolios)
    among_portfolios = covariances @ young.portfolios.T
    # Portfolios of variance 1 give U and V the size of volatilities, so that the difference loses no digits.
    # One of variance 0 hedges an asset that is uncorrelated with all others.
    volatilities = np.sqrt(np.where(among_portfolios.diagonal() > 0, among_portfolios.diagonal(), 1))
    u = basis.pad(covariances.T / volatilities)
    u[young_rows] = young.exposures @ among_portfolios / (2 * volatilities)
    v, shocks = np.zeros(u.shape), np.zeros((basis.n_assets, young.shocks.shape[1]))
    v[young_rows], shocks[young_rows] = young.exposures * volatilities, young.shocks
    factors = np.repeat([0.5, -0.5, 1.0], [u.shape[1], u.shape[1], shocks.shape[1]])
    return Attached(np.hstack([u + v, u - v, shocks]), factors)


def _block_inverse(
    seasoned_inverse: Operator, young: Conditional, basis: Padded, young_rows: Indices
) -> Operator:
    """The seasoned returns s and the residuals y − E P s are uncorrelated, so each adds its own inverse.

    With the residuals' covariance Ψ = D + G Gᵀ, their term has the blocks PᵀEᵀΨ⁻¹EP, −PᵀEᵀΨ⁻¹ and Ψ⁻¹. It is
    multiplied out once as D⁻¹ + leftᵀ right, since a condition number takes dozens of products.
    """
    scaled = young.shocks.T / young.own_variances
    # Woodbury's identity: Ψ⁻¹ = D⁻¹ − scaledᵀ shared.
    shared = np.linalg.inv(np.eye(len(scaled)) + scaled @ young.shocks) @ scaled
    solved_exposures = young.exposures.T / young.own_variances - young.exposures.T @ scaled.T @ shared

    k, precisions = len(young.portfolios), np.zeros(basis.n_assets)
    precisions[young_rows] = 1 / young.own_variances
    left, right = np.zeros((2, 2 * k + len(scaled), basis.n_assets))
    left[:k, basis.rows], left[k:, young_rows] = young.portfolios, np.vstack([solved_exposures, scaled])
    hedged = solved_exposures @ young.exposures @ young.portfolios
    right[: 2 * k, basis.rows] = np.vstack([hedged, -young.portfolios])
    right[:k, young_rows], right[2 * k :, young_rows] = -solved_exposures, -shared

    def inverse(x: Matrix) -> Matrix:
        solved: Matrix = precisions * x + (x @ left.T) @ right
        solved.T[basis.rows] += seasoned_inverse(x.take(basis.rows, axis=-1)).T
        return solved

    return inverse

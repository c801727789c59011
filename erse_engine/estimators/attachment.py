"""One estimate for all assets, from the seasoned assets' and from the young ones' distribution given those."""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Indices, Matrix, Vector
from erse_engine.estimators.basis import Padded
from erse_engine.estimators.covariance_estimate import Attached, Estimate, Operator, Spike, woodbury_inverse
from erse_engine.estimators.low_rank import LowRank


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
    inverse = _block_inverse(seasoned.inverse, young, basis.rows, young_rows)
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
    seasoned_inverse: Operator, young: Conditional, seasoned_rows: Indices, young_rows: Indices
) -> Operator:
    """The seasoned returns and the residuals y − E P s are uncorrelated, so each has its own inverse."""
    exposures, portfolios = young.exposures, young.portfolios
    residuals = LowRank(exposures @ young.shocks, np.ones(young.shocks.shape[1]), young.own_variances)
    residual_inverse = woodbury_inverse(residuals)

    def inverse(x: Matrix) -> Matrix:
        of_seasoned = seasoned_inverse(x.take(seasoned_rows, axis=-1))
        of_young = residual_inverse(
            x.take(young_rows, axis=-1) - x.take(seasoned_rows, axis=-1) @ portfolios.T @ exposures.T
        )
        solved = np.empty(x.shape)
        solved.T[seasoned_rows] = (of_seasoned - of_young @ exposures @ portfolios).T
        solved.T[young_rows] = of_young.T
        return solved

    return inverse

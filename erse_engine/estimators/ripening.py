"""The phase-in by which a young asset's covariances become the estimator's own before the asset is seasoned."""

import numpy as np

from erse_engine.arrays import Indices, Vector
from erse_engine.estimators.attachment import Conditional
from erse_engine.estimators.covariance_estimate import Estimate

# The phase-in lasts this share of the window.
RAMP_SHARE = 0.2
# Bounds the loadings that are stored for each month, of which each ripening asset adds three.
MAX_RIPENING = 100


def ripeness(months_lacking: Indices, n_months: int) -> Vector:
    """From 0 to below 1, for young assets that lack so many months, at least 1, to be seasoned."""
    ramp = RAMP_SHARE * n_months
    if len(months_lacking) > MAX_RIPENING:
        ramp = min(ramp, float(np.sort(months_lacking)[MAX_RIPENING]))
    shares: Vector = np.maximum(1 - months_lacking / ramp, 0)
    return shares


def phased_in(young: Conditional, joint: Estimate, shares: Vector) -> Conditional:
    """Blend in the distribution that `joint` gives the ripening assets, given the seasoned ones.

    `shares` are each young asset's ripeness. `joint` has the seasoned assets, and then those with a share above 0.
    """
    ripening, n_seasoned = np.flatnonzero(shares), young.portfolios.shape[1]
    precision = joint.inverse(np.eye(len(ripening), len(joint.diagonal), n_seasoned))
    # The conditional covariance is root rootᵀ, and `hedges` are the regression's coefficients on the seasoned assets.
    root = np.linalg.inv(np.linalg.cholesky(precision[:, n_seasoned:])).T
    hedges = -root @ (root.T @ precision[:, :n_seasoned])

    exposures, shocks = np.zeros((2, len(shares), len(ripening)))
    exposures[ripening], shocks[ripening] = np.diag(shares[ripening]), np.sqrt(shares[ripening, None]) * root
    return Conditional(
        np.hstack([young.exposures * (1 - shares[:, None]), exposures]),
        np.vstack([young.portfolios, hedges]),
        np.hstack([young.shocks * np.sqrt(1 - shares[:, None]), shocks]),
        young.own_variances * (1 - shares),
    )

"""The sample covariance matrix."""

from erse_engine.errors import EstimatorUnavailable
from erse_engine.estimators.basis import Basis
from erse_engine.estimators.covariance_estimate import Estimate, from_eigenvalues
from erse_engine.estimators.window import Window


def sample(window: Window) -> Estimate:
    require_more_months_than_assets(window)
    # S = D R D. Unlike S's own eigenvalues, R's are accurate however far apart the variances are.
    require_rank(window.correlation, window.n_assets)
    return from_eigenvalues(window.correlation, window.correlation.eigenvalues)


def require_more_months_than_assets(window: Window) -> None:
    if window.n_assets > window.degrees_of_freedom:
        raise EstimatorUnavailable(
            f"needs more months than assets, and the window has {window.n_months} months "
            f"for {window.n_assets} assets"
        )


def require_rank(basis: Basis, rank: int) -> None:
    if basis.rank < rank:
        raise EstimatorUnavailable(
            f"the sample {basis.name} matrix has rank {basis.rank} where {rank} is needed: some assets "
            "are copies or combinations of others"
            + (", or their variances are too far apart" if basis.scale is None else "")
        )

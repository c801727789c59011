"""The forecast of next month's variance, for any weights.

A matrix that is good to invert is not good to measure with, so this is no estimator's. It is a mean of the
portfolio's own squared deviations from its mean return, with weights that fall as the square of their age.
"""

import numpy as np

from erse_engine.arrays import Matrix, Vector
from erse_engine.estimators.form import LowRank

MONTHS = 120
AGE_OFFSET = 5
# So few months make a noisy forecast, and a return over a noisy forecast is too large on average.
SCALE = 1.18
# An asset is measured by its own returns if it has this many of the latest `RECENT_MONTHS`.
ENOUGH_MONTHS, RECENT_MONTHS = 12, 24
# A typical asset whose monthly volatility is above this has its returns in percent.
LARGEST_DECIMAL_VOLATILITY = 0.5


def by_age(n_months: int) -> Vector:
    """Oldest first, and not scaled to any sum."""
    weights: Vector = (np.arange(n_months)[::-1] + float(AGE_OFFSET)) ** -2
    return weights


def moments(windows: Matrix) -> tuple[Vector, Vector]:
    """The mean, and the variance forecast, of each row of `MONTHS` returns. A row may begin with NaN."""
    weights, means = by_age(MONTHS), np.nanmean(windows, axis=1)
    squares = np.nan_to_num(windows - means[:, None]) ** 2
    return means, SCALE * (squares @ weights) / (~np.isnan(windows) @ weights)


class History:
    """`returns` with the gaps filled, in the `rows` in which any asset has one, and the `forecast` that follows.

    In a gap an asset moves with the mean of the others, by its beta, and has its own risk on top. One that is
    not `measured` has a beta of 1 and the others' mean own risk, so that nothing unknown counts as riskless.
    """

    def __init__(self, returns: Matrix) -> None:
        self.missing = np.isnan(returns)
        self.rows = np.flatnonzero(~self.missing.all(axis=1))
        if len(self.rows) < len(returns):
            returns, self.missing = returns[self.rows], self.missing[self.rows]
        known = (~self.missing[-RECENT_MONTHS:]).sum(axis=0)
        self.measured = known >= min(ENOUGH_MONTHS, known.max())
        self.returns, self.own_variances = (
            self._filled(returns) if self.missing.any() else (returns, np.zeros(len(known)))
        )
        recent = self.returns[-MONTHS:]
        weights = by_age(len(recent))
        gaps = weights @ self.missing[-MONTHS:] / weights.sum()
        self.forecast = LowRank(
            (recent - recent.mean(axis=0)).T,
            SCALE * weights / weights.sum(),
            SCALE * gaps * self.own_variances,
        )

    @property
    def unit(self) -> float:
        """The return that doubles a portfolio: 1, or 100 if the returns are in percent."""
        deviations = self.forecast.loadings
        variances = np.einsum("it,it->i", deviations, deviations)[self.measured] / deviations.shape[1]
        return 100.0 if np.median(variances) > LARGEST_DECIMAL_VOLATILITY**2 else 1.0

    def _filled(self, returns: Matrix) -> tuple[Matrix, Vector]:
        """And each asset's own variance, which a filled month lacks."""
        common, measured = np.nanmean(returns, axis=1), self.measured
        present, own = ~self.missing[-MONTHS:, measured], returns[-MONTHS:, measured]
        market = np.where(present, common[-MONTHS:, None], np.nan)
        own, market = (np.nan_to_num(part - np.nanmean(part, axis=0)) for part in (own, market))
        betas, own_risk = np.ones(len(measured)), np.zeros(len(measured))
        betas[measured] = (own * market).sum(axis=0) / np.maximum((market**2).sum(axis=0), 1e-300)
        weights = by_age(len(own))
        residual = weights @ (own - betas[measured] * market) ** 2 / (weights @ present)
        own_risk[measured], own_risk[~measured] = residual, residual.mean()
        return np.where(self.missing, np.outer(common, betas), returns), own_risk

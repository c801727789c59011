"""The forecast of next month's variance, for any weights.

A matrix that is good to invert is not good to measure with, so this is no estimator's. It is a mean of the
portfolio's own squared deviations from its mean return, with weights that fall as the square of their age.
"""

from functools import cached_property

import numpy as np

from erse_engine.arrays import Indices, Matrix, Vector
from erse_engine.days import LOOKBACK, Spells
from erse_engine.estimators.low_rank import LowRank
from erse_engine.forecasting.daily_variance import DAILY_SHARE, FEWEST_MONTHS, MONTHLY_SHARE, RecentDays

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

    `spells` are the days of the last months, if there are any. They sharpen `forecast_for`, but not `forecast`.
    """

    def __init__(self, returns: Matrix, spells: Spells | None = None) -> None:
        self.missing = np.isnan(returns)
        self.rows = np.flatnonzero(~self.missing.all(axis=1))
        if len(self.rows) < len(returns):
            returns, self.missing = returns[self.rows], self.missing[self.rows]
        known = (~self.missing[-RECENT_MONTHS:]).sum(axis=0)
        self.measured = known >= min(ENOUGH_MONTHS, known.max())
        self._given, self._spells = returns, spells
        self.returns, self.own_variances = returns, np.zeros(len(known))
        if self.missing.any():
            betas, self.own_variances = self._common_and_own
            self.returns = np.where(self.missing, np.outer(np.nanmean(returns, axis=1), betas), returns)
        recent = self.returns[-MONTHS:]
        weights = by_age(len(recent))
        gaps = weights @ self.missing[-MONTHS:] / weights.sum()
        self.forecast = LowRank(
            (recent - recent.mean(axis=0)).T,
            SCALE * weights / weights.sum(),
            SCALE * gaps * self.own_variances,
        )

    @property
    def has_days(self) -> bool:
        return self._days is not None

    def forecast_for(self, weights: Vector) -> LowRank:
        """The best that there is for these weights."""
        if self._days is None:
            return self.forecast
        daily, monthly = self._days.forecast(weights), self.forecast
        return LowRank(
            np.hstack([daily.loadings, monthly.loadings]),
            np.append(DAILY_SHARE * daily.factors, MONTHLY_SHARE * monthly.factors),
            monthly.diagonal,
        )

    def sharpened(self, variances: Vector, weights: Matrix, ends: Indices) -> Vector:
        """Past forecasts from `moments`, with the days that were known then.

        Each is as of one of `ends`, which count rows of `returns`, and for its own row of `weights` or the only one.
        """
        if self._days is None:
            return variances
        months = ends - (len(self.returns) - self._days.n_months)
        if not (known := months >= FEWEST_MONTHS - 1).any():
            return variances
        daily = self._days.past_variances(weights[known] if len(weights) > 1 else weights, months[known])
        sharp = variances.copy()
        sharp[known] = DAILY_SHARE * daily + MONTHLY_SHARE * variances[known]
        return sharp

    @property
    def unit(self) -> float:
        """The return that doubles a portfolio: 1, or 100 if the returns are in percent."""
        deviations = self.forecast.loadings
        variances = np.einsum("it,it->i", deviations, deviations)[self.measured] / deviations.shape[1]
        return 100.0 if np.median(variances) > LARGEST_DECIMAL_VOLATILITY**2 else 1.0

    @cached_property
    def _days(self) -> RecentDays | None:
        """Of the last months in a row that have any. An asset's month without them moves with the others, by its beta,
        and has the rest of its return in its last spell."""
        if self._spells is None:
            return None
        known = ~np.isnan(self._spells[-LOOKBACK:, 0])
        n_months = int(np.logical_and.accumulate(known[::-1].any(axis=1)).sum())
        if n_months < FEWEST_MONTHS:
            return None
        spells, known = self._spells[-n_months:], known[-n_months:]
        if not known.all():
            stand_ins = np.nanmean(spells, axis=2, keepdims=True) * self._common_and_own[0]
            stand_ins[:, -1] += self.returns[-n_months:] - stand_ins.sum(axis=1)
            spells = np.where(known[:, None], spells, stand_ins)
        return RecentDays(spells, known)

    @cached_property
    def _common_and_own(self) -> tuple[Vector, Vector]:
        """Each asset's beta, and its own variance, which a filled month lacks."""
        returns, measured = self._given, self.measured
        common = np.nanmean(returns, axis=1)
        present, own = ~self.missing[-MONTHS:, measured], returns[-MONTHS:, measured]
        market = np.where(present, common[-MONTHS:, None], np.nan)
        own, market = (np.nan_to_num(part - np.nanmean(part, axis=0)) for part in (own, market))
        betas, own_risk = np.ones(len(measured)), np.zeros(len(measured))
        betas[measured] = (own * market).sum(axis=0) / np.maximum((market**2).sum(axis=0), 1e-300)
        weights = by_age(len(own))
        residual = weights @ (own - betas[measured] * market) ** 2 / (weights @ present)
        own_risk[measured], own_risk[~measured] = residual, residual.mean()
        return betas, own_risk

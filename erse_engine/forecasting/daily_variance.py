"""What a portfolio's last days add to the forecast of its variance. docs/risk.md has the definition."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from erse_engine.arrays import Indices, Matrix, Vector
from erse_engine.days import SPELLS, Spells, smoothed
from erse_engine.estimators.low_rank import LowRank

MONTHS, LONG_MONTHS, FEWEST_MONTHS = 36, 120, 6
# All in spells.
AGE_OFFSET, AGE_POWER, LEVEL_HALF_LIFE = 30, 1.5, 4
LEVEL_POWER, MIN_LEVEL = 0.4, 0.02
# Of the forecast from days, and of the one from months. A return over a noisy forecast is too large on average.
DAILY_SHARE, MONTHLY_SHARE = 0.85, 0.2

_BY_AGE = (np.arange(MONTHS * SPELLS)[::-1] + float(AGE_OFFSET)) ** -AGE_POWER


class RecentDays:
    """`spells` are those of consecutive months, with their gaps filled.

    Each spell counts by its age, and is rescaled by how the `level` of all the assets' moves has changed since.
    """

    def __init__(self, spells: Spells, known: NDArray[np.bool_]) -> None:
        """`known` is months × assets, and true where the spells were not filled."""
        self.n_months, self._spells = len(spells), spells.reshape(-1, spells.shape[2])
        squares = np.square(spells) * known[:, None]
        usual = squares[-LONG_MONTHS:].sum(axis=(0, 1)) / np.maximum(known[-LONG_MONTHS:].sum(axis=0), 1)
        counted = known & (usual > 0)
        sizes = SPELLS * squares @ (1 / np.where(usual > 0, usual, np.inf))
        fading = 0.5 ** (np.arange(20 * LEVEL_HALF_LIFE) / LEVEL_HALF_LIFE)
        total, count = (
            np.convolve(series, fading)[: len(series)]
            for series in (sizes.ravel(), np.repeat(counted.sum(axis=1), SPELLS))
        )
        self._level = total / np.maximum(count, 1e-12) + MIN_LEVEL

    def forecast(self, weights: Vector) -> LowRank:
        """For the month after the last. It holds for these `weights` alone."""
        recent, level = self._spells[-len(_BY_AGE) :], self._level[-len(_BY_AGE) :]
        by_age = _BY_AGE[-len(recent) :]
        ratio = self._ratios(self._windows((self._spells @ weights)[None], np.array([self.n_months - 1])))[0]
        factors = SPELLS * ratio * by_age / by_age.sum() * (level[-1] / level) ** LEVEL_POWER
        return LowRank((recent - recent.mean(axis=0)).T, factors, np.zeros(len(weights)))

    def past_variances(self, weights: Matrix, months: Indices) -> Vector:
        """The same as of each of `months`, for its own row of `weights`, or for the only row."""
        windows = self._windows(weights @ self._spells.T, months)
        returns, levels = (window[:, -len(_BY_AGE) :] for window in windows)
        squares = np.square(returns - np.nanmean(returns, axis=1, keepdims=True))
        rescaled = np.nan_to_num(squares * (levels[:, -1:] / levels) ** LEVEL_POWER)
        variances: Vector = (
            SPELLS * self._ratios(windows) * (rescaled @ _BY_AGE) / (~np.isnan(returns) @ _BY_AGE)
        )
        return variances

    def _windows(self, series: Matrix, months: Indices) -> tuple[Matrix, Matrix]:
        """The returns and the levels of the `LONG_MONTHS` up to each month. A row may begin with NaN."""
        length = LONG_MONTHS * SPELLS

        def up_to_months(rows: Matrix) -> Matrix:
            padded = np.hstack([np.full((len(rows), length - SPELLS), np.nan), rows])
            own = np.arange(len(months)) if len(rows) > 1 else 0
            windows: Matrix = sliding_window_view(padded, length, axis=1)[own, months * SPELLS]
            return windows

        return up_to_months(series), up_to_months(self._level[None])

    def _ratios(self, windows: tuple[Matrix, Matrix]) -> Vector:
        """How much more a month varies than its spells do: above 1 with trends or stale prices."""
        returns, levels = windows
        plain = np.nan_to_num(returns - np.nanmean(returns, axis=1, keepdims=True))
        smooth = (
            smoothed(np.ascontiguousarray(plain.T).reshape(LONG_MONTHS, SPELLS, -1)).reshape(-1, len(plain)).T
        )
        calm = np.nan_to_num(1 / levels)
        with_lags, without = ((np.square(series) * calm).sum(axis=1) for series in (smooth, plain))
        ratios: Vector = with_lags / np.maximum(without, 1e-300)
        return ratios

"""Value at risk and expected shortfall by filtered historical simulation, and Kupiec's test of the first."""

from math import erfc, log, sqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from erse_engine.arrays import Vector
from erse_engine.forecasting.variance import MONTHS, SCALE, History, by_age, moments

# A return is standardized once this many have gone before, and tails need `FEWEST` such returns.
WARM_UP, FEWEST = 6, 12
POINTS_IN_A_TAIL = 400
# A month counts only if filled gaps take less than this share of its variance.
MOST_LACKING = 0.2


class Tails:
    """Next month's return is the portfolio's mean plus `volatility` times one of its past standardized returns.

    If too few of its own are known, those of the mean of all assets stand in.
    """

    def __init__(self, history: History, weights: Vector, volatility: float) -> None:
        returns = history.returns @ weights
        lacking = (
            (history.missing * history.own_variances) @ weights**2 if history.missing.any() else 0 * returns
        )
        standardized = _standardized(history, weights, lacking)
        if len(standardized) < FEWEST:
            standardized = _standardized(history, np.full(len(weights), 1 / len(weights)), 0 * returns)
        self._outcomes = returns[-MONTHS:].mean() + volatility * np.sort(standardized)
        self._worst = -history.unit * float(weights.sum()) if weights.min() >= 0 else -np.inf

    @property
    def known(self) -> bool:
        return len(self._outcomes) >= FEWEST

    def value_at_risk(self, level: float) -> float:
        return 0.0 - float(self._quantiles(np.array([1 - level]))[0])

    def expected_shortfall(self, level: float) -> float:
        return 0.0 - float(
            self._quantiles((1 - level) * (np.arange(POINTS_IN_A_TAIL) + 0.5) / POINTS_IN_A_TAIL).mean()
        )

    def _quantiles(self, shares: Vector) -> Vector:
        """A new return falls below the k-th lowest of n with chance k / (n + 1). Beyond the lowest, the tail is
        exponential, with the scale of the lowest fifth. Without shorts, no more than all can be lost."""
        outcomes, n = self._outcomes, len(self._outcomes)
        ranks, fifth = shares * (n + 1), n // 5
        scale = outcomes[fifth] - outcomes[:fifth].mean()
        quantiles: Vector = np.interp(ranks, np.arange(1, n + 1), outcomes) + scale * np.log(
            np.minimum(ranks, 1)
        )
        return np.maximum(quantiles, self._worst)


def _standardized(history: History, weights: Vector, lacking: Vector) -> Vector:
    """`lacking` is the variance that each month's return lacks, for its assets' gaps having been filled."""
    returns = history.returns @ weights
    windows, lacked = (
        sliding_window_view(np.append(np.full(MONTHS - 1, np.nan), x), MONTHS) for x in (returns, lacking)
    )
    means, variances = moments(windows)
    variances = history.sharpened(variances, weights[None], np.arange(len(returns)))
    variances = variances + SCALE * (np.nan_to_num(lacked) @ by_age(MONTHS)) / (
        ~np.isnan(lacked) @ by_age(MONTHS)
    )
    errors, forecasts = returns[WARM_UP:] - means[WARM_UP - 1 : -1], variances[WARM_UP - 1 : -1]
    usable = (forecasts > 1e-18 * np.square(returns).max()) & (lacking[WARM_UP:] < MOST_LACKING * forecasts)
    standardized: Vector = errors[usable] / np.sqrt(forecasts[usable])
    return standardized


def kupiec(n_breaches: int, n_months: int, level: float) -> float:
    """The p-value for the hypothesis that a value at risk is breached as often as its level says."""

    def likelihood(chance: float) -> float:
        counts = (n_breaches, chance), (n_months - n_breaches, 1 - chance)
        return sum(count * log(share) for count, share in counts if count)

    return erfc(sqrt(max(likelihood(n_breaches / n_months) - likelihood(1 - level), 0)))

"""Value at risk and expected shortfall by filtered historical simulation, and Kupiec's test of the first."""

from math import erfc, log, sqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from erse_engine.arrays import Vector
from erse_engine.forecasting.variance import MONTHS, moments

# A return is standardized once this many have gone before, and tails need `FEWEST` such returns.
WARM_UP, FEWEST = 6, 12
POINTS_IN_A_TAIL = 400


class Tails:
    """Next month's return is the portfolio's mean plus `volatility` times one of its past standardized returns."""

    def __init__(self, returns: Vector, volatility: float) -> None:
        means, variances = moments(
            sliding_window_view(np.append(np.full(MONTHS - 1, np.nan), returns), MONTHS)
        )
        errors, spreads = returns[WARM_UP:] - means[WARM_UP - 1 : -1], np.sqrt(variances[WARM_UP - 1 : -1])
        varies = spreads > 1e-9 * np.abs(returns).max()
        standardized = np.sort(errors[varies] / spreads[varies]) if varies.any() else np.zeros(len(errors))
        self._outcomes = means[-1] + volatility * standardized

    @property
    def known(self) -> bool:
        return len(self._outcomes) >= FEWEST

    def value_at_risk(self, level: float) -> float:
        return -float(self._quantiles(np.array([1 - level]))[0])

    def expected_shortfall(self, level: float) -> float:
        return -float(
            self._quantiles((1 - level) * (np.arange(POINTS_IN_A_TAIL) + 0.5) / POINTS_IN_A_TAIL).mean()
        )

    def _quantiles(self, shares: Vector) -> Vector:
        """A new return falls below the k-th lowest of n with chance k / (n + 1). Beyond the lowest, the tail is
        exponential, with the scale of the lowest fifth."""
        outcomes, n = self._outcomes, len(self._outcomes)
        ranks, fifth = shares * (n + 1), n // 5
        scale = outcomes[fifth] - outcomes[:fifth].mean()
        quantiles: Vector = np.interp(ranks, np.arange(1, n + 1), outcomes) + scale * np.log(
            np.minimum(ranks, 1)
        )
        return quantiles


def kupiec(n_breaches: int, n_months: int, level: float) -> float:
    """The p-value for the hypothesis that a value at risk is breached as often as its level says."""

    def likelihood(chance: float) -> float:
        counts = (n_breaches, chance), (n_months - n_breaches, 1 - chance)
        return sum(count * log(share) for count, share in counts if count)

    return erfc(sqrt(max(likelihood(n_breaches / n_months) - likelihood(1 - level), 0)))

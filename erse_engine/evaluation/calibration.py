"""Calibrating a variance forecast by its own past errors, and judging the result."""

from collections.abc import Sequence
from math import sqrt

import numpy as np

HALF_LIFE = 24
MIN_MONTHS = 12
BIAS_MONTHS = 36
# Where 95% of bias statistics fall if the forecast is right and returns are normal.
BIAS_BAND = (1 - sqrt(2 / BIAS_MONTHS), 1 + sqrt(2 / BIAS_MONTHS))


def calibration_factor(squared_errors: Sequence[float]) -> float | None:
    """The exponentially weighted mean of past (return / plain forecast volatility)², oldest first."""
    if len(squared_errors) < MIN_MONTHS:
        return None
    weights = 0.5 ** (np.arange(len(squared_errors))[::-1] / HALF_LIFE)
    return float(weights @ np.asarray(squared_errors) / weights.sum()) or None


def bias_statistic(standardized_returns: Sequence[float]) -> float | None:
    """The standard deviation of the latest returns over their forecast volatility: 1 is right."""
    if len(standardized_returns) < BIAS_MONTHS:
        return None
    return float(np.std(standardized_returns[-BIAS_MONTHS:], ddof=1))

"""The correction for optimized weights, which look too safe in the months that they were fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.forecasting.variance import MONTHS, History, moments

HALF_LIFE = 36
# A crash is no sign of optimism, and is in the forecast already, so an error counts as at most this many usual ones.
MOST_SPREADS = 5
# With fewer errors than this, the factor is not yet to be trusted.
ENOUGH_ERRORS = 12
# Holdings get all of the correction within the first distance of the targets, and none beyond the second.
NEAR, FAR = 0.2, 0.6


@dataclass(frozen=True, eq=False)
class Optimized:
    """The variance forecast for these `weights` must be multiplied by `factor`, as `n_errors` months have shown."""

    weights: Vector
    factor: float
    n_errors: int

    def nearness(self, other: Vector) -> float:
        return float(np.clip((FAR - distance(self.weights, other)) / (FAR - NEAR), 0, 1))


def distance(first: Vector, second: Vector) -> float:
    """Σ|difference|, once each has a gross exposure of 1."""
    return float(np.abs(first / (np.abs(first).sum() or 1) - second / (np.abs(second).sum() or 1)).sum())


def optimized(history: History, past: Mapping[int, Vector], row: int, lag: int) -> Optimized:
    """`past` has the strategy's weights by the row that they were as of. `history` ends with `row`.

    The factor is the variance of their returns over their forecasts, and at least 1, from which it starts.
    """
    rows, standardized = _standardized(history, past, range(row - MONTHS - lag, row - lag), lag)
    if len(rows):
        middle = np.median(standardized)
        reach = MOST_SPREADS * max(1.48 * float(np.median(np.abs(standardized - middle))), 1)
        standardized = np.clip(standardized, middle - reach, middle + reach)
    weights = 0.5 ** ((row - lag - 1 - rows) / HALF_LIFE)
    errors = standardized - weights @ standardized / (weights.sum() + 1)
    return Optimized(past[row], max(float((weights @ errors**2 + 1) / (weights.sum() + 1)), 1.0), len(rows))


def _standardized(
    history: History, past: Mapping[int, Vector], wanted: range, lag: int
) -> tuple[Vector, Vector]:
    """The rows whose weights have a forecast and a return, and the return over the forecast volatility of each."""
    place = {row: index for index, row in enumerate(history.rows.tolist())}
    rows = [row for row in wanted if row in past and row in place and row + 1 + lag in place]
    if not rows:
        return np.zeros(0), np.zeros(0)
    start = max(0, place[rows[0]] + 1 - MONTHS)
    weights = np.array([past[row] for row in rows])
    series = weights @ history.returns[start:].T
    padded = np.hstack([np.full((len(rows), MONTHS - 1), np.nan), series])
    ends, held = (np.array([[place[row + shift] - start] for row in rows]) for shift in (0, 1 + lag))
    variances = moments(np.take_along_axis(padded, ends + np.arange(MONTHS), axis=1))[1]
    spreads = np.sqrt(history.sharpened(variances, weights, start + ends[:, 0]))
    varies = spreads > 1e-9 * np.abs(series).max()
    return np.array(rows, float)[varies], np.take_along_axis(series, held, axis=1)[varies, 0] / spreads[
        varies
    ]

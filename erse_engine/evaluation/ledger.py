"""One portfolio through time: what was decided each month, and how it turned out."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from erse_engine.arrays import Matrix, Vector
from erse_engine.evaluation.forecast import bias_statistic, calibration_factor
from erse_engine.portfolio.drift import drifted, portfolio_return, turnover

TRAILING_MONTHS = 36


@dataclass(frozen=True)
class Forecast:
    predicted_variance: float | None
    calibrated_variance: float | None


@dataclass(frozen=True)
class Decision:
    """What is known about a month's weights when they are set."""

    calibrated_variance: float | None
    gross_exposure: float
    turnover: float | None


@dataclass(frozen=True)
class Realization:
    """How the weights as of one row did. `unpriced` are the held columns that had no return."""

    as_of_row: int
    realized_return: float
    realized_variance: float | None
    turnover: float | None
    standardized_return: float | None
    bias_statistic: float | None
    unpriced: list[int]
    unpriced_weight: float


class Ledger:
    """Weights as of row t are held in row t + 1 + lag of `returns` (months × assets, NaN in the gaps).

    For each row in turn, call `realize` and then `decide`. Neither reads a later row. To resume a
    stored history, fill `forecasts` and the latest `weights`, and `record` each realized return.
    """

    def __init__(self, returns: Matrix, lag: int) -> None:
        self.weights: dict[int, Vector] = {}
        self.forecasts: dict[int, Forecast] = {}
        self._returns, self._lag = returns, lag
        self._realized = np.full(len(returns), np.nan)
        self._squared_errors: list[float] = []
        self._standardized: list[float] = []

    def holdings(self, row: int) -> Vector | None:
        """The portfolio that the weights as of `row` will be traded from, as far as is known then."""
        previous = self.weights.get(row - 1)
        if previous is None or self._lag:
            return previous
        return drifted(previous, self._returns[row])

    def decide(self, row: int, weights: Vector, predicted_variance: float | None) -> Decision:
        factor = calibration_factor(self._squared_errors)
        calibrated = predicted_variance * factor if predicted_variance and factor else None
        self.weights[row] = weights
        self.forecasts[row] = Forecast(predicted_variance, calibrated)
        return Decision(calibrated, float(np.abs(weights).sum()), turnover(self.holdings(row), weights))

    def realize(self, row: int) -> Realization | None:
        as_of_row = row - 1 - self._lag
        weights, previous = self.weights.get(as_of_row), self.weights.pop(as_of_row - 1, None)
        if weights is None:
            return None
        realized_return = portfolio_return(weights, self._returns[row])
        standardized = self.record(as_of_row, realized_return)
        trailing = self._realized[max(0, as_of_row + 1 - TRAILING_MONTHS) : as_of_row + 1]
        complete = len(trailing) == TRAILING_MONTHS and not np.isnan(trailing).any()
        unpriced = np.flatnonzero(np.isnan(self._returns[row]) & (weights != 0))
        return Realization(
            as_of_row,
            realized_return,
            float(trailing.var(ddof=1)) if complete else None,
            turnover(None if previous is None else drifted(previous, self._returns[row - 1]), weights),
            standardized,
            bias_statistic(self._standardized),
            unpriced.tolist(),
            float(np.abs(weights[unpriced]).sum()),
        )

    def record(self, as_of_row: int, realized_return: float) -> float | None:
        """Take a realized return into the history, and give it in calibrated volatilities."""
        self._realized[as_of_row] = realized_return
        forecast = self.forecasts[as_of_row]
        if forecast.predicted_variance:
            self._squared_errors.append(realized_return**2 / forecast.predicted_variance)
        if not forecast.calibrated_variance:
            return None
        self._standardized.append(realized_return / sqrt(forecast.calibrated_variance))
        return self._standardized[-1]

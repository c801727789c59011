"""One portfolio through time: what was decided each month, and how it turned out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import sqrt
from typing import Generic, TypeVar

import numpy as np

from erse_engine.arrays import Matrix, Vector
from erse_engine.evaluation.forecast import bias_statistic, calibration_factor
from erse_engine.portfolio.drift import drifted, portfolio_return, turnover

TRAILING_MONTHS = 36


@dataclass(frozen=True, eq=False)
class Choice:
    """A policy's answer for one month. Without `weights` nothing is held."""

    weights: Vector | None
    predicted_variance: float | None = None


ChoiceT = TypeVar("ChoiceT", bound=Choice)
# From a row, and the holdings that it would be traded from, to the weights as of that row.
Policy = Callable[[int, Vector | None], ChoiceT]


@dataclass(frozen=True)
class Forecast:
    predicted_variance: float | None
    calibrated_variance: float | None


@dataclass(frozen=True)
class Decision:
    """What is known about a month's weights when they are set."""

    calibrated_variance: float | None = None
    gross_exposure: float | None = None
    turnover: float | None = None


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


@dataclass(frozen=True, eq=False)
class Step(Generic[ChoiceT]):
    """One row: how earlier weights did in it, and what was chosen as of it."""

    row: int
    realization: Realization | None
    holdings: Vector | None
    choice: ChoiceT
    decision: Decision


class Ledger:
    """Weights as of row t are held in row t + 1 + lag of `returns` (months × assets, NaN in the gaps).

    To resume a stored history, fill `forecasts` and the latest `weights`, and `record` each realized return.
    """

    def __init__(self, returns: Matrix, lag: int) -> None:
        self.weights: dict[int, Vector] = {}
        self.forecasts: dict[int, Forecast] = {}
        self._returns, self._lag = returns, lag
        self._realized = np.full(len(returns), np.nan)
        self._squared_errors: list[float] = []
        self._standardized: list[float] = []

    def carry(self, rows: Iterable[int], policy: Policy[ChoiceT]) -> Iterator[Step[ChoiceT]]:
        """Go through consecutive `rows`, from where the ledger stands. No step reads a later row."""
        for row in rows:
            realization, holdings = self._realize(row), self.holdings(row)
            choice = policy(row, holdings)
            yield Step(row, realization, holdings, choice, self._decide(row, choice, holdings))

    def holdings(self, row: int) -> Vector | None:
        """The portfolio that the weights as of `row` will be traded from, as far as is known then."""
        previous = self.weights.get(row - 1)
        if previous is None or self._lag:
            return previous
        return drifted(previous, self._returns[row])

    def record(self, as_of_row: int, realized_return: float) -> float | None:
        """Take a realized return into the history, and give it in calibrated volatilities."""
        self._realized[as_of_row] = realized_return
        forecast = self.forecasts.get(as_of_row, Forecast(None, None))
        if forecast.predicted_variance:
            self._squared_errors.append(realized_return**2 / forecast.predicted_variance)
        if not forecast.calibrated_variance:
            return None
        self._standardized.append(realized_return / sqrt(forecast.calibrated_variance))
        return self._standardized[-1]

    def _decide(self, row: int, choice: Choice, holdings: Vector | None) -> Decision:
        weights, predicted = choice.weights, choice.predicted_variance
        if weights is None:
            return Decision()
        factor = calibration_factor(self._squared_errors)
        calibrated = predicted * factor if predicted and factor else None
        self.weights[row] = weights
        self.forecasts[row] = Forecast(predicted, calibrated)
        return Decision(calibrated, float(np.abs(weights).sum()), turnover(holdings, weights))

    def _realize(self, row: int) -> Realization | None:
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

"""One portfolio through time: what was decided each month, and how it turned out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import sqrt
from typing import Generic, TypeVar

import numpy as np

from erse_engine.arrays import Mask, Matrix, Vector
from erse_engine.drift import drifted, portfolio_return, turnover
from erse_engine.evaluation.calibration import bias_statistic, calibration_factor
from erse_engine.evaluation.live_months import LiveMonth, Opening, really_held
from erse_engine.forecasting.optimism import MOST_SPREADS

TRAILING_MONTHS = 36
# An active variance below this is rounding, and says nothing about the forecast.
NO_VARIANCE = 1e-14


@dataclass(frozen=True, eq=False)
class Choice:
    """A policy's answer for one month. Without `weights` nothing is held.

    `active_variance` is the plain forecast for their difference from the `benchmark`.
    """

    weights: Vector | None
    predicted_variance: float | None = None
    benchmark: Vector | None = None
    active_variance: float | None = None


ChoiceT = TypeVar("ChoiceT", bound=Choice)
# From a row, and the holdings that it would be traded from, to the weights as of that row.
Policy = Callable[[int, Vector | None], ChoiceT]


@dataclass(frozen=True)
class Forecast:
    predicted_variance: float | None = None
    calibrated_variance: float | None = None
    active_variance: float | None = None


@dataclass(frozen=True)
class Decision:
    """What is known about a month's weights when they are set."""

    calibrated_variance: float | None = None
    gross_exposure: float | None = None
    turnover: float | None = None


@dataclass(frozen=True, eq=False)
class Realization:
    """How what was held for the weights as of one row did. `unpriced` are the held columns that had no return.

    In a `live` month that is known from the next real holdings, and is `assumed` as far as they do not tell.
    """

    as_of_row: int
    realized_return: float
    realized_variance: float | None
    turnover: float | None
    standardized_return: float | None
    bias_statistic: float | None
    unpriced: list[int]
    unpriced_weight: float
    live: bool
    assumed: bool
    target_return: float
    benchmark_return: float | None
    held: Vector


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

    `live` has the rows that were solved from real holdings, with None where there were none to solve from.
    With `current_holdings`, weights are traded from what is held when their month begins, which under a lag is
    later than their row.

    To resume a stored history, fill `forecasts` and the latest `weights` and `benchmarks`, and `record` each return.
    If its `returns` lack the early months, `unlisted` tells for each month which assets had never had a return.
    """

    def __init__(
        self, returns: Matrix, lag: int, *, current_holdings: bool = False, unlisted: Mask | None = None
    ) -> None:
        self.weights: dict[int, Vector] = {}
        self.benchmarks: dict[int, Vector] = {}
        self.forecasts: dict[int, Forecast] = {}
        self.live: dict[int, LiveMonth | None] = {}
        self._returns, self._lag, self._knows_drift = returns, lag, current_holdings or not lag
        self._unlisted = unlisted
        self._realized = np.full(len(returns), np.nan)
        self._squared_errors: list[float] = []
        self._active_errors: list[float] = []
        self._standardized: list[float] = []

    def carry(self, rows: Iterable[int], policy: Policy[ChoiceT]) -> Iterator[Step[ChoiceT]]:
        """Go through consecutive `rows`, from where the ledger stands. Only `current_holdings` read a later row."""
        for row in rows:
            realization, holdings = self.realize(row), self.holdings(row)
            choice = policy(row, holdings)
            yield Step(row, realization, holdings, choice, self._decide(row, choice, holdings))

    def holdings(self, row: int) -> Vector | None:
        """The portfolio that the weights as of `row` will be traded from, as far as is known then."""
        if real := self.live.get(row):
            return real.solved_from.weights
        previous = self.weights.get(row - 1)
        if previous is None or not self._knows_drift:
            return previous
        return drifted(previous, self._returns[row + self._lag])

    @property
    def active_factor(self) -> float:
        """What calibrates an active variance now. It is 1 until enough of its errors are known."""
        return calibration_factor(self._active_errors) or 1.0

    def record(
        self, as_of_row: int, realized_return: float, target_return: float, benchmark_return: float | None
    ) -> float | None:
        """Take a month into the history. A forecast is judged by the return of the weights that it was made for."""
        self._realized[as_of_row] = realized_return
        forecast = self.forecasts.get(as_of_row, Forecast())
        if benchmark_return is not None and (variance := forecast.active_variance or 0) > NO_VARIANCE:
            error = (target_return - benchmark_return) ** 2 / variance
            self._active_errors.append(min(error, MOST_SPREADS**2 * max(self.active_factor, 1.0)))
        if forecast.predicted_variance:
            self._squared_errors.append(target_return**2 / forecast.predicted_variance)
        if not forecast.calibrated_variance:
            return None
        self._standardized.append(target_return / sqrt(forecast.calibrated_variance))
        return self._standardized[-1]

    def realize(self, row: int) -> Realization | None:
        """The first half of a step, for a row in which nothing is to be chosen."""
        as_of_row, returns = row - 1 - self._lag, self._returns[row]
        weights, previous = self.weights.get(as_of_row), self.weights.pop(as_of_row - 1, None)
        if weights is None:
            return None
        live = as_of_row in self.live
        if live:
            month, following = self.live[as_of_row], self.live.get(as_of_row + 1)
            opening = self._opening(as_of_row) or Opening(weights, weights)
            held, assumed = really_held(opening, following.opening if following else None, returns)
            traded_from = month.opening.weights if month else None
        else:
            held, assumed = weights, False
            traded_from = None if previous is None else drifted(previous, self._returns[row - 1])
        benchmark = self.benchmarks.pop(as_of_row, None)
        benchmark_return = None if benchmark is None else self._benchmark_return(row, benchmark)
        realized_return, target_return = portfolio_return(held, returns), portfolio_return(weights, returns)
        standardized = self.record(as_of_row, realized_return, target_return, benchmark_return)
        unpriced = np.flatnonzero(np.isnan(returns) & (held != 0))
        return Realization(
            as_of_row,
            realized_return,
            trailing_variance(self._realized[: as_of_row + 1]),
            turnover(traded_from, held),
            standardized,
            bias_statistic(self._standardized),
            unpriced.tolist(),
            float(np.abs(held[unpriced]).sum()),
            live,
            assumed,
            target_return,
            benchmark_return,
            held,
        )

    def _benchmark_return(self, row: int, benchmark: Vector) -> float:
        """A member that has never had a return earns the mean of all assets. Any other missing return counts as 0."""
        returns = self._returns[row]
        if benchmark[np.isnan(returns)].any() and not np.isnan(returns).all():
            unlisted = (
                np.isnan(self._returns[: row + 1]).all(axis=0)
                if self._unlisted is None
                else self._unlisted[row]
            )
            returns = np.where(unlisted, np.nanmean(returns), returns)
        return portfolio_return(benchmark, returns)

    def _decide(self, row: int, choice: Choice, holdings: Vector | None) -> Decision:
        weights, predicted = choice.weights, choice.predicted_variance
        if weights is None:
            return Decision()
        factor = calibration_factor(self._squared_errors)
        calibrated = predicted * factor if predicted and factor else None
        self.weights[row] = weights
        self.forecasts[row] = Forecast(predicted, calibrated, choice.active_variance)
        if choice.benchmark is not None:
            self.benchmarks[row] = choice.benchmark
        return Decision(calibrated, float(np.abs(weights).sum()), turnover(holdings, weights))

    def _opening(self, row: int) -> Opening | None:
        """From the book alone, so that no restatement changes it. A missed month begins as the one before ended."""
        if month := self.live.get(row):
            return Opening(month.opening.weights, month.ordered, month.opening.value, month.cost)
        earlier = self._opening(row - 1) if row in self.live else None
        if earlier is None:
            return None
        returns = self._returns[row + self._lag]
        untraded, ordered = drifted(earlier.untraded, returns), drifted(earlier.ordered, returns)
        return None if untraded is None or ordered is None else Opening(untraded, ordered)


def trailing_variance(returns: Vector) -> float | None:
    """Of the last 36 months, if all are known."""
    trailing = returns[-TRAILING_MONTHS:]
    complete = len(trailing) == TRAILING_MONTHS and not np.isnan(trailing).any()
    return float(trailing.var(ddof=1)) if complete else None

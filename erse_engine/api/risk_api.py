"""The Python function `risk`, which forecasts next month's risk of any weights."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from erse_engine.api.daily_input import spells_of
from erse_engine.api.inputs import (
    MIN_MONTHS,
    as_held,
    checked_values,
    names_of,
    require_monthly,
    weights_of,
)
from erse_engine.arrays import Matrix, Vector
from erse_engine.config.limits import EQUAL
from erse_engine.days import LOOKBACK, SCALE_MONTHS
from erse_engine.errors import DataError, SettingsError
from erse_engine.forecasting.daily_variance import FEWEST_MONTHS
from erse_engine.forecasting.portfolio_risk import PortfolioRisk
from erse_engine.forecasting.stress import scenarios
from erse_engine.forecasting.tails import FEWEST, WARM_UP, Tails
from erse_engine.forecasting.variance import History
from erse_engine.months import month_end
from erse_engine.wording import first_few


class Risk:
    """The result of `risk`. All is for the next month, in the unit of the returns, and losses are positive."""

    def __init__(self, figures: PortfolioRisk, labels: pd.Index | None, index: pd.Index | None) -> None:
        self._figures, self._index = figures, index
        self.volatility: float = figures.volatility
        self.tracking_error: float | None = figures.tracking_error
        self.beta: float | None = figures.beta
        self.unmeasured_weight: float = figures.unmeasured_weight
        self.contributions: Any = figures.contributions
        if labels is not None:
            self.contributions = pd.Series(self.contributions, labels, name="contribution")

    def value_at_risk(self, level: float = 0.99) -> float:
        """The loss that is exceeded in a share 1 − `level` of months."""
        return self._tails(level).value_at_risk(level)

    def expected_shortfall(self, level: float = 0.975) -> float:
        """The mean loss in those months."""
        return self._tails(level).expected_shortfall(level)

    @property
    def scenarios(self) -> pd.DataFrame:
        """What the crises in the returns, and the portfolio's own worst month and span, would do to it."""
        if not isinstance(index := self._index, pd.DatetimeIndex | pd.PeriodIndex):
            raise DataError("Scenarios need a DataFrame of returns with dates as its index.")
        history, first_month = self._figures.history, month_end(index[0].year, index[0].month)
        found = scenarios(history, self._figures.weights, first_month)
        return pd.DataFrame(map(asdict, found)).set_index("name")

    def _tails(self, level: float) -> Tails:
        if not (isinstance(level, Real) and 0.5 <= level < 1):
            raise SettingsError(f"The level lies from 0.5 to below 1, like 0.99, and not at {level!r}.")
        if not self._figures.tails.known:
            raise DataError(f"Too few months: a value at risk needs {WARM_UP + FEWEST}.")
        return self._figures.tails

    def __repr__(self) -> str:
        return f"<Risk: volatility {self.volatility:.4g} a month>"


def risk(
    returns: pd.DataFrame | ArrayLike,
    weights: "pd.Series[float] | Mapping[Any, float] | ArrayLike",
    benchmark: "str | pd.Series[float] | Mapping[Any, float] | ArrayLike | None" = None,
    daily: pd.DataFrame | None = None,
) -> Risk:
    """The risk of `weights` in the month after `returns` (months × assets, oldest first, in any unit).

    What the weights lack of 1 is cash. The `benchmark` is "equal" or weights. An asset with too little history, or
    none, counts as a typical one, with a warning. For weights that were optimized on these same returns the
    figures are too low; `erse risk` corrects a mandate's by its record. `daily` has the same assets' days, in the
    same unit, and sharpens the forecast.
    """
    frame = returns if isinstance(returns, pd.DataFrame) else None
    labels = None if frame is None else frame.columns
    values = checked_values(returns, labels)
    require_monthly(frame, "Risk")
    if (~np.isnan(values)).sum(axis=0).max() < MIN_MONTHS:
        raise DataError(f"Too few months: at least {MIN_MONTHS} are needed.")
    recent = values[-LOOKBACK - SCALE_MONTHS :]
    spells = None if daily is None else spells_of(returns, daily, recent)
    spells = spells if spells is not None and len(spells) == len(recent) else None
    is_listed, values = ~np.isnan(values[~np.isnan(values).all(axis=1)][-1]), as_held(values, frame)
    if labels is not None and (unknown := _unknown(labels, weights)):
        labels = labels.append(pd.Index(unknown))
        values, spells = (
            _widened(values, len(unknown)),
            None if spells is None else _widened(spells, len(unknown)),
        )
    names, history = names_of(labels, values.shape[1]), History(values, spells)
    if daily is not None and not history.has_days:
        warnings.warn(
            f"The daily returns do not cover the last {FEWEST_MONTHS} months, so only the months are used.",
            stacklevel=2,
        )
    held = weights_of(weights, names, labelled=labels is not None, what="weights")
    entered = history.measured & np.pad(is_listed, (0, len(names) - len(is_listed)))
    figures = PortfolioRisk(history, held, _benchmark(benchmark, names, entered, labels is not None))
    if lacking := [names[asset] for asset in np.flatnonzero((held != 0) & ~history.measured).tolist()]:
        warnings.warn(
            f"These have too little history, and count as typical assets: {first_few(lacking)}.", stacklevel=2
        )
    return Risk(figures, labels, None if frame is None else frame.index)


def _widened(values: Matrix, n_assets: int) -> Matrix:
    return np.concatenate([values, np.full((*values.shape[:-1], n_assets), np.nan)], axis=-1)


def _unknown(labels: pd.Index, weights: Any) -> list[Any]:
    if not isinstance(weights, Mapping | pd.Series):
        return []
    known = set(map(str, labels))
    held = [label for label, weight in weights.items() if weight != 0]
    unknown = [label for label in dict.fromkeys(held) if str(label) not in known]
    if unknown and len(unknown) == len(held):
        raise DataError(
            f"The returns have none of the weights' assets: {first_few(list(map(str, unknown)))}."
        )
    return unknown


def _benchmark(benchmark: Any, names: list[str], entered: NDArray[np.bool_], labelled: bool) -> Vector | None:
    if not isinstance(benchmark, str):
        return (
            None
            if benchmark is None
            else weights_of(benchmark, names, labelled=labelled, what="benchmark's weights")
        )
    if benchmark != EQUAL:
        raise SettingsError(f'The benchmark is "equal" or weights, not {benchmark!r}.')
    shares: Vector = entered / max(entered.sum(), 1)
    return shares

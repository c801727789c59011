"""The Python function `risk`, which forecasts next month's risk of any weights."""

from dataclasses import asdict
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erse_engine.api.arguments import MIN_MONTHS
from erse_engine.api.caller_warnings import warn
from erse_engine.api.containers import ForeignTable
from erse_engine.api.daily_input import spells_of
from erse_engine.api.index_dates import Dates
from erse_engine.api.plausibility import require_returns
from erse_engine.api.returns_input import Returns, names_of, refuse_empty_last_row, returns_of
from erse_engine.api.row_spacing import require_monthly
from erse_engine.api.weights_input import GivenWeights, portfolio_of, weights_of
from erse_engine.arrays import Vector, widened
from erse_engine.config.limits import EQUAL, ROUNDING
from erse_engine.days import LOOKBACK, SCALE_MONTHS
from erse_engine.errors import DataError, SettingsError
from erse_engine.forecasting.daily_variance import FEWEST_MONTHS
from erse_engine.forecasting.portfolio_risk import PortfolioRisk
from erse_engine.forecasting.stress import scenarios
from erse_engine.forecasting.tails import FEWEST, WARM_UP, Tails
from erse_engine.forecasting.variance import History
from erse_engine.months import month_end
from erse_engine.optimizer.absences import lacking_members, too_much_lacking
from erse_engine.wording import first_few


class Risk:
    """The result of `risk`. All is for the next month, in the unit of the returns, and losses are positive."""

    def __init__(self, figures: PortfolioRisk, labels: pd.Index | None, dates: Dates | None) -> None:
        self._figures, self._dates = figures, dates
        self.volatility: float = figures.volatility
        self.tracking_error: float | None = figures.tracking_error
        self.beta: float | None = figures.beta
        self.unmeasured_weight: float = figures.unmeasured_weight
        self.contributions: Any = figures.contributions
        if labels is not None:
            self.contributions = pd.Series(self.contributions[: len(labels)], labels, name="contribution")

    def value_at_risk(self, level: float = 0.99) -> float:
        """The loss that is exceeded in a share 1 − `level` of months."""
        return self._tails(level).value_at_risk(level)

    def expected_shortfall(self, level: float = 0.975) -> float:
        """The mean loss in those months."""
        return self._tails(level).expected_shortfall(level)

    @property
    def scenarios(self) -> pd.DataFrame:
        """What the crises in the returns, and the portfolio's own worst month and span, would do to it."""
        if (dates := self._dates) is None:
            raise DataError("Scenarios need a DataFrame of returns with dates as its index.")
        history, first_month = self._figures.history, month_end(dates[0].year, dates[0].month)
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
    returns: pd.DataFrame | ForeignTable | ArrayLike,
    weights: GivenWeights,
    benchmark: "str | GivenWeights | None" = None,
    daily: pd.DataFrame | ForeignTable | None = None,
) -> Risk:
    """The risk of `weights` in the month after `returns` (months × assets, oldest first, in any unit).

    What the weights lack of 1 is cash. The `benchmark` is "equal", or weights that sum to 1. An asset with too little
    history, or none, counts as a typical one, with a warning. For weights that were optimized on these same returns
    the figures are too low; `erse risk` corrects a mandate's by its record. `daily` has the same assets' days, in the
    same unit, and sharpens the forecast.
    """
    table = _monthly(returns)
    held = portfolio_of(weights, table.names, labelled=table.labels is not None, what="weights")
    if held.unknown and not held.known.any():
        raise DataError(
            f"The returns have none of the weights' assets: {first_few(list(map(str, held.unknown)))}."
        )
    labels = table.labels
    if labels is not None and held.unknown:
        labels = labels.append(pd.Index(list(held.unknown)))
    names, n_known = names_of(labels, len(held.positions)), len(table.names)
    if benchmark is None or isinstance(benchmark, str):
        history = _history(table, daily, len(held.unknown))
        members = None if benchmark is None else _equal(benchmark, table, history)
    else:
        members = _members(benchmark, names, n_known, labels)
        history = _history(table, daily, len(members) - n_known)
    positions = np.pad(held.positions, (0, len(history.measured) - len(names)))
    figures = PortfolioRisk(history, positions, members)
    if lacking := [names[asset] for asset in np.flatnonzero((positions != 0) & ~history.measured).tolist()]:
        warn(f"These have too little history, and count as typical assets: {first_few(lacking)}.")
    return Risk(figures, labels, table.dates)


def _monthly(given: object) -> Returns:
    returns = returns_of(given)
    if (~np.isnan(returns.values)).sum(axis=0).max() < MIN_MONTHS:
        raise DataError(f"Too few months: at least {MIN_MONTHS} are needed.")
    require_monthly(returns, "Risk")
    refuse_empty_last_row(returns)
    require_returns(returns)
    return returns


def _history(returns: Returns, daily: object, n_unknown: int) -> History:
    """With empty columns for the assets that the returns lack."""
    recent = returns.last(LOOKBACK + SCALE_MONTHS)
    spells = None if daily is None else spells_of(recent, daily)
    spells = widened(spells, n_unknown) if spells is not None and len(spells) == len(recent.values) else None
    history = History(widened(returns.as_held(), n_unknown), spells)
    if daily is not None and not history.has_days:
        warn(f"The daily returns do not cover the last {FEWEST_MONTHS} months, so only the months are used.")
    return history


def _equal(benchmark: str, returns: Returns, history: History) -> Vector:
    if benchmark != EQUAL:
        raise SettingsError(f'The benchmark is "equal" or weights, not {benchmark!r}.')
    has_last_month = ~np.isnan(returns.values[-1])
    entered = history.measured & np.pad(has_last_month, (0, len(history.measured) - len(has_last_month)))
    shares: Vector = entered / max(entered.sum(), 1)
    return shares


def _members(benchmark: Any, names: list[str], n_known: int, labels: pd.Index | None) -> Vector:
    """Its weights of the `names`, and then of any other assets. The returns have the first `n_known`."""
    weights = weights_of(benchmark, names, labelled=labels is not None, what="benchmark's weights")
    if not weights.positions.any() and weights.cash is None:
        warn("The benchmark's weights are all 0, so it counts as cash. To say so, give it as {'cash': 1}.")
    elif abs(weights.total - 1) > ROUNDING:
        raise DataError(
            f"The benchmark's weights sum to {weights.total:g}, not to 1. Rescale them or, if the rest is cash, "
            "give it as 'cash'."
        )
    all_names = [*names, *map(str, weights.unknown)]
    lacking = {asset: weight for asset, weight in enumerate(weights.positions) if weight and asset >= n_known}
    if fault := too_much_lacking(lacking, all_names):
        raise DataError(f"{fault}.")
    if warning := lacking_members(lacking, all_names):
        warn(warning)
    return weights.positions

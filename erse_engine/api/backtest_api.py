"""The Python function `backtest`, which walks a mandate through past months."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from erse_engine.api.arguments import check_method, check_min_history, check_month_count
from erse_engine.api.caller_warnings import warn
from erse_engine.api.containers import ForeignTable
from erse_engine.api.daily_input import spells_for
from erse_engine.api.keywords import terms_from
from erse_engine.api.plausibility import require_decimals, require_returns
from erse_engine.api.returns_input import Returns, refuse_empty_last_row, returns_of
from erse_engine.api.row_spacing import require_monthly
from erse_engine.arrays import widened
from erse_engine.config.limits import MandateRules
from erse_engine.config.parameters import DEFAULTS, MIN_WINDOW, Parameters
from erse_engine.errors import DataError, EstimatorUnavailable, SettingsError
from erse_engine.estimators.registry import check_estimator_name
from erse_engine.evaluation.asset_selection import select
from erse_engine.monitoring.nearly_constant import nearly_constant_in_words, volatilities_of_entered
from erse_engine.months import month_end
from erse_engine.optimizer.terms import Terms, WrittenTerms
from erse_engine.rebalancing.known_returns import KnownReturns
from erse_engine.rebalancing.mandate_backtest import EstimatorBacktest, backtest_estimators


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """By the month in which the weights were held, and labelled if the returns were.

    `turnover` is NaN in the first month, which has no holdings to trade from. `summary` is a Series of figures.
    """

    returns: Any
    net_returns: Any
    weights: Any
    turnover: Any
    summary: "pd.Series[float]"

    def __repr__(self) -> str:
        return f"<Backtest: {self.summary['months']:.0f} months, volatility {self.summary['volatility']:.2%}>"


def backtest(
    returns: pd.DataFrame | ForeignTable | ArrayLike,
    method: str = "erse",
    *,
    window: int = DEFAULTS.n_months,
    lag: int = 0,
    delta: float = DEFAULTS.delta,
    max_gaps: int = DEFAULTS.max_gaps,
    min_history: int | None = None,
    daily: pd.DataFrame | ForeignTable | None = None,
    **limits: Any,
) -> Backtest:
    """Estimate and rebalance in each month of `returns` (months × assets, in decimals), as `erse backtest` does.

    `limits` are a mandate's keys. The estimate is `lag` months old when it is traded on, and the holdings are
    current. A month without targets is not traded, with a warning. `daily` is for `erse-daily`, and for young assets,
    which enter once they have `min_history` months.
    """
    check_method(method, delta)
    check_month_count("window", window, MIN_WINDOW)
    check_month_count("lag", lag, 0)
    check_month_count("max_gaps", max_gaps, 0)
    min_history = check_min_history(min_history)
    table = returns_of(returns)
    _require_monthly_decimals(table)
    written, outside = terms_from(
        limits, table.names, MandateRules, labelled=table.labels is not None, estimator=method
    )
    terms_at = _by_row(written, table)
    fallback = terms_at(0).limits.fallback
    check_estimator_name(fallback or method)

    parameters = Parameters.model_construct(
        window=int(window), lag=int(lag), delta=delta, max_gaps=int(max_gaps), min_history=min_history
    )
    spells = spells_for([method, fallback], table, daily, min_history)
    n_assets = len(table.names)
    known = KnownReturns(table.values, table.as_held(), np.arange(n_assets), [*table.names, *outside], spells)
    held = widened(known.held, len(outside))
    with threadpool_limits(1, user_api="blas"):
        trial = backtest_estimators(held, lambda _: known, parameters, terms_at, [method])[method]
    _tell_of_trouble(trial, written)
    _warn_of_nearly_constant(table, parameters)
    series = {"returns": trial.returns, "net_returns": trial.net_returns, "turnover": trial.turnover}
    summary = pd.Series(trial.summary(), dtype=float, name=method)
    weights = trial.weights[:, :n_assets]
    if table.index is None:
        return Backtest(**series, weights=weights, summary=summary)
    months = table.index[trial.rows.start :]
    labelled = {name: pd.Series(column, months, name=name) for name, column in series.items()}
    return Backtest(**labelled, weights=pd.DataFrame(weights, months, table.labels), summary=summary)


def _by_row(written: WrittenTerms, returns: Returns) -> Callable[[int], Terms]:
    dates = returns.dates
    if not written.dated_parts:
        return lambda _: written.at(date.min)
    if dates is None:
        raise SettingsError(
            "Dated groups and benchmarks need a DataFrame of returns with dates as its index."
        )
    return lambda row: written.at(month_end(dates[row].year, dates[row].month))


def _require_monthly_decimals(returns: Returns) -> None:
    require_monthly(returns, "A backtest")
    refuse_empty_last_row(returns)
    require_returns(returns)
    require_decimals(pd.DataFrame(returns.values).var().to_numpy(), "A backtest")
    if len(cells := np.argwhere(returns.values < -1)):
        row, column = cells[0].tolist()
        raise DataError(
            f"{returns.place(row, column)}: {returns.values[row, column]:g} is a loss of over 100%. A backtest "
            "needs simple returns in decimals. Convert log returns with np.expm1, and divide percent by 100."
        )


def _warn_of_nearly_constant(returns: Returns, parameters: Parameters) -> None:
    """In the window of any month that was traded on."""
    shares: dict[str, float] = {}
    for stop in range(parameters.n_months, len(returns.values) - parameters.lag):
        window = returns.values[stop - parameters.n_months : stop]
        selection, _ = select(window, len(window), parameters.max_gaps, min_history=parameters.min_history)
        shares |= volatilities_of_entered(window, returns.names, selection).nearly_constant()
    if shares:
        warn(f"In some or all of the windows, {nearly_constant_in_words(shares)}")


def _tell_of_trouble(trial: EstimatorBacktest, written: WrittenTerms) -> None:
    reasons = list(filter(None, trial.reasons))
    if not trial.months_with_targets:
        kind = EstimatorUnavailable if " is unavailable: " in reasons[-1] else SettingsError
        raise kind(f"There are no targets in any month: {reasons[-1]}.")
    if reasons:
        warn(f"{len(reasons)} month(s) had no targets, and were not traded: {reasons[-1]}.")
    if trial.months_in_breach:
        warn(f"In {trial.months_in_breach} month(s) the limits could not be reached.")
    for warning in filter(None, (written.hindsight, *trial.caveats)):
        warn(warning)

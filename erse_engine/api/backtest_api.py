"""The Python function `backtest`, which walks a mandate through past months."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from erse_engine.api.daily_input import spells_for
from erse_engine.api.inputs import (
    as_held,
    check_method,
    check_month_count,
    checked_values,
    names_of,
    require_decimals,
    require_monthly,
)
from erse_engine.api.keywords import terms_from
from erse_engine.arrays import Matrix
from erse_engine.config.limits import MandateRules
from erse_engine.config.parameters import DEFAULTS, MIN_WINDOW, Parameters
from erse_engine.errors import DataError, EstimatorUnavailable, SettingsError
from erse_engine.estimators.registry import check_estimator_name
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
    returns: pd.DataFrame | ArrayLike,
    method: str = "erse",
    *,
    window: int = DEFAULTS.n_months,
    lag: int = 0,
    delta: float = DEFAULTS.delta,
    max_gaps: int = DEFAULTS.max_gaps,
    daily: pd.DataFrame | None = None,
    **limits: Any,
) -> Backtest:
    """Estimate and rebalance in each month of `returns` (months × assets, in decimals), as `erse backtest` does.

    `limits` are a mandate's keys. The estimate is `lag` months old when it is traded on, and the holdings are
    current. A month without targets is not traded, with a warning. `daily` is for `erse-daily`.
    """
    check_method(method, delta)
    check_month_count("window", window, MIN_WINDOW)
    check_month_count("lag", lag, 0)
    check_month_count("max_gaps", max_gaps, 0)
    frame = returns if isinstance(returns, pd.DataFrame) else None
    columns = None if frame is None else frame.columns
    values = checked_values(returns, columns)
    _require_monthly_decimals(values, frame)
    names = names_of(columns, values.shape[1])
    terms = terms_from(limits, names, MandateRules, estimator=method)
    check_estimator_name(terms.limits.fallback or method)

    parameters = Parameters.model_construct(
        window=int(window), lag=int(lag), delta=delta, max_gaps=int(max_gaps)
    )
    spells = spells_for([method, terms.limits.fallback], returns, daily, values)
    known = KnownReturns(values, as_held(values, frame), np.arange(len(names)), names, spells)
    with threadpool_limits(1, user_api="blas"):
        trial = backtest_estimators(known.held, lambda _: known, parameters, terms, [method])[method]
    _tell_of_trouble(trial)
    series = {"returns": trial.returns, "net_returns": trial.net_returns, "turnover": trial.turnover}
    summary = pd.Series(trial.summary(), dtype=float, name=method)
    if frame is None:
        return Backtest(**series, weights=trial.weights, summary=summary)
    months = frame.index[trial.rows.start :]
    labelled = {name: pd.Series(column, months, name=name) for name, column in series.items()}
    return Backtest(**labelled, weights=pd.DataFrame(trial.weights, months, columns), summary=summary)


def _require_monthly_decimals(values: Matrix, frame: pd.DataFrame | None) -> None:
    require_decimals(pd.DataFrame(values).var().to_numpy(), "A backtest")
    if (values < -1).any():
        raise DataError(
            f"A backtest needs returns in decimals, and {np.nanmin(values):g} is a loss of over 100%."
        )
    require_monthly(frame, "A backtest")


def _tell_of_trouble(trial: EstimatorBacktest) -> None:
    reasons = list(filter(None, trial.reasons))
    if not trial.months_with_targets:
        kind = EstimatorUnavailable if " is unavailable: " in reasons[-1] else SettingsError
        raise kind(f"There are no targets in any month: {reasons[-1]}.")
    if reasons:
        warnings.warn(
            f"{len(reasons)} month(s) had no targets, and were not traded: {reasons[-1]}.", stacklevel=3
        )
    if trial.months_in_breach:
        warnings.warn(f"In {trial.months_in_breach} month(s) the limits could not be reached.", stacklevel=3)

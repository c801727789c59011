"""The keyword `daily` of the Python functions."""

import warnings
from datetime import date

import numpy as np
import pandas as pd

from erse_engine.api.index_dates import dates_of
from erse_engine.api.inputs import checked_values, require_monthly
from erse_engine.arrays import Matrix
from erse_engine.days import Days, Spells, whole_months
from erse_engine.errors import DataError, SettingsError
from erse_engine.estimators.registry import DAILY
from erse_engine.months import month_end, months_between
from erse_engine.wording import first_few


def spells_for(
    estimators: list[str | None], returns: object, daily: object, monthly: Matrix
) -> Spells | None:
    """The same, if one of the `estimators` takes days."""
    if DAILY not in estimators:
        return None
    if daily is None:
        raise SettingsError(
            f"{DAILY} needs daily returns: pass daily=, days × assets with dates as the index."
        )
    return spells_of(returns, daily, monthly)


def spells_of(returns: object, daily: object, monthly: Matrix) -> Spells:
    """For the `monthly` values, which are the last rows of `returns`. They end with the days, and use no later one."""
    if not (isinstance(returns, pd.DataFrame) and isinstance(daily, pd.DataFrame)):
        raise DataError("With daily=, both tables must be DataFrames, with dates as their index.")
    months = _dates(returns.index, "monthly")[-len(monthly) :]
    require_monthly(pd.DataFrame(index=months), "daily=")
    first, last = (month_end(month.year, month.month) for month in (months[0], months[-1]))
    days = _days(daily, returns.columns, first, last)
    if not len(days.dates):
        raise DataError(f"The daily returns cover no whole month from {first:%Y-%m} to {last:%Y-%m}.")
    found = days.checked(first, monthly)
    if len(unlike := returns.columns[found.other_series()]):
        raise DataError(
            f"The daily returns of {first_few(list(map(str, unlike)))} do not add up to their monthly ones. Give both "
            "in one unit, and date each month by a day of its own."
        )
    if faulty := [f"{month:%Y-%m}" for month in months[found.faulty_months()]]:
        warnings.warn(
            f"Days that do not add up to their months were passed over, in {first_few(faulty)}.", stacklevel=3
        )
    return found.spells[: months_between(first, days.dates[-1].item()) + 1]


def _dates(index: pd.Index, kind: str) -> pd.DatetimeIndex:
    dates = dates_of(index)
    if isinstance(dates, pd.PeriodIndex):
        return dates.to_timestamp()
    if dates is None:
        raise DataError(f"With daily=, the {kind} returns need dates as their index. Try pd.to_datetime.")
    return dates.tz_localize(None)


def _days(daily: pd.DataFrame, assets: pd.Index, first: date, last: date) -> Days:
    dates = _dates(daily.index, "daily").to_numpy().astype("datetime64[D]")
    if len(steps := np.diff(dates).astype(int)) and steps.min() < 0:
        raise DataError("The daily rows must be in order, oldest first. Try daily.sort_index().")
    if len(steps) and (steps.min() == 0 or np.median(steps) > 4):
        raise DataError("daily= needs one row for each day, not for each week, month or hour.")
    rows = whole_months(dates, first, last)
    daily = daily.iloc[rows]
    if not daily.columns.equals(assets):
        if len(lacking := assets.difference(daily.columns, sort=False)):
            raise DataError(f"The daily returns lack {first_few(list(map(str, lacking)))}.")
        daily = daily[assets]
    return Days(dates[rows], checked_values(daily, assets))

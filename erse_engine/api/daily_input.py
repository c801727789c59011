"""The keyword `daily` of the Python functions."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from erse_engine.api.caller_warnings import warn
from erse_engine.api.plausibility import require_returns
from erse_engine.api.returns_input import Returns, as_table, returns_of
from erse_engine.api.row_spacing import require_monthly
from erse_engine.days import Dates, Days, Spells, whole_months
from erse_engine.errors import DataError, SettingsError
from erse_engine.estimators.registry import DAILY
from erse_engine.months import month_end, months_between
from erse_engine.wording import first_few


def spells_for(
    estimators: list[str | None], monthly: Returns, daily: object, min_history: int | None = None
) -> Spells | None:
    """The days as spells, if one of the `estimators` needs them, or if they are given and young assets may enter."""
    if DAILY not in estimators and (min_history is None or daily is None):
        return None
    if daily is None:
        raise SettingsError(
            f"{DAILY} needs daily returns: pass daily=, days × assets with dates as the index."
        )
    return spells_of(monthly, daily)


def spells_of(monthly: Returns, daily: object) -> Spells:
    """For the `monthly` returns. The spells end with the days, and use no day after the last month."""
    months = _dates(monthly, "monthly").tolist()
    require_monthly(monthly, "daily=")
    first, last = (month_end(month.year, month.month) for month in (months[0], months[-1]))
    days = _days(returns_of(_only(daily, monthly.names), "daily"), monthly.names, first, last)
    if not len(days.dates):
        raise DataError(f"The daily returns cover no whole month from {first:%Y-%m} to {last:%Y-%m}.")
    found = days.checked(first, monthly.values)
    if unlike := [monthly.names[column] for column in found.other_series().tolist()]:
        raise DataError(
            f"The daily returns of {first_few(unlike)} do not add up to their monthly ones. Give both "
            "in one unit, and date each month by a day of its own."
        )
    if faulty := [f"{months[row]:%Y-%m}" for row in found.faulty_months().tolist()]:
        warn(f"Days that do not add up to their months were passed over, in {first_few(faulty)}.")
    return found.spells[: months_between(first, days.dates[-1].item()) + 1]


def _only(daily: object, assets: list[str]) -> object:
    """Other columns are not read, so they may hold anything."""
    table = as_table(daily)
    if not isinstance(table, pd.DataFrame):
        return table
    wanted = set(assets)
    is_wanted = [str(label) in wanted for label in table.columns.tolist()]
    if not any(is_wanted):
        raise DataError(f"The daily returns lack {first_few(assets)}.")
    return table if all(is_wanted) else table.loc[:, is_wanted]


def _dates(returns: Returns, kind: str) -> Dates:
    if returns.labels is None:
        raise DataError("With daily=, both tables must be DataFrames, with dates as their index.")
    if returns.dates is None:
        raise DataError(f"With daily=, the {kind} returns need dates as their index. Try pd.to_datetime.")
    return returns.days


def _days(daily: Returns, assets: list[str], first: date, last: date) -> Days:
    dates = _dates(daily, "daily")
    if len(steps := np.diff(dates).astype(int)) and (steps.min() == 0 or np.median(steps) > 4):
        raise DataError("daily= needs one row for each day, not for each week, month or hour.")
    rows = whole_months(dates, first, last)
    used = _in_order_of(daily.rows(rows), assets)
    require_returns(used)
    return Days(dates[rows], used.values)


def _in_order_of(daily: Returns, assets: list[str]) -> Returns:
    if daily.names == assets:
        return daily
    columns = {name: column for column, name in enumerate(daily.names)}
    if lacking := [asset for asset in assets if asset not in columns]:
        raise DataError(f"The daily returns lack {first_few(lacking)}.")
    return replace(
        daily, values=daily.values[:, [columns[asset] for asset in assets]], labels=pd.Index(assets)
    )

"""On which days a market traded: by the calendar of an exchange that the user names, or else by rule of thumb."""

from collections.abc import Collection
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import pandas as pd

from erse_engine.errors import DataError, SettingsError, did_you_mean

WEEKDAYS = range(5)


def trading_day_between(
    first: date, last: date, calendar: str | None, weekdays: Collection[int] = WEEKDAYS
) -> bool:
    """Whether the market may have been open. Without a `calendar`, it trades on these `weekdays`.

    Only holidays that nearly all exchanges keep are known then, so in doubt a month counts as incomplete.
    """
    if calendar:
        return first <= last and bool(sessions(calendar, first, last))
    holidays = set()
    if len(weekdays) < 7:
        new_year = date(first.year, 1, 1)
        good_friday = (pd.Timestamp(new_year) + pd.offsets.Easter()).date() - timedelta(2)
        holidays = {new_year + timedelta(new_year.weekday() == 6), good_friday}
    days = (first + timedelta(offset) for offset in range((last - first).days + 1))
    return any(day.weekday() in weekdays and day not in holidays for day in days)


def sessions(calendar: str, first: date, last: date) -> list[date]:
    """The exchange's trading days, with both ends."""
    return [day for day in _sessions(calendar, first.year, last.year) if first <= day <= last]


def check_calendar(calendar: str | None) -> None:
    """At once, and not only in the month in which it first matters."""
    if calendar:
        _exchange(calendar)


def first_known_day(calendar: str) -> date:
    earliest = _exchange(calendar).bound_min()
    return date.min if earliest is None else date(earliest.year + 1, 1, 1)


@lru_cache(maxsize=32)
def _sessions(calendar: str, first_year: int, last_year: int) -> list[date]:
    exchange = _exchange(calendar)
    try:
        return list(exchange(start=f"{first_year}-01-01", end=f"{last_year}-12-31").sessions.date)
    except ValueError:
        raise DataError(
            f"the calendar {calendar} does not know the holidays of {last_year}. Upgrade the package "
            "exchange_calendars, or leave out --calendar."
        ) from None


@lru_cache
def _exchange(calendar: str) -> Any:
    """The class of its calendar."""
    try:
        import exchange_calendars
    except ImportError:
        raise SettingsError(
            "A calendar needs the extra `calendars`: install erse-engine[calendars]."
        ) from None
    names = exchange_calendars.get_calendar_names()
    name = next((name for name in names if name.upper() == calendar.upper()), None)
    if name is None:
        raise SettingsError(
            did_you_mean("calendar", calendar, names).strip()
            or f"Unknown calendar {calendar!r}. Give an exchange's ISO code, such as XNYS, XLON, XETR or XTKS."
        )
    return type(exchange_calendars.get_calendar(name))

"""A fund's monthly time-weighted returns, from the values and flows in its books."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from math import prod
from typing import NamedTuple

import numpy as np

from erse_engine.months import add_months, months_between

# An exchange's last trading day lies within so many days of the month's end, as before Easter.
_LAST_DAYS = 5
# Values that are at most so many days apart, and not daily, are weekly or fortnightly.
_FORTNIGHT = 16


class NavEntry(NamedTuple):
    """One date of the books. An inflow is positive, and the `value` includes the date's `flow`."""

    day: date
    value: float | None
    flow: float


def monthly_returns(entries: Sequence[NavEntry]) -> dict[date, float]:
    """Returns in decimals, by the month's last calendar day. The `entries` are oldest first, one for each date.

    A month has a return only if it and the month before have a closing value.
    """
    values = {row: entry.value for row, entry in enumerate(entries) if entry.value is not None}
    days = [entries[row].day for row in values]
    growths = [
        _growth(entries[start : end + 1], values[start], values[end]) for start, end in pairwise(values)
    ]
    closes = [index for index in range(len(days)) if _closes_its_month(days, index)]
    returns = {}
    for start, end in pairwise(closes):
        known = [growth for growth in growths[start:end] if growth is not None]
        if months_between(days[start], days[end]) == 1 and len(known) == end - start:
            returns[add_months(days[end], 0)] = prod(known) - 1
    return returns


def _growth(span: Sequence[NavEntry], opening: float, closing: float) -> float | None:
    """One plus the Modified Dietz return between two values. None if no capital was at work, or none is left.

    A flow counts by the share of the span's days that remains. So one on the last day gives (V - F) / V_before.
    """
    first, last = span[0].day, span[-1].day
    gain = closing - opening - sum(entry.flow for entry in span[1:])
    capital = opening + sum(entry.flow * ((last - entry.day) / (last - first)) for entry in span[1:])
    if capital <= 0 or gain <= -capital:
        return None
    return 1 + gain / capital


def _closes_its_month(days: Sequence[date], index: int) -> bool:
    """Whether this one of the valued `days` is its month's last, and only weekends or holidays follow it."""
    day, month = days[index], add_months(days[index], 0)
    goes_on = index + 1 < len(days)
    if goes_on and days[index + 1] <= month:
        return False
    if _is_valued_on_weekends(days, index):
        return day == month
    n_missed = _weekdays_after(day, month)
    if n_missed == 0:
        return True
    if not goes_on or (month - day).days >= _LAST_DAYS:
        return False
    if _is_valued_daily(days, index):
        return True
    # A weekly value falls short of the month's end by chance, and the market moves on without it.
    return n_missed == 1 and not _is_valued_weekly(days, index)


def _weekdays_after(day: date, last: date) -> int:
    return int(np.busday_count(day + timedelta(1), last + timedelta(1)))


def _is_valued_on_weekends(days: Sequence[date], index: int) -> bool:
    """Whether each of the seven days before has a value."""
    return index >= 7 and (days[index] - days[index - 7]).days == 7


def _is_valued_daily(days: Sequence[date], index: int) -> bool:
    """Whether most steps around this day lead to the very next weekday."""
    around = days[max(index - 10, 0) : index + 6]
    steps = [_weekdays_after(earlier, later) for earlier, later in pairwise(around)]
    return 2 * sum(step <= 1 for step in steps) > len(steps)


def _is_valued_weekly(days: Sequence[date], index: int) -> bool:
    neighbours = days[max(index - 1, 0) : index + 2]
    steps = [(later - earlier).days for earlier, later in pairwise(neighbours)]
    return 7 in steps or max(steps) <= _FORTNIGHT

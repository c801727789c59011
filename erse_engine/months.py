"""Counting in months. A month is the `date` of its last day, and is written 2024-01."""

import calendar
import re
from datetime import date
from math import sqrt
from typing import overload

from erse_engine.errors import SettingsError


def month_end(year: int, month: int) -> date:
    return date(year, month, calendar.monthrange(year, month)[1])


def add_months(month: date, count: int) -> date:
    year, index = divmod(month.year * 12 + month.month - 1 + count, 12)
    return month_end(year, index + 1)


def months_between(earlier: date, later: date) -> int:
    return (later.year - earlier.year) * 12 + later.month - earlier.month


class MonthRows:
    """For anything whose rows are consecutive months, of which `first_month` is row 0."""

    first_month: date

    def month(self, row: int) -> date:
        return add_months(self.first_month, row)

    def row(self, month: date) -> int:
        return months_between(self.first_month, month)

    def rows(self, first: date, last: date) -> range:
        return range(self.row(first), self.row(last) + 1)


def parse_month(text: str) -> date:
    """Read 2024-01, 202401 or 2024-01-31."""
    match = re.fullmatch(r"([12]\d{3})-?(0[1-9]|1[0-2])(-[0-3]\d)?", text.strip())
    if not match:
        raise SettingsError(f"{text!r} is not a month. Write it like 2024-01.")
    return month_end(int(match[1]), int(match[2]))


@overload
def annualized(monthly_volatility: float) -> float: ...
@overload
def annualized(monthly_volatility: None) -> None: ...
def annualized(monthly_volatility: float | None) -> float | None:
    """A year's volatility or tracking error, from a month's."""
    return None if monthly_volatility is None else sqrt(12) * monthly_volatility

"""A month is the `date` of its last day, and is written 2024-01."""

import calendar
import re
from datetime import date

from erse_engine.errors import SettingsError


def month_end(year: int, month: int) -> date:
    return date(year, month, calendar.monthrange(year, month)[1])


def add_months(month: date, count: int) -> date:
    year, index = divmod(month.year * 12 + month.month - 1 + count, 12)
    return month_end(year, index + 1)


def months_between(earlier: date, later: date) -> int:
    return (later.year - earlier.year) * 12 + later.month - earlier.month


def parse_month(text: str) -> date:
    """Read 2024-01, 202401 or 2024-01-31."""
    match = re.fullmatch(r"([12]\d{3})-?(0[1-9]|1[0-2])(-[0-3]\d)?", text.strip())
    if not match:
        raise SettingsError(f"{text!r} is not a month. Write it like 2024-01.")
    return month_end(int(match[1]), int(match[2]))

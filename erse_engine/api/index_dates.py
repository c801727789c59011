"""The dates in the index of a table in Python, also if they are text or numbers like 202401."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import pandas as pd

from erse_engine.config.read_options import DateOrder
from erse_engine.sources.reader.cells.dates import Stamp, stamp_of
from erse_engine.sources.reader.cells.times import time_of_day

# The year 68 is 2068 and 69 is 1969, as for pandas. Returns in Python may be simulated, and lie in the future.
_LATEST_YEAR = 2068
# No option can say what 06-01-31 or Jan 31 means, so a year of two digits counts only as spreadsheets write it.
_HAS_YEAR = re.compile(r".*\d{4}.*|(?:\d\d?-)?[a-z]{3}-\d\d|\d\d?/\d\d?/\d\d", re.IGNORECASE)
_BEGINS_AS_ISO = re.compile(r"\d{4}[-/. ]\d")
_BLANK = ("", "nan", "nat")


def dates_of(index: pd.Index) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    """None if the index holds something else. A blank label among dates is NaT, which is in no order."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.RangeIndex | pd.MultiIndex) or not len(index):
        return None
    labels = [
        "" if is_missing else str(label).strip()
        for label, is_missing in zip(index.astype(str), index.isna(), strict=True)
    ]
    if not _HAS_YEAR.fullmatch(labels[0]):
        return None
    try:
        stamps = [_stamp(label) for label in labels]
    except ValueError:
        return _as_iso(labels)
    is_ambiguous = any(stamp and stamp.form == "either" for stamp in stamps)
    orders: tuple[DateOrder, ...] = ("month-first", "day-first") if is_ambiguous else ("month-first",)
    readings = []
    for order in orders:
        with suppress(ValueError):
            readings.append(_read_in_order(labels, stamps, order))
    return max(readings, key=_plausibility) if readings else _as_iso(labels)


def _stamp(label: str) -> Stamp | None:
    """Raises `ValueError` for a label that is no date. Bare years and serial numbers may as well count rows."""
    if label.lower() in _BLANK:
        return None
    stamp = stamp_of(label, _LATEST_YEAR)
    if stamp is None or stamp.form in ("year", "serial"):
        raise ValueError(label)
    return stamp


def _read_in_order(
    labels: Sequence[str], stamps: Sequence[Stamp | None], order: DateOrder
) -> pd.DatetimeIndex:
    """Raises `ValueError` if the calendar lacks one of the days."""
    moments = [
        datetime.combine(stamp.as_date(order), time_of_day(label)) if stamp else None
        for label, stamp in zip(labels, stamps, strict=True)
    ]
    return pd.DatetimeIndex(moments)


def _plausibility(dates: pd.DatetimeIndex) -> tuple[bool, int]:
    """Of the two readings of 01/02/2024, the better has the rows in order, and spreads them over more months."""
    return dates.is_monotonic_increasing, len(set(zip(dates.year, dates.month, strict=True)))


def _as_iso(labels: Sequence[str]) -> pd.DatetimeIndex | None:
    """For the rarer forms of ISO 8601 that pandas knows and the reader of files does not, such as 2024-01-31T16.

    Each label keeps the day that it names, whatever its zone.
    """
    if _BEGINS_AS_ISO.match(labels[0]):
        with suppress(ValueError):
            moments = [pd.to_datetime(label, format="ISO8601") for label in labels]
            return pd.DatetimeIndex([moment.tz_localize(None) for moment in moments])
    return None

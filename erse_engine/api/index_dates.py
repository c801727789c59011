"""The dates in the index of a table in Python, also if they are text or numbers like 202401."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from erse_engine.config.read_options import DateOrder
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.dates import Stamp, stamp_of
from erse_engine.sources.reader.cells.times import time_of_day

Dates: TypeAlias = pd.DatetimeIndex | pd.PeriodIndex

# The year 68 is 2068 and 69 is 1969, as for pandas. Returns in Python may be simulated, and lie in the future.
_LATEST_YEAR = 2068
# No option can say what 06-01-31 or Jan 31 means, so a year of two digits counts only as spreadsheets write it.
_HAS_YEAR = re.compile(r".*\d{4}.*|(?:\d\d?-)?[a-z]{3}-\d\d|\d\d?/\d\d?/\d\d", re.IGNORECASE)
_BEGINS_AS_ISO = re.compile(r"\d{4}[-/. ]\d")
_BLANK = ("", "nan", "nat")


def dates_of(index: pd.Index) -> Dates | None:
    """None if the index holds something else. A blank label among dates is NaT, which is in no order.

    Any other label among dates, such as "Total", is refused.
    """
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.RangeIndex) or not len(index):
        return None
    if isinstance(index, pd.MultiIndex):
        return _dates_of_levels(index)
    labels = [
        "" if is_missing else str(label).strip()
        for label, is_missing in zip(index.astype(str), index.isna(), strict=True)
    ]
    if not any(_HAS_YEAR.fullmatch(labels[row]) for row in (0, len(labels) // 2)):
        return None
    dates = _read(labels)
    # Numbers of which only some look like months, such as 200001 to 200020, may as well count rows.
    if dates is None and index.dtype.kind not in "fiu":
        _refuse_strays(labels)
    return dates


def as_days(dates: Dates) -> NDArray[np.datetime64]:
    """Each date's own day, whatever its zone. A period gives its first."""
    moments = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    return (moments.tz_localize(None) if moments.tz else moments).to_numpy().astype("datetime64[D]")


def _dates_of_levels(index: pd.MultiIndex) -> Dates | None:
    """Of the level that best tells the rows apart. One that never changes, such as an as-of date, dates no row."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    changing = [level for level in levels if level.nunique() >= min(2, len(index))]
    found = map(dates_of, sorted(changing, key=lambda level: -level.nunique()))
    return next((dates for dates in found if dates is not None), None)


def _refuse_strays(labels: Sequence[str]) -> None:
    strays = [label for label in labels if _read([label]) is None]
    if 0 < 2 * len(strays) < len(labels):
        raise DataError(
            f"The rows are labelled by dates, but {strays[0]!r} is none. Drop that row if it is a total or a note, "
            "or else correct its date."
        )


def _read(labels: Sequence[str]) -> pd.DatetimeIndex | None:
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

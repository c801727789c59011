"""Rows that are labelled by large numbers, which may be years, serial dates or epoch times, or only count rows."""

import numpy as np
import pandas as pd

from erse_engine.api.caller_warnings import warn
from erse_engine.arrays import Vector
from erse_engine.errors import DataError

_FIRST_YEAR, _LAST_YEAR = 1800, 2200
_LEAST_EPOCH_TIME = 1e8
# For seconds, milliseconds and microseconds, the time in 2286. Larger times are nanoseconds.
_MOST_EPOCH_TIMES = (1e10, 1e13, 1e16)
_MONTH_IN_DAYS = (26, 35)
_ADVICE = (
    "Convert the index to dates, as with pd.to_datetime(index, unit='s') or, for a spreadsheet's serial numbers, "
    "unit='D' and origin='1899-12-30'."
)


def check_numbered_rows(index: pd.Index, purpose: str) -> None:
    """Refuses what are surely dates and no months, and warns if they may be. Steps of a month pass."""
    if (numbers := _large_numbers(index)) is None:
        return
    kind, days, is_sure = _as_days(numbers)
    steps = np.diff(days)
    is_month = (steps >= _MONTH_IN_DAYS[0]) & (steps <= _MONTH_IN_DAYS[1])
    if is_month.all():
        return
    fault = (
        f"{purpose} needs one row for each month, but the rows' labels, such as {index[0]}, look like {kind} that "
        f"do not step by a month. {_ADVICE}"
    )
    if is_sure and is_month.mean() < 0.5:
        raise DataError(fault)
    warn(f"{fault} If the labels only count months, use reset_index(drop=True).")


def warn_if_newest_first(index: pd.Index) -> None:
    numbers = _large_numbers(index)
    if numbers is not None and (np.diff(numbers) < 0).all():
        warn(
            f"The rows' labels fall from {index[0]} to {index[-1]}, and the last rows count as the newest. "
            "If the labels are dates, use sort_index()."
        )


def _large_numbers(index: pd.Index) -> Vector | None:
    only_counts = isinstance(index, pd.RangeIndex) and index.name is None
    if len(index) < 2 or only_counts or index.dtype.kind not in "fiu":
        return None
    numbers: Vector = index.to_numpy(float, na_value=np.nan)
    return numbers if np.median(np.abs(numbers)) >= _FIRST_YEAR else None


def _as_days(numbers: Vector) -> tuple[str, Vector, bool]:
    """The kind of date that the `numbers` would be, their days from any origin, and whether that is beyond doubt."""
    largest = np.abs(numbers).max()
    if largest <= _LAST_YEAR:
        return "years", 365.25 * numbers, False
    if largest < _LEAST_EPOCH_TIME:
        skips_weekends = np.median(np.abs(np.diff(numbers))) == 1 and len(set(numbers // 1 % 7)) == 5
        return "serial dates", numbers, bool(skips_weekends and len(numbers) > 14)
    seconds = np.round(numbers / 1000.0 ** np.searchsorted(_MOST_EPOCH_TIMES, largest))
    steps = np.diff(seconds)
    return "epoch times", seconds / 86_400, bool(steps.all() and not (steps % 3600).any())

"""Whether the rows of a table in Python are consecutive months."""

import numpy as np
import pandas as pd

from erse_engine.api.caller_warnings import warn
from erse_engine.api.numbered_rows import check_numbered_rows
from erse_engine.api.returns_input import Returns
from erse_engine.arrays import Indices
from erse_engine.errors import DataError
from erse_engine.sources.reader.values.frequency import ends_in_part_month, is_early

# The usual step between monthly rows, in days. Rows that are four weeks apart are no months.
_MONTH_IN_DAYS = (29, 33)
# Rows 20 trading days apart, or rolled to a business day, may share a calendar month or pass over one.
_SHORTEST_STEP, _LONGEST_STEP = 24, 45


def require_monthly(returns: Returns, purpose: str) -> None:
    """Rows without dates are taken at their word."""
    if returns.dates is None:
        _check_unread_labels(returns, purpose)
        return
    steps = _months_between_rows(returns)
    if len(odd := np.flatnonzero(steps != 1)):
        if np.median(steps) == 0:
            advice = (
                "Compound days or weeks to months first: (1 + returns).resample('ME').prod(min_count=1) - 1."
            )
        elif steps[odd[0]] == 0:
            advice = "Drop one of the two."
        else:
            advice = "Give every month a row, with NaN where its returns are unknown."
        raise DataError(f"{purpose} needs one row for each month, and {_follows(returns, odd[0])}. {advice}")
    _warn_of_part_month(returns)


def check_if_monthly(returns: Returns) -> None:
    """For a covariance, whose rows may as well be days or weeks, and which a missing row does not make wrong."""
    if not _are_months(returns):
        return
    steps, days = _months_between_rows(returns), np.diff(returns.days).astype(int)
    if len(repeated := np.flatnonzero((steps == 0) & (days < _SHORTEST_STEP))):
        raise DataError(f"A month is repeated: {_follows(returns, repeated[0])}. Drop one of the two.")
    if len(skipped := np.flatnonzero((steps > 1) & (days > _LONGEST_STEP))):
        warn(f"A month is skipped: {_follows(returns, skipped[0])}. The window counts rows, not months.")
    _warn_of_part_month(returns)


def refuse_other_periods(returns: Returns, purpose: str) -> None:
    """For a figure that takes a covariance for a month's. A skipped month does no harm there."""
    if not _are_months(returns):
        require_monthly(returns, purpose)


def rows_per_month(returns: Returns) -> float:
    """About 30 for days, and 1 for months, for longer periods and for rows without dates."""
    return 1 if returns.usual_step is None else max(30 / max(returns.usual_step, 1), 1)


def _are_months(returns: Returns) -> bool:
    return returns.usual_step is not None and _MONTH_IN_DAYS[0] <= returns.usual_step <= _MONTH_IN_DAYS[1]


def _months_between_rows(returns: Returns) -> Indices:
    return np.diff(returns.days.astype("datetime64[M]")).astype(int)


def _follows(returns: Returns, row: int) -> str:
    return f"{returns.row_name(row + 1)} follows {returns.row_name(row)}"


def _warn_of_part_month(returns: Returns) -> None:
    days = returns.days.tolist()
    if len(days) and is_early(days[-1]) and ends_in_part_month(days, calendar=None):
        warn(
            f"Unlike the other rows, {returns.row_name(len(returns.values) - 1)} does not end its month, yet it counts "
            "as a whole month. Drop it if it is incomplete."
        )


def _check_unread_labels(returns: Returns, purpose: str) -> None:
    if returns.index is None:
        return
    if pd.api.types.is_numeric_dtype(returns.index):
        check_numbered_rows(returns.index, purpose)
    else:
        warn(
            f"{purpose} needs one row for each month, which cannot be checked, since the label of "
            f"{returns.row_name(0)} is not read as a date. Convert the index with pd.to_datetime."
        )

"""The gate for returns. Every Python function takes its table, monthly or daily, through `returns_of`."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from erse_engine.api.containers import as_floats, as_pandas, holds_numbers, is_foreign
from erse_engine.api.index_dates import Dates, as_days, dates_of
from erse_engine.api.numbered_rows import warn_if_newest_first
from erse_engine.arrays import Matrix
from erse_engine.errors import DataError


@dataclass(frozen=True, eq=False)
class Returns:
    """`values` is rows × assets, oldest first, with NaN in the gaps.

    `index` and `labels` are those of a table's rows and columns, and None for an array. `dates` are the rows' dates,
    if the index has any. `part_months` are those that `read_returns` found in a daily file.
    """

    values: Matrix
    index: pd.Index | None = None
    labels: pd.Index | None = None
    dates: Dates | None = None
    part_months: tuple[tuple[str, str, float], ...] = ()
    first_row: int = 0

    @cached_property
    def names(self) -> list[str]:
        return names_of(self.labels, self.values.shape[1])

    @cached_property
    def days(self) -> NDArray[np.datetime64]:
        """Each row's day. It is empty if the rows have no dates."""
        return np.zeros(0, "datetime64[D]") if self.dates is None else as_days(self.dates)

    @cached_property
    def usual_step(self) -> float | None:
        """The median number of days from one row to the next."""
        return median(np.diff(self.days).astype(int).tolist()) if len(self.days) > 1 else None

    def label(self, column: int) -> Hashable:
        label: Hashable = column if self.labels is None else self.labels[column]
        return label

    def row_name(self, row: int) -> str:
        if self.index is None:
            return f"row {self.first_row + row}"
        return f"row {str(self.index[row]).removesuffix(' 00:00:00')}"

    def place(self, row: int, column: int) -> str:
        return f"Asset {self.names[column]!r}, {self.row_name(row)}"

    def rows(self, rows: slice) -> "Returns":
        return replace(
            self,
            values=self.values[rows],
            index=None if self.index is None else self.index[rows],
            dates=None if self.dates is None else self.dates[rows],
            first_row=self.first_row + rows.indices(len(self.values))[0],
        )

    def last(self, n_rows: int) -> "Returns":
        return self if n_rows >= len(self.values) else self.rows(slice(-n_rows, None))

    def as_held(self) -> Matrix:
        """What a holder earned: the `values`, with the part months in their gaps."""
        if not self.part_months or self.dates is None or self.labels is None:
            return self.values
        held, rows = (
            self.values.copy(),
            {month: row for row, month in enumerate(self.dates.strftime("%Y-%m"))},
        )
        for month, asset, part in self.part_months:
            if month in rows and asset in self.labels:
                cell = rows[month], self.labels.get_loc(asset)
                held[cell] = np.where(np.isnan(held[cell]), part, held[cell])
        return held


def returns_of(given: Any, name: str = "returns") -> Returns:
    """From a table of pandas, polars or pyarrow, or an array. `name` is the argument's, for the messages.

    This checks the table's form. `plausibility` and `row_spacing` judge the rows that a function reads.
    """
    table = as_table(given)
    returns = _of_table(table, name) if isinstance(table, pd.DataFrame) else Returns(_array(table))
    if returns.values.ndim != 2 or returns.values.shape[1] == 0:
        raise DataError(f"Returns must be a table of months × assets, not of shape {returns.values.shape}.")
    if np.isinf(returns.values).any():
        row, column = np.argwhere(np.isinf(returns.values))[0].tolist()
        raise DataError(f"Asset {returns.label(column)!r} has an infinite return in {returns.row_name(row)}.")
    return returns


def as_table(given: Any) -> Any:
    """A foreign table has no index, so its column of dates becomes one. A masked value becomes NaN."""
    if np.ma.isMaskedArray(given):
        return _array(given)
    table = as_pandas(given)
    if is_foreign(given) and isinstance(table, pd.DataFrame) and isinstance(table.index, pd.RangeIndex):
        for name, column in table.items():
            if column.dtype.kind != "f" and dates_of(pd.Index(column)) is not None:
                return table.set_index(name)
    return table


def names_of(labels: pd.Index | None, n_assets: int) -> list[str]:
    """What limits call the assets: their labels as text or, in an array, their positions."""
    names = list(map(str, range(n_assets) if labels is None else labels.tolist()))
    if len(set(names)) < len(names):
        raise DataError("Two assets have labels that read the same. Rename one.")
    return names


def refuse_empty_last_row(returns: Returns) -> None:
    if len(returns.values) and np.isnan(returns.values[-1]).all():
        raise DataError(
            f"The last row of the returns ({returns.row_name(len(returns.values) - 1)}) is empty: no asset has a "
            "return there. Drop the empty rows at the end."
        )


def _array(given: Any) -> Matrix:
    try:
        return as_floats(given)
    except (TypeError, ValueError) as error:
        raise DataError(f"Returns must be numbers, months × assets: {error}.") from None


def _of_table(table: pd.DataFrame, name: str) -> Returns:
    if not table.columns.is_unique:
        raise DataError(f"Asset {table.columns[table.columns.duplicated()][0]!r} appears twice.")
    if table.to_numpy().dtype.kind not in "fiu":
        _refuse_other_than_numbers(table)
    dates = dates_of(table.index)
    if dates is not None and not (dates.is_monotonic_increasing and dates.is_unique):
        raise DataError(
            f"The rows of {name} must be in order, oldest first, each date once. Sort them by real dates, as with "
            f"{name}.sort_index(), and drop any row whose date is repeated or missing."
        )
    if dates is None:
        warn_if_newest_first(table.index)
    return Returns(as_floats(table), table.index, table.columns, dates, table.attrs.get("part_months", ()))


def _refuse_other_than_numbers(table: pd.DataFrame) -> None:
    for asset, column in table.items():
        if not holds_numbers(column):
            raise DataError(
                f"Column {asset!r} holds {column.dtype}, not numbers. Dates belong in the index or, in polars, in "
                "one column. Every other column is one asset's returns, so pivot a long table first."
            )

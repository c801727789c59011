"""Tables, series and arrays of any library as those of pandas and NumPy, with their labels and their masks."""

from decimal import Decimal
from numbers import Real
from typing import Any, Protocol

import numpy as np
import pandas as pd

from erse_engine.arrays import Matrix
from erse_engine.errors import DataError


class ForeignTable(Protocol):
    """A table of polars or pyarrow. It converts itself, so its library need not be imported."""

    def to_pandas(self) -> Any: ...


def is_foreign(given: object) -> bool:
    return not isinstance(given, pd.DataFrame | pd.Series) and hasattr(given, "to_pandas")


def as_pandas(given: Any) -> Any:
    """A foreign table as a DataFrame, and a foreign series, which has no labels, as an array. All else as it is."""
    if hasattr(type(given), "collect"):
        raise DataError(f"A {type(given).__name__} holds no values yet. Call .collect() on it first.")
    if not is_foreign(given):
        return given
    converted = given.to_pandas()
    is_unlabelled = isinstance(converted, pd.Series) and isinstance(converted.index, pd.RangeIndex)
    return converted.to_numpy() if is_unlabelled else converted


def by_asset(table: pd.DataFrame) -> pd.DataFrame:
    """A table with a row for each asset. If a column has the assets' names, it becomes the index."""
    texts = [name for name, column in table.items() if not holds_numbers(column)]
    return table.set_index(texts[0]) if len(texts) == 1 else table


def holds_numbers(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "fiu" or (column.dtype == object and all(map(_is_number, column.dropna())))


def _is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def as_number(given: Any) -> float:
    """NaN for anything but one number."""
    return float(given) if _is_number(given) else np.nan


def as_floats(given: Any) -> Matrix:
    """NaN where a value is missing or masked. Raises `TypeError` or `ValueError` for anything but numbers."""
    if isinstance(given, pd.DataFrame | pd.Series):
        values = given.to_numpy()
        given = values if values.dtype.kind in "fiu" else np.where(given.isna(), np.nan, values)
    if type(given) is np.ndarray:
        return given.astype(float, copy=False)
    return np.asarray(np.ma.filled(np.ma.asanyarray(given, float), np.nan))

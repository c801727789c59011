"""Checking the returns and arguments that the Python functions are given."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erse_engine.api.index_dates import dates_of
from erse_engine.arrays import Matrix, Vector
from erse_engine.errors import DataError, SettingsError
from erse_engine.estimators.registry import check_estimator_name
from erse_engine.forecasting.variance import LARGEST_DECIMAL_VOLATILITY
from erse_engine.wording import first_few

MIN_MONTHS = 2
# Weights that sum to more than this are amounts or percent.
MOST_INVESTED = 5


def check_method(method: str, delta: float) -> None:
    check_estimator_name(str(method))
    if not (isinstance(delta, Real) and 0 <= delta <= 1):
        raise SettingsError(f"delta must lie between 0 and 1, not {delta!r}.")


def check_month_count(name: str, value: object, least: int, *, or_else: str = "") -> None:
    """For an argument that counts months. `or_else` names what the caller takes in place of a number."""
    if not (isinstance(value, Integral) and int(value) >= least):
        raise SettingsError(f"{name} is a number of months from {least} up{or_else}, not {value!r}.")


def require_decimals(variances: Matrix, purpose: str) -> None:
    known = variances[variances > 0]
    if len(known) and np.median(known) > LARGEST_DECIMAL_VOLATILITY**2:
        raise DataError(
            f"{purpose} needs monthly returns in decimals, and these look like percent. Divide by 100."
        )


def checked_values(returns: pd.DataFrame | ArrayLike, columns: pd.Index | None) -> Matrix:
    try:
        values = _frame_values(returns) if isinstance(returns, pd.DataFrame) else np.asarray(returns, float)
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(f"Returns must be numbers, months × assets: {error}.") from None
    if values.ndim != 2 or values.shape[1] == 0:
        raise DataError(f"Returns must be a table of months × assets, not of shape {values.shape}.")
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0].tolist()
        raise DataError(f"Asset {label_of(columns, column)!r} has an infinite return in row {row}.")
    if _look_like_prices(values):
        warnings.warn(
            "These look like prices, not returns: all are positive and near the row before.", stacklevel=3
        )
    return values


def _look_like_prices(values: Matrix) -> bool:
    if len(values) < 12 or not values[:12].min() > 0 or not values.min() > 0:
        return False
    return bool(np.median(np.diff(values, axis=0).var(axis=0) - values.var(axis=0) / 2) < 0)


def _frame_values(returns: pd.DataFrame) -> Matrix:
    if not returns.columns.is_unique:
        raise DataError(f"Asset {returns.columns[returns.columns.duplicated()][0]!r} appears twice.")
    dates = dates_of(returns.index)
    if dates is not None and not (dates.is_monotonic_increasing and dates.is_unique):
        raise DataError(
            "The rows must be in order, oldest first, each date once. Try returns.sort_index(), on real dates."
        )
    values = returns.to_numpy()
    if values.dtype.kind in "fiu":
        return values.astype(float, copy=False)
    for asset, column in returns.items():
        if column.dtype.kind not in "fiu" and not (
            column.dtype == object and all(map(_is_number, column.dropna()))
        ):
            raise DataError(f"Column {asset!r} holds {column.dtype}, not numbers. Dates belong in the index.")
    return np.where(returns.isna(), np.nan, values).astype(float)


def _is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def label_of(columns: pd.Index | None, column: int) -> Hashable:
    label: Hashable = column if columns is None else columns[column]
    return label


def names_of(columns: pd.Index | None, n_assets: int) -> list[str]:
    """What limits call the assets: their labels as text or, in an array, their positions."""
    names = [str(label) for label in (range(n_assets) if columns is None else columns.tolist())]
    if len(set(names)) < len(names):
        raise DataError("Two assets have labels that read the same. Rename one.")
    return names


def require_monthly(frame: pd.DataFrame | None, purpose: str) -> None:
    if frame is not None and isinstance(index := frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        steps = np.diff(12 * index.year.to_numpy() + index.month.to_numpy())
        if len(odd := np.flatnonzero(steps != 1)):
            earlier, later = index[odd[0]], index[odd[0] + 1]
            raise DataError(f"{purpose} needs one row for each month, and {later} follows {earlier}.")


def weights_of(given: Any, names: Sequence[str], *, labelled: bool, what: str) -> Vector:
    """By label from a mapping, or from a Series if the assets are `labelled`, and otherwise by position."""
    if isinstance(given, Mapping) or (labelled and isinstance(given, pd.Series)):
        named, known = {str(asset): weight for asset, weight in given.items()}, set(names)
        if len(named) < len(given):
            raise DataError(f"The {what} have an asset twice. Add its rows up.")
        if unknown := [name for name, weight in named.items() if name not in known and weight != 0]:
            raise DataError(
                f"The {what} have assets that the data lacks: {first_few(unknown)}. Leave any cash out."
            )
        given = [named.get(name, 0.0) for name in names]
    try:
        weights: Vector = np.asarray(given, float)
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if weights.shape != (len(names),) or not np.isfinite(weights).all():
        raise DataError(f"The {what} must be a finite number for each of the {len(names)} assets.")
    if weights.sum() > MOST_INVESTED:
        raise DataError(f"The {what} sum to {weights.sum():g}. Divide them by the portfolio's value.")
    return weights


def as_held(values: Matrix, frame: pd.DataFrame | None) -> Matrix:
    """With the part months that `read_returns` found in a daily file."""
    if frame is None or not isinstance(frame.index, pd.DatetimeIndex) or "part_months" not in frame.attrs:
        return values
    held, rows = values.copy(), {f"{month:%Y-%m}": row for row, month in enumerate(frame.index)}
    for month, asset, part in frame.attrs["part_months"]:
        if (
            month in rows
            and asset in frame
            and np.isnan(held[cell := (rows[month], frame.columns.get_loc(asset))])
        ):
            held[cell] = part
    return held

"""`estimate`: one window in, one fit out."""

import warnings
from collections.abc import Hashable
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Generic, TypeVar, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erse_engine.arrays import Matrix, Vector
from erse_engine.config.parameters import DEFAULTS
from erse_engine.errors import DataError, EstimatorUnavailable, SettingsError
from erse_engine.estimators.registry import check_estimator_name
from erse_engine.evaluation.walk_forward import Month, Recipe, Strategy, walk_forward

MIN_MONTHS = 2

WeightsT = TypeVar("WeightsT", covariant=True)
CovarianceT = TypeVar("CovarianceT", covariant=True)


class Fit(Generic[WeightsT, CovarianceT]):
    """The result of `estimate`. The matrix and its condition number are worked out when first read.

    `excluded` gives the reason for each asset that was left out, and `filled` the number of gaps
    that were set to 0 for each asset that had some.
    """

    def __init__(self, method: str, month: Month, columns: pd.Index | None) -> None:
        outcome, selection = month.outcomes[method], month.selection
        if outcome.weights is None:
            raise EstimatorUnavailable(f"{method} is unavailable: {outcome.reason}.")
        self.method = method
        self._weights, self._estimate = outcome.weights, outcome.estimate
        self._assets = columns[selection.included] if columns is not None and selection.excluded else columns
        self.excluded: dict[Hashable, str] = {
            _label(columns, column): reason for column, reason in selection.excluded.items()
        }
        self.filled: dict[Hashable, int] = {}
        for _, column in selection.filled:
            self.filled[_label(columns, column)] = self.filled.get(_label(columns, column), 0) + 1

    @cached_property
    def weights(self) -> WeightsT:
        """The global minimum-variance weights. They sum to 1."""
        weights: Any = self._weights
        if self._assets is not None:
            weights = pd.Series(weights, index=self._assets, name="weight")
        return weights  # type: ignore[no-any-return]

    @cached_property
    def covariance(self) -> CovarianceT | None:
        """Assets × assets, in the square of the returns' unit. None for `ew`."""
        matrix: Any = self._estimate and self._estimate.form.dense()
        if matrix is not None and self._assets is not None:
            matrix = pd.DataFrame(matrix, index=self._assets, columns=self._assets)
        return matrix  # type: ignore[no-any-return]

    @property
    def condition_number(self) -> float | None:
        """The largest eigenvalue of `covariance` over its smallest. None for `ew`."""
        return self._estimate.condition_number if self._estimate else None

    @property
    def predicted_variance(self) -> float | None:
        """wᵀΣw. It understates the variance that is later realized. None for `ew`."""
        return self._estimate.predicted_variance if self._estimate else None

    def __repr__(self) -> str:
        return f"<Fit {self.method}: {len(self._weights)} assets, {len(self.excluded)} excluded>"


@overload
def estimate(
    returns: pd.DataFrame,
    method: str = ...,
    delta: float = ...,
    *,
    window: int | None = ...,
    max_gaps: int = ...,
) -> Fit["pd.Series[float]", pd.DataFrame]: ...
@overload
def estimate(
    returns: ArrayLike,
    method: str = ...,
    delta: float = ...,
    *,
    window: int | None = ...,
    max_gaps: int = ...,
) -> Fit[Vector, Matrix]: ...
def estimate(
    returns: pd.DataFrame | ArrayLike,
    method: str = "erse",
    delta: float = DEFAULTS.delta,
    *,
    window: int | None = None,
    max_gaps: int = DEFAULTS.max_gaps,
) -> Fit[Any, Any]:
    """Estimate the covariance of `returns` (months × assets, oldest first, in any unit).

    The result is the monthly run's for the same window, which is the last `window` rows or, by
    default, all of them. Assets are left out and gaps are set to 0 by the same rule, with a warning.
    An array has no labels to show which columns remain, so there an exclusion is an error.

    Raises `DataError` for unusable returns, and `EstimatorUnavailable` when the method has no valid
    answer for them.
    """
    check_estimator_name(str(method))
    if not (isinstance(delta, Real) and 0 <= delta <= 1):
        raise SettingsError(f"delta must lie between 0 and 1, not {delta!r}.")
    if window is not None and not (isinstance(window, Integral) and window >= MIN_MONTHS):
        raise SettingsError(
            f"window is a number of months from {MIN_MONTHS} up, or None for all rows, not {window!r}."
        )
    columns = returns.columns if isinstance(returns, pd.DataFrame) else None
    values = _checked_values(returns, columns)
    n_months = len(values) if window is None else window
    if len(values) < max(n_months, MIN_MONTHS):
        raise DataError(
            f"Too few months: there are {len(values)}, and at least {max(n_months, MIN_MONTHS)} are needed."
        )
    if _look_like_prices(values):
        warnings.warn(
            "These look like prices, not returns: all are positive and near the row before.", stacklevel=2
        )

    recipe = Recipe({method: Strategy(method, delta)}, n_months, False, max_gaps, condition_numbers=False)
    (month,) = walk_forward(values, recipe, range(len(values) - 1, len(values)))
    fit: Fit[Any, Any] = Fit(method, month, columns)
    if fit.excluded and columns is None:
        raise DataError(
            f"These columns cannot be used: {_some(fit.excluded)}. Drop them, or pass a DataFrame, "
            "whose labels show which assets remain."
        )
    if fit.excluded:
        warnings.warn(f"Assets left out (see fit.excluded): {_some(fit.excluded)}.", stacklevel=2)
    if fit.filled:
        warnings.warn(f"Gaps counted as 0 (see fit.filled): {_some(fit.filled)}.", stacklevel=2)
    return fit


def _checked_values(returns: pd.DataFrame | ArrayLike, columns: pd.Index | None) -> Matrix:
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
        raise DataError(f"Asset {_label(columns, column)!r} has an infinite return in row {row}.")
    return values


def _look_like_prices(values: Matrix) -> bool:
    if len(values) < 12 or not values[:12].min() > 0 or not values.min() > 0:
        return False
    return bool(np.median(np.diff(values, axis=0).var(axis=0) - values.var(axis=0) / 2) < 0)


def _frame_values(returns: pd.DataFrame) -> Matrix:
    if not returns.columns.is_unique:
        raise DataError(f"Asset {returns.columns[returns.columns.duplicated()][0]!r} appears twice.")
    index = returns.index
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not (
        index.is_monotonic_increasing and index.is_unique
    ):
        raise DataError("The rows must be in order, oldest first, each date once. Try returns.sort_index().")
    values = returns.to_numpy()
    if values.dtype.kind in "fiu":
        return values.astype(float, copy=False)
    for asset, dtype in returns.dtypes.items():
        if dtype.kind not in "fiu":
            raise DataError(f"Column {asset!r} holds {dtype}, not numbers. Dates belong in the index.")
    return returns.to_numpy(dtype=float, na_value=np.nan)


def _label(columns: pd.Index | None, column: int) -> Hashable:
    label: Hashable = column if columns is None else columns[column]
    return label


def _some(by_asset: dict[Hashable, Any]) -> str:
    shown = ", ".join(f"{asset!r} ({detail})" for asset, detail in list(by_asset.items())[:5])
    return shown if len(by_asset) <= 5 else f"{shown} and {len(by_asset) - 5} more"

"""The Python function `estimate`, which gives one window's covariance estimate as a `Fit`."""

import warnings
from collections.abc import Hashable
from functools import cached_property
from typing import Any, Generic, TypeVar, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erse_engine.api.daily_input import spells_for
from erse_engine.api.inputs import (
    MIN_MONTHS,
    as_held,
    check_method,
    check_month_count,
    checked_values,
    label_of,
    names_of,
)
from erse_engine.arrays import Matrix, Vector
from erse_engine.config.parameters import DEFAULTS
from erse_engine.days import SCALE_MONTHS
from erse_engine.errors import DataError, EstimatorUnavailable
from erse_engine.estimators.erse import WEAK_FLOOR, floor_of
from erse_engine.estimators.low_rank import LowRank
from erse_engine.evaluation.walk_forward import Month, Recipe, Strategy, walk_forward
from erse_engine.forecasting.variance import MONTHS, History
from erse_engine.monitoring.floor_messages import weak_shrinkage_in_words
from erse_engine.optimizer.constraints import Market
from erse_engine.wording import first_few

WeightsT = TypeVar("WeightsT", covariant=True)
CovarianceT = TypeVar("CovarianceT", covariant=True)


class Fit(Generic[WeightsT, CovarianceT]):
    """The result of `estimate`. The matrix and its condition number are worked out when first read.

    `excluded` gives the reason for each asset that was left out, and `filled` the number of gaps
    that were set to 0 for each asset that had some. `floor` is ERSE's, and None for other methods.
    """

    def __init__(
        self, method: str, month: Month, columns: pd.Index | None, history: Matrix, delta: float
    ) -> None:
        outcome, selection = month.outcomes[method], month.selection
        if outcome.weights is None:
            raise EstimatorUnavailable(f"{method} is unavailable: {outcome.reason}.")
        self.method = method
        self.floor = floor_of(month.window, delta) if method == "erse" and month.window else None
        self._columns, self._history, self._included = columns, history, selection.included
        self._weights, self._estimate = outcome.weights, outcome.estimate
        self._assets = columns[selection.included] if columns is not None and selection.excluded else columns
        self.excluded: dict[Hashable, str] = {
            label_of(columns, column): reason for column, reason in selection.excluded.items()
        }
        self.filled: dict[Hashable, int] = {}
        for _, column in selection.filled:
            self.filled[label_of(columns, column)] = self.filled.get(label_of(columns, column), 0) + 1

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

    def _market(self) -> tuple[Market, pd.Index | None]:
        """For `optimize`, with the labels of all the assets, the excluded ones too."""
        names = names_of(self._columns, self._history.shape[1])
        form = self._estimate.form if self._estimate else None
        return Market(names, self._included, form, self._forecast), self._columns

    def _forecast(self) -> LowRank:
        return History(np.ascontiguousarray(self._history)).forecast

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
    daily: pd.DataFrame | None = ...,
) -> Fit["pd.Series[float]", pd.DataFrame]: ...
@overload
def estimate(
    returns: ArrayLike,
    method: str = ...,
    delta: float = ...,
    *,
    window: int | None = ...,
    max_gaps: int = ...,
    daily: pd.DataFrame | None = ...,
) -> Fit[Vector, Matrix]: ...
def estimate(
    returns: pd.DataFrame | ArrayLike,
    method: str = "erse",
    delta: float = DEFAULTS.delta,
    *,
    window: int | None = None,
    max_gaps: int = DEFAULTS.max_gaps,
    daily: pd.DataFrame | None = None,
) -> Fit[Any, Any]:
    """Estimate the covariance of `returns` (months × assets, oldest first, in any unit).

    The result is the monthly run's for the same window, which is the last `window` rows or, by
    default, all of them. Assets are left out and gaps are set to 0 by the same rule, with a warning.
    An array has no labels to show which columns remain, so there an exclusion is an error.
    `daily` has the same assets' days, in the same unit. `erse-daily` needs it, and no other method reads it.

    Raises `DataError` for unusable returns, and `EstimatorUnavailable` when the method has no valid
    answer for them.
    """
    check_method(method, delta)
    if window is not None:
        check_month_count("window", window, MIN_MONTHS, or_else=", or None for all rows")
    columns = returns.columns if isinstance(returns, pd.DataFrame) else None
    values = checked_values(returns, columns)
    n_months = len(values) if window is None else window
    if len(values) < max(n_months, MIN_MONTHS):
        raise DataError(
            f"Too few months: there are {len(values)}, and at least {max(n_months, MIN_MONTHS)} are needed."
        )

    recipe = Recipe({method: Strategy(method, delta)}, n_months, False, max_gaps, condition_numbers=False)
    needed = values[max(0, recipe.first_row_needed(len(values) - 1) - SCALE_MONTHS) :]
    spells = spells_for([method], returns, daily, needed)
    (month,) = walk_forward(needed, recipe, range(len(needed) - 1, len(needed)), spells)
    held = as_held(values, returns if isinstance(returns, pd.DataFrame) else None)
    # A copy, since the caller may change the returns later. Keeping their layout spares a transposition.
    recent = held[-MONTHS:].copy(order="K")
    fit: Fit[Any, Any] = Fit(method, month, columns, recent, delta)
    if fit.excluded and columns is None:
        raise DataError(
            f"These columns cannot be used: {_some(fit.excluded)}. Drop them, or pass a DataFrame, "
            "whose labels show which assets remain."
        )
    if fit.excluded:
        warnings.warn(f"Assets left out (see fit.excluded): {_some(fit.excluded)}.", stacklevel=2)
    if fit.filled:
        warnings.warn(f"Gaps counted as 0 (see fit.filled): {_some(fit.filled)}.", stacklevel=2)
    if fit.floor is not None and fit.floor < WEAK_FLOOR:
        warnings.warn(f"This window has weak shrinkage. {weak_shrinkage_in_words(fit.floor)}", stacklevel=2)
    return fit


def _some(by_asset: dict[Hashable, Any]) -> str:
    return first_few([f"{asset!r} ({detail})" for asset, detail in by_asset.items()], 5)

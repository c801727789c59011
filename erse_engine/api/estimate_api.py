"""The Python function `estimate`, which gives one window's covariance estimate as a `Fit`."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any, Generic, TypeVar, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erse_engine.api.arguments import MIN_MONTHS, check_method, check_min_history, check_month_count
from erse_engine.api.caller_warnings import warn
from erse_engine.api.containers import ForeignTable
from erse_engine.api.daily_input import spells_for
from erse_engine.api.plausibility import gross_returns
from erse_engine.api.returns_input import Returns, refuse_empty_last_row, returns_of
from erse_engine.api.row_spacing import check_if_monthly, refuse_other_periods
from erse_engine.arrays import Matrix, Vector, widened
from erse_engine.config.parameters import DEFAULTS
from erse_engine.days import SCALE_MONTHS
from erse_engine.errors import DataError, EstimatorUnavailable, SettingsError
from erse_engine.estimators.erse import WEAK_FLOOR, floor_of
from erse_engine.estimators.low_rank import LowRank
from erse_engine.evaluation.asset_selection import harmless_gaps, too_safe_in_words, zeros_while_ripening
from erse_engine.evaluation.walk_forward import Month, Recipe, Strategy, walk_forward
from erse_engine.forecasting.variance import MONTHS, History
from erse_engine.monitoring.floor_messages import weak_shrinkage_in_words
from erse_engine.monitoring.nearly_constant import nearly_constant_in_words, volatilities_of_entered
from erse_engine.optimizer.market import Market
from erse_engine.wording import first_few

WeightsT = TypeVar("WeightsT", covariant=True)
CovarianceT = TypeVar("CovarianceT", covariant=True)


class Fit(Generic[WeightsT, CovarianceT]):
    """The result of `estimate`. The matrix and its condition number are worked out when first read.

    `excluded` gives the reason for each asset that was left out, and `filled` the number of gaps
    that were set to 0 for each asset that had some. `floor` is ERSE's, and None for other methods.
    """

    def __init__(
        self, method: str, month: Month, recent: Returns, delta: float, min_history: int | None = None
    ) -> None:
        outcome, selection = month.outcomes[method], month.selection
        if outcome.weights is None:
            raise EstimatorUnavailable(f"{method} is unavailable: {outcome.reason}.")
        self.method = method
        self.floor = floor_of(month.window, delta) if method == "erse" and month.window else None
        self._recent, self._included, columns = recent, selection.included, recent.labels
        self._weights, self._estimate = outcome.weights, outcome.estimate
        self._assets = columns[selection.included] if columns is not None and selection.excluded else columns
        self.excluded: dict[Hashable, str] = {
            recent.label(column): reason for column, reason in selection.excluded.items()
        }
        self._young, self._too_young, self._min_history = selection.young, selection.too_young, min_history
        self.filled: dict[Hashable, int] = {}
        for _, column in selection.filled:
            self.filled[recent.label(column)] = self.filled.get(recent.label(column), 0) + 1

    @cached_property
    def young(self) -> dict[Hashable, int]:
        """The months of history in the window of each asset that entered by `min_history`."""
        return {self._recent.label(column): history.months for column, history in self._young.items()}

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
        form = self._estimate.form if self._estimate else None
        market = Market(
            self._recent.names,
            self._included,
            form,
            self._forecast,
            too_young=self._too_young,
            min_history=self._min_history,
        )
        return market, self._recent.labels

    def _forecast(self, n_outside: int = 0) -> LowRank:
        """It reads further back than a short window does, so those rows are checked only now."""
        gross_returns(self._recent)
        return History(widened(np.ascontiguousarray(self._recent.values), n_outside)).forecast

    def _require_monthly(self, purpose: str) -> None:
        refuse_other_periods(self._recent, purpose)

    def __repr__(self) -> str:
        return f"<Fit {self.method}: {len(self._weights)} assets, {len(self.excluded)} excluded>"


@overload
def estimate(
    returns: pd.DataFrame | ForeignTable,
    method: str = ...,
    delta: float = ...,
    *,
    window: int | None = ...,
    max_gaps: int = ...,
    min_history: int | None = ...,
    daily: pd.DataFrame | ForeignTable | None = ...,
) -> Fit["pd.Series[float]", pd.DataFrame]: ...
@overload
def estimate(
    returns: ArrayLike,
    method: str = ...,
    delta: float = ...,
    *,
    window: int | None = ...,
    max_gaps: int = ...,
    min_history: int | None = ...,
    daily: pd.DataFrame | ForeignTable | None = ...,
) -> Fit[Vector, Matrix]: ...
def estimate(
    returns: pd.DataFrame | ForeignTable | ArrayLike,
    method: str = "erse",
    delta: float = DEFAULTS.delta,
    *,
    window: int | None = None,
    max_gaps: int = DEFAULTS.max_gaps,
    min_history: int | None = None,
    daily: pd.DataFrame | ForeignTable | None = None,
) -> Fit[Any, Any]:
    """Estimate the covariance of `returns` (months × assets, oldest first, in any unit).

    The result is the monthly run's for the same window, which is the last `window` rows or, by
    default, all of them. Assets are left out and gaps are set to 0 by the same rule, with a warning.
    An array has no labels to show which columns remain, so there an exclusion is an error.
    With `min_history`, an asset with more than `max_gaps` gaps enters as a young one if it has that many returns.
    The other assets' covariances stay as they are.
    `daily` has the same assets' days, in the same unit. `erse-daily` needs it. The other methods read it only
    with `min_history`, for the young assets.

    Raises `DataError` for unusable returns, and `EstimatorUnavailable` when the method has no valid
    answer for them.
    """
    check_method(method, delta)
    if window is not None:
        check_month_count("window", window, MIN_MONTHS, or_else=", or None for all rows")
    if not (isinstance(max_gaps, Real) and float(max_gaps) >= 0):
        raise SettingsError(f"max_gaps is a number of months from 0 up, not {max_gaps!r}.")
    min_history = check_min_history(min_history)
    table = returns_of(returns)
    n_rows = len(table.values)
    n_months = n_rows if window is None else window
    if n_rows < max(n_months, MIN_MONTHS):
        raise DataError(
            f"Too few months: there are {n_rows}, and at least {max(n_months, MIN_MONTHS)} are needed."
        )

    strategies = {method: Strategy(method, delta)}
    recipe = Recipe(strategies, n_months, False, max_gaps, condition_numbers=False, min_history=min_history)
    n_read = n_rows - recipe.first_row_needed(n_rows - 1)
    _check_rows(table.last(n_read))
    needed = table.last(n_read + SCALE_MONTHS)
    spells, last_row = spells_for([method], needed, daily, min_history), len(needed.values) - 1
    (month,) = walk_forward(needed.values, recipe, range(last_row, last_row + 1), spells)
    recent = table.last(MONTHS)
    # A copy, since the caller may change the returns later. Keeping their layout spares a transposition.
    fit: Fit[Any, Any] = Fit(
        method, month, replace(recent, values=recent.as_held().copy(order="K")), delta, min_history
    )
    too_young = _too_young_in_words(len(month.selection.too_young), min_history)
    if fit.excluded and table.labels is None:
        raise DataError(
            f"These columns cannot be used: {_some(fit.excluded)}. Drop them, or pass a DataFrame, "
            f"whose labels show which assets remain.{too_young}"
        )
    columns = range(table.values.shape[1])
    calm = volatilities_of_entered(table.values[-n_months:], columns, month.selection).nearly_constant()
    _tell_of_trouble(
        fit, [table.names[column] for column in calm], too_young, _too_safe_in_words(fit, recipe)
    )
    return fit


def _check_rows(read: Returns) -> None:
    """Gross returns have the covariance of net ones, unless a gap is set to 0 among them."""
    refuse_empty_last_row(read)
    check_if_monthly(read)
    if fault := gross_returns(read):
        if np.isnan(read.values).any():
            raise DataError(fault)
        warn(fault)


def _tell_of_trouble(fit: Fit[Any, Any], nearly_constant: list[str], too_young: str, too_safe: str) -> None:
    if fit.excluded:
        warn(f"Assets left out (see fit.excluded): {_some(fit.excluded)}.{too_young}")
    if fit.filled:
        warn(f"Gaps counted as 0 (see fit.filled): {_some(fit.filled)}.{too_safe}")
    elif too_safe:
        warn(f"Young assets that are nearly seasoned have most of their gaps counted as 0.{too_safe}")
    if nearly_constant:
        warn(f"In this window, {nearly_constant_in_words(nearly_constant)}")
    if fit.floor is not None and fit.floor < WEAK_FLOOR:
        warn(f"This window has weak shrinkage. {weak_shrinkage_in_words(fit.floor)}")


def _too_safe_in_words(fit: Fit[Any, Any], recipe: Recipe) -> str:
    """Sentences to append to a warning of gaps, or nothing."""
    n_months, longest = (
        recipe.n_months,
        max((history.months for history in fit._young.values()), default=None),
    )
    zeros = max(
        [*fit.filled.values(), zeros_while_ripening(longest, n_months, recipe.max_gaps) if longest else 0]
    )
    if zeros <= harmless_gaps(n_months, recipe.min_history):
        return ""
    return f" {too_safe_in_words(zeros, n_months, recipe.min_history)}"


def _too_young_in_words(count: int, min_history: int | None) -> str:
    """Sentences to append to a list of excluded assets, or nothing."""
    if not count:
        return ""
    subject = "1 of them is" if count == 1 else f"{count:,} of them are"
    if min_history is None:
        return f" {subject} only too young. With min_history=12, an asset enters once it has 12 months of returns."
    return f" {subject} only too young for min_history={min_history}."


def _some(by_asset: dict[Hashable, Any]) -> str:
    return first_few([f"{asset!r} ({detail})" for asset, detail in by_asset.items()], 5)

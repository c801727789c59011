"""The one walk through history that the monthly run, the studies and the Python API share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from erse_engine.arrays import Matrix, Vector
from erse_engine.config.parameters import DEFAULTS, Parameters
from erse_engine.days import Spells
from erse_engine.errors import EstimatorUnavailable
from erse_engine.estimators.covariance_estimate import Estimate
from erse_engine.estimators.registry import DAILY, EQUAL_WEIGHTS, ESTIMATORS
from erse_engine.estimators.window import Window
from erse_engine.estimators.young import YoungAssets
from erse_engine.evaluation.asset_selection import Selection, YoungHistory, select

_NONE_SEASONED = (
    "all assets are young, and a young asset's risk is estimated from assets with at most max_gaps gaps in the "
    "window; shorten the window"
)


@dataclass(frozen=True)
class Strategy:
    estimator: str
    delta: float


@dataclass(frozen=True)
class Recipe:
    """What to compute in each month. An expanding window starts with `n_months` and keeps every month.

    `delta` is for the diagnosis of ERSE, whatever the strategies are.
    """

    strategies: Mapping[str, Strategy]
    n_months: int
    expanding: bool
    max_gaps: int
    condition_numbers: bool = True
    lag: int = 0
    delta: float = DEFAULTS.delta
    min_history: int | None = None

    @property
    def reads_days(self) -> bool:
        return self.min_history is not None or any(s.estimator == DAILY for s in self.strategies.values())

    def first_row_needed(self, row: int) -> int:
        """The earliest row that the estimates as of `row` read."""
        lookback = max(ESTIMATORS[strategy.estimator].lookback for strategy in self.strategies.values())
        return 0 if self.expanding else max(0, row + 1 - max(self.n_months, lookback))


@dataclass(frozen=True, eq=False)
class Outcome:
    """One strategy in one month: weights of the included assets, or the reason why there are none."""

    weights: Vector | None = None
    estimate: Estimate | None = None
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class Month:
    """The estimates as of one row. The rows in `selection` count from `first_row`. `window` has the seasoned assets."""

    row: int
    first_row: int
    selection: Selection
    window: Window | None
    outcomes: dict[str, Outcome]


def recipe_for(definition: Parameters, estimators: Sequence[str] = ()) -> Recipe:
    strategies = {name: Strategy(name, definition.delta) for name in estimators or definition.estimators}
    expanding = definition.window == "expanding"
    return Recipe(
        strategies,
        definition.n_months,
        expanding,
        definition.max_gaps,
        lag=definition.lag,
        delta=definition.delta,
        min_history=definition.min_history,
    )


def walk_forward(
    returns: Matrix, recipe: Recipe, rows: range, spells: Spells | None = None, *, days_are_late: bool = False
) -> Iterator[Month]:
    """Estimate as of each of `rows` of `returns` (months × assets, NaN in the gaps), from no later row.

    `spells` begin with the same month, and end earlier if the last months' days have not come.
    `days_are_late` is for months that were first estimated before their days came: only `erse-daily` reads them.
    """
    for row in rows:
        first_row = recipe.first_row_needed(row)
        n_months = row + 1 if recipe.expanding else recipe.n_months
        days = spells[first_row : row + 1] if spells is not None and row < len(spells) else None
        history = returns[first_row : row + 1]
        selection, window = select(history, n_months, recipe.max_gaps, days, recipe.min_history)
        young = _young_assets(history, days, selection, window, recipe.max_gaps)
        outcomes = {
            name: _outcome(selection, window, young, strategy, recipe.condition_numbers, days_are_late)
            for name, strategy in recipe.strategies.items()
        }
        yield Month(
            row, first_row, _without_days(selection) if days_are_late else selection, window, outcomes
        )


def _young_assets(
    history: Matrix, spells: Spells | None, selection: Selection, window: Window | None, max_gaps: int
) -> YoungAssets | None:
    if window is None or not selection.young:
        return None
    columns = np.array(list(selection.young))
    is_young = np.zeros(history.shape[1], dtype=bool)
    is_young[columns] = True
    days = None if spells is None else spells.take(columns, axis=2)
    return YoungAssets(window, history.take(columns, axis=1), days, is_young[selection.included], max_gaps)


def _without_days(selection: Selection) -> Selection:
    young = {column: YoungHistory(history.months, 0) for column, history in selection.young.items()}
    return replace(selection, young=young)


def _outcome(
    selection: Selection,
    window: Window | None,
    young: YoungAssets | None,
    strategy: Strategy,
    with_condition_number: bool,
    days_are_late: bool,
) -> Outcome:
    estimator, n_assets = ESTIMATORS[strategy.estimator], len(selection.included)
    if not n_assets:
        return Outcome(reason="no asset has enough varying returns in the window")
    if strategy.estimator == EQUAL_WEIGHTS:
        return Outcome(np.full(n_assets, 1 / n_assets))
    if window is None:
        return Outcome(reason=_NONE_SEASONED)
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            estimate = estimator.fit(window, strategy.delta)
            assert estimate is not None
            if young:
                with_days = strategy.estimator == DAILY or not days_are_late
                estimate = young.joined_to(estimate, estimator, strategy.delta, with_days=with_days)
            condition_number = estimate.condition_number if with_condition_number else 1.0
            if not (np.isfinite(estimate.weights @ estimate.weights + condition_number)):
                raise FloatingPointError("a result is not finite")
            if not estimate.predicted_variance > 0:
                raise FloatingPointError("the predicted variance is not positive")
            return Outcome(estimate.weights, estimate)
    except EstimatorUnavailable as error:
        return Outcome(reason=str(error))
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return Outcome(reason=f"numerical failure: {error}")

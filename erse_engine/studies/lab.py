"""What the studies share: the panels, and walks through them that are each made once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from erse_engine.arrays import Matrix
from erse_engine.config.parameters import DEFAULTS
from erse_engine.days import Spells
from erse_engine.errors import DataError
from erse_engine.evaluation.out_of_sample import StrategyResults, backtest
from erse_engine.evaluation.walk_forward import Recipe, Strategy
from erse_engine.panel import Panel
from erse_engine.parallel import ParallelMap, Progress

Result = TypeVar("Result")

BLOCK_MONTHS = 60
WEIGHT_QUANTILES = {"min": 0, "p01": 0.01, "p25": 0.25, "median": 0.5, "p75": 0.75, "p99": 0.99, "max": 1}
PERCENT_SQUARED = 1e4


@dataclass(frozen=True)
class WindowRule:
    n_months: int
    expanding: bool

    @property
    def label(self) -> str:
        kind = "expanding" if self.expanding else "rolling"
        return kind if self.n_months == DEFAULTS.n_months else f"{kind}-{self.n_months}"


@dataclass(frozen=True, eq=False)
class Walk:
    """Held months × estimators. An estimator that was unavailable in any month is NaN in all, as in the paper."""

    returns: pd.DataFrame
    condition_numbers: pd.DataFrame
    weight_quantiles: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Job:
    """The estimates as of `rows` of `returns`, which ends with the last month in which they are held.

    `held` are the same returns with their part months, if they have any.
    """

    returns: Matrix
    recipe: Recipe
    rows: range
    held: Matrix | None = None
    spells: Spells | None = None


@dataclass(frozen=True)
class Lab:
    panels: Mapping[str, Panel]
    windows: Sequence[WindowRule]
    estimators: list[str]
    delta: float
    max_gaps: int
    min_history: int | None
    lag: int
    seed: int
    draws: int
    subset_size: int
    risk_free: Callable[[], "pd.Series[float]"]
    parallel_map: ParallelMap
    progress: Progress
    # They cost more than the rest of a walk, so only the studies that show them ask for them.
    condition_numbers: bool = False
    _walks: dict[tuple[str, WindowRule], Walk] = field(default_factory=dict)

    def cases(self) -> Iterator[tuple[str, WindowRule]]:
        return ((universe, window) for window in self.windows for universe in self.panels)

    def recipe(self, window: WindowRule, strategies: Mapping[str, Strategy] | None = None) -> Recipe:
        strategies = strategies or {name: Strategy(name, self.delta) for name in self.estimators}
        return Recipe(
            strategies,
            window.n_months,
            window.expanding,
            self.max_gaps,
            condition_numbers=False,
            lag=self.lag,
            min_history=self.min_history,
        )

    def walk(self, universe: str, window: WindowRule) -> Walk:
        if (universe, window) not in self._walks:
            panel, recipe = (
                self.panels[universe],
                replace(self.recipe(window), condition_numbers=self.condition_numbers),
            )
            blocks = self.run(
                f"{universe} {window.label}",
                run_job,
                blocks_of(panel, recipe, self.rows(universe, window.n_months)),
            )
            months = pd.DatetimeIndex(
                [panel.month(row) for row in range(window.n_months + self.lag, len(panel.returns))]
            )
            returns = pd.DataFrame(
                np.vstack([block.returns for block in blocks]), months, list(recipe.strategies)
            )
            complete = returns.columns[returns.notna().all()]
            conditions = pd.DataFrame(
                np.vstack([block.condition_numbers for block in blocks]), months, returns.columns
            )
            weights = np.concatenate([block.weights for block in blocks])
            quantiles = {
                name: np.nanquantile(weights[:, index], list(WEIGHT_QUANTILES.values()))
                for index, name in enumerate(returns.columns)
                if name in complete
            }
            frames = returns, conditions, pd.DataFrame(quantiles, list(WEIGHT_QUANTILES))
            self._walks[universe, window] = Walk(
                *(frame[complete].reindex(columns=returns.columns) for frame in frames)
            )
        return self._walks[universe, window]

    def rows(self, universe: str, months_before: int) -> range:
        """The rows as of which to estimate, if investing begins after `months_before` months."""
        n_months = len(self.panels[universe].returns)
        if n_months < months_before + self.lag + 2:
            raise DataError(
                f"Too few months: {universe} has {n_months}, and this study needs {months_before + self.lag} before it "
                "invests and at least 2 after."
            )
        return range(months_before - 1, n_months - 1 - self.lag)

    def run(self, label: str, function: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        outcomes: list[Result] = []
        self.progress(label, 0, len(jobs))
        for outcome in self.parallel_map(function, jobs):
            outcomes.append(outcome)
            self.progress(label, len(outcomes), len(jobs))
        return outcomes


def blocks_of(panel: Panel, recipe: Recipe, rows: range) -> list[Job]:
    stops = {start: min(start + BLOCK_MONTHS, rows.stop) for start in rows[::BLOCK_MONTHS]}
    held = panel.as_held().returns if panel.parts else None
    return [
        Job(
            panel.returns[: stop + 1 + recipe.lag],
            recipe,
            range(start, stop),
            held,
            None if panel.spells is None else panel.spells[:stop],
        )
        for start, stop in stops.items()
    ]


def run_job(job: Job) -> StrategyResults:
    return backtest(job.returns, job.recipe, job.rows, job.held, job.spells)


def held_returns(job: Job) -> Matrix:
    return run_job(job).returns


def variances(returns: Matrix) -> Matrix:
    """Of each column, in percent²; NaN if it has a gap."""
    return np.asarray(PERCENT_SQUARED * np.var(returns, axis=0, ddof=1))

"""What a mandate is solved from in each month: the returns that were known, and the estimates from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from erse_engine.arrays import Indices
from erse_engine.estimators.erse import WEAK_FLOOR, floor_of
from erse_engine.estimators.low_rank import LowRank
from erse_engine.evaluation.walk_forward import Month, Recipe, walk_forward
from erse_engine.monitoring.correlations import diagnose
from erse_engine.optimizer.market import Market
from erse_engine.rebalancing.known_returns import KnownReturns


@dataclass(frozen=True, eq=False)
class Estimated:
    """Of the `columns` that entered a month. There is no `covariance` for `ew`, nor with a `reason`."""

    columns: Indices
    covariance: LowRank | None
    reason: str | None


class Markets:
    """Computes the recipe's estimates. It keeps those of one month only, so several mandates should walk in step."""

    def __init__(self, known: Callable[[int], KnownReturns], recipe: Recipe) -> None:
        self._known, self._recipe = known, recipe
        self._month = lru_cache(1)(self._compute)

    def estimate(self, estimator: str, row: int) -> Estimated:
        month = self._month(row)
        outcome = month.outcomes[estimator]
        return Estimated(
            month.selection.included, outcome.estimate.form if outcome.estimate else None, outcome.reason
        )

    def is_critical(self, row: int) -> bool:
        """Whether the alert positive_correlation is."""
        window = self._month(row).window
        found = diagnose(window) if window else None
        return found is not None and found.severity == "critical"

    def is_weak(self, row: int) -> bool:
        """Whether ERSE's shrinkage is."""
        window = self._month(row).window
        floor = floor_of(window, self._recipe.delta) if window else None
        return floor is not None and floor < WEAK_FLOOR

    def market(self, estimator: str, row: int, calibration: float) -> Market:
        known, estimated = self._known(row), self.estimate(estimator, row)
        return Market(
            known.names,
            known.assets[estimated.columns],
            estimated.covariance,
            lambda: known.monthly_forecast(row),
            calibration,
            lacking=np.delete(np.arange(len(known.names)), known.assets).tolist(),
            departed=known.departed,
            too_young=known.assets[self._month(row).selection.too_young].tolist(),
            min_history=self._recipe.min_history,
        )

    def _compute(self, row: int) -> Month:
        known = self._known(row)
        rows = range(row, row + 1)
        (month,) = walk_forward(
            known.returns, self._recipe, rows, known.spells, days_are_late=known.days_are_late
        )
        return month

"""What was known in each month: the returns of its vintage, and the estimates from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from erse_engine.arrays import Indices, Matrix
from erse_engine.estimators.form import LowRank
from erse_engine.evaluation.walk_forward import Month, Recipe, walk_forward
from erse_engine.forecasting.variance import MONTHS, forecast
from erse_engine.monitoring.correlations import diagnose
from erse_engine.portfolio.month import Market


@dataclass(frozen=True, eq=False)
class Known:
    """A vintage's `returns`, and the number of the asset in each column. `names` are by number."""

    returns: Matrix
    assets: Indices
    names: Sequence[str]


@dataclass(frozen=True, eq=False)
class Estimated:
    """Of the `columns` that entered a month. There is no `covariance` for `ew`, nor with a `reason`."""

    columns: Indices
    covariance: LowRank | None
    reason: str | None


class Markets:
    """It computes the recipe's estimates, and keeps those of one row, so mandates should go through rows together."""

    def __init__(self, known: Callable[[int], Known], recipe: Recipe) -> None:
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

    def market(self, estimator: str, row: int, calibration: float) -> Market:
        known, estimated = self._known(row), self.estimate(estimator, row)
        history = known.returns[max(0, row + 1 - MONTHS) : row + 1]
        return Market(
            known.names,
            known.assets[estimated.columns],
            estimated.covariance,
            lambda: forecast(history[:, estimated.columns]),
            calibration,
        )

    def _compute(self, row: int) -> Month:
        (month,) = walk_forward(self._known(row).returns, self._recipe, range(row, row + 1))
        return month

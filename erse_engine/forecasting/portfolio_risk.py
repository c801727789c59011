"""One portfolio's risk in the next month."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import sqrt

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.forecasting.optimism import ENOUGH_ERRORS, Optimized
from erse_engine.forecasting.tails import Tails
from erse_engine.forecasting.variance import History

NO_GROUP, OVERLAP = "(in no group)", "(counted in several)"


class PortfolioRisk:
    """Figures are a month's. If the weights are near `optimized` ones, they allow for that.

    With a mandate's `active_factor`, tracking error is the one that its limit uses, which rests on months alone.
    """

    def __init__(
        self,
        history: History,
        weights: Vector,
        benchmark: Vector | None = None,
        optimized: Optimized | None = None,
        active_factor: float | None = None,
    ) -> None:
        self.history, self.weights, self.benchmark = history, weights, benchmark
        self._active_factor, self._plain = active_factor, self._variance(weights)
        self.optimized = optimized if optimized and optimized.nearness(weights) else None
        self.volatility = sqrt(self._plain + self._optimism())

    @property
    def correction(self) -> float:
        """What the volatility has been multiplied by."""
        return self.volatility / sqrt(self._plain) if self._plain else 1.0

    @property
    def too_early(self) -> bool:
        """Whether the weights were optimized by a strategy with too short a record to correct for it."""
        return self.optimized is not None and self.optimized.n_errors < ENOUGH_ERRORS

    @property
    def tracking_error(self) -> float | None:
        if self.benchmark is None:
            return None
        active = self.weights - self.benchmark
        if self._active_factor is None:
            return sqrt(self._variance(active))
        return sqrt(max(self.history.forecast.variance_of(active), 0.0) * self._active_factor)

    @property
    def beta(self) -> float | None:
        if self.benchmark is None or not (variance := self._variance(self.benchmark)):
            return None
        return (
            float(self.weights @ self.history.forecast_for(self.benchmark).times(self.benchmark)) / variance
        )

    @cached_property
    def contributions(self) -> Vector:
        """Each asset's. They sum to the volatility."""
        parts: Vector = self.weights * self.history.forecast_for(self.weights).times(self.weights)
        return parts * (self.volatility / self._plain if self._plain else 0.0)

    @property
    def unmeasured_weight(self) -> float:
        return float(np.abs(self.weights[~self.history.measured]).sum())

    @cached_property
    def tails(self) -> Tails:
        return Tails(self.history, self.weights, self.volatility)

    def losses(self) -> dict[str, float | None]:
        """At the levels that are stored and shown, as positive shares of the portfolio."""
        tails = self.tails if self.tails.known else None
        return {
            "value_at_risk_95": tails.value_at_risk(0.95) if tails else None,
            "value_at_risk_99": tails.value_at_risk(0.99) if tails else None,
            "expected_shortfall_975": tails.expected_shortfall(0.975) if tails else None,
        }

    def by_group(self, groups: Mapping[str, Sequence[int]]) -> dict[str, tuple[float, float]]:
        """Each group's weight and contribution, with the rows that make them add up."""
        counts, found = np.zeros(len(self.weights)), {}
        for name, assets in groups.items():
            counts[list(assets)] += 1
            found[name] = (
                float(self.weights[list(assets)].sum()),
                float(self.contributions[list(assets)].sum()),
            )
        for name, times in ((NO_GROUP, counts == 0), (OVERLAP, np.minimum(1 - counts, 0))):
            if groups and (self.weights * times).any():
                found[name] = float(self.weights @ times), float(self.contributions @ times)
        return found

    def _variance(self, weights: Vector) -> float:
        return max(self.history.forecast_for(weights).variance_of(weights), 0.0)

    def _optimism(self) -> float:
        """Extra variance that corrects for the weights having been fitted to these same returns."""
        if (fitted := self.optimized) is None:
            return 0.0
        size = float(np.abs(self.weights).sum() / np.abs(fitted.weights).sum())
        shared = min(size**2 * self._variance(fitted.weights), self._plain)
        return fitted.nearness(self.weights) * (fitted.factor - 1) * shared

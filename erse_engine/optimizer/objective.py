"""A mandate's objective in a region, under its limit on tracking error."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.estimators.low_rank import LowRank
from erse_engine.optimizer.constraints import Constraints
from erse_engine.optimizer.linear_program import point_in
from erse_engine.optimizer.quadratic_program import Minimizer
from erse_engine.optimizer.region import Region
from erse_engine.optimizer.stand_in import stand_in

# As a share of each variance. The forecast has low rank, and this gives it one minimum.
RIDGE = 1e-5


class Objective:
    """Weights are over the included assets.

    A limit on tracking error adds a multiple of the active variance to the objective. Scaled, that is the same
    objective with its centre pulled towards the benchmark, so one number has to be searched for.
    """

    def __init__(self, month: Constraints) -> None:
        self._month = month
        self._minimizer = Minimizer(month.market.covariance or _alike(month))

    @cached_property
    def _benchmark(self) -> Vector:
        """The weights that track it best: its own, and a stand-in for the active positions that have no estimate."""
        month = self._month
        if month.benchmark is None:
            return np.zeros(len(month.market.included))
        return month.benchmark[month.market.included] + self._stand_in(
            month.benchmark_outside - month.kept_outside
        )

    @cached_property
    def _centre(self) -> Vector:
        """Where the objective is least, without any limit."""
        if self._month.limits.objective == "tracking_error":
            return self._benchmark
        if self._month.market.covariance is None:
            return np.zeros(len(self._month.market.included))
        return self._stand_in(-self._month.kept_outside)

    def _stand_in(self, positions: Vector) -> Vector:
        month, included = self._month, self._month.market.included
        if not positions.any():
            return np.zeros(len(included))
        usual = np.ones(len(included))
        if month.benchmark is not None and month.benchmark[included].any():
            usual = np.abs(month.benchmark[included])
        return stand_in(positions, included, month.forecast, usual / usual.sum())

    def start(self, region: Region, near: Vector | None) -> Vector | None:
        if near is None:
            near = self._centre
        return point_in(region, near, self._minimizer.volatilities + 1e-300)

    def minimum(self, region: Region, start: Vector) -> Vector:
        """If no weights of the region meet the limit on tracking error, those that track most closely."""
        from_last = start

        def pulled(pull: float) -> Vector:
            nonlocal from_last
            distances = tuple(replace(d, price=d.price * (1 - pull)) for d in region.distances)
            centre = self._centre + pull * (self._benchmark - self._centre) if pull else self._centre
            from_last = self._minimizer.minimum(replace(region, distances=distances), centre, from_last)
            return from_last

        if self.tracks(free := pulled(0)):
            return free
        if not self.tracks(closest := pulled(1)):
            return self._towards_the_forecasts_least(region, closest)
        from scipy.optimize import brentq

        ends, from_last = {0.0: free, 1.0: closest}, free

        def excess(pull: float) -> float:
            found = self._excess(ends[pull] if pull in ends else pulled(pull))
            return 0.0 if abs(found) < 1e-10 or (pull == 1 and found > 0) else found

        return pulled(brentq(excess, 0, 1, xtol=1e-14))

    def can_track(self, region: Region, start: Vector) -> bool:
        if self.tracks(start):
            return True
        closest = self._minimizer.minimum(_unpriced(region), self._benchmark, start)
        return self.tracks(closest) or self.tracks(self._towards_the_forecasts_least(region, closest))

    def _towards_the_forecasts_least(self, region: Region, closest: Vector) -> Vector:
        """The limit is on the forecast, which the estimator's `closest` weights need not minimize.

        Weights fitted to the forecast flatter it, so they are moved towards only as far as the limit needs.
        """
        from scipy.optimize import brentq

        month, forecast, included = self._month, self._month.forecast, self._month.market.included
        assert month.benchmark is not None
        if forecast is month.market.covariance:
            return closest
        own = forecast.diagonal[included] + RIDGE * forecast.variances()[included]
        with_outside = forecast.times(month.kept_outside - month.benchmark_outside)[included]
        minimizer = Minimizer(LowRank(forecast.loadings[included], forecast.factors, own), with_outside)
        step = minimizer.minimum(_unpriced(region), month.benchmark[included], closest) - closest
        if self._excess(closest + step) >= 0:
            return closest + step
        share: float = brentq(lambda part: self._excess(closest + part * step), 0, 1, xtol=1e-14)
        return closest + share * step

    def tracks(self, weights: Vector) -> bool:
        return self._excess(weights) <= 1e-9

    def _excess(self, weights: Vector) -> float:
        limit = self._month.limits.max_tracking_error
        return (
            -1.0 if limit is None else (self._month.tracking_error(self._month.spread(weights)) or 0) - limit
        )


def _unpriced(region: Region) -> Region:
    return replace(region, distances=tuple(replace(distance, price=0.0) for distance in region.distances))


def _alike(month: Constraints) -> LowRank:
    """Uncorrelated assets of one variance, whose least variance is 1/n. Only against costs does its size matter."""
    n = len(month.market.included)
    variance = month.forecast.variances()[month.market.included].mean() if month.limits.risk_aversion else 1.0
    return LowRank(np.zeros((n, 0)), np.zeros(0), np.full(n, variance))

"""A mandate's limits as one month's constraints: the region that they allow, and which some weights break or touch."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from erse_engine.arrays import Vector, as_vector
from erse_engine.config.limits import ROUNDING
from erse_engine.errors import SettingsError
from erse_engine.estimators.low_rank import LowRank
from erse_engine.optimizer.market import Market
from erse_engine.optimizer.region import Distance, Region
from erse_engine.optimizer.terms import Terms
from erse_engine.records import Breach

# Less than this is no breach, and no room left.
SLACK = 1e-7


class NoSolution(SettingsError):
    """The limits contradict each other. The message names them."""


@dataclass(frozen=True, eq=False)
class _Range:
    """least ≤ `measure`(weights) ≤ most, for each of the `subjects`."""

    key: str
    subjects: Sequence[str]
    measure: Callable[[Vector], Vector]
    least: Vector
    most: Vector


class Constraints:
    """Weights are over all assets, except in the `region`, which is over the included ones.

    The assets of `no_trade` keep their weights in the `holdings`, which without any are 0.
    """

    def __init__(self, terms: Terms, market: Market, holdings: Vector | None = None) -> None:
        self.terms, self.limits, self.market = terms, terms.limits, market
        self._entered = np.zeros(len(market.names), dtype=bool)
        self._entered[market.included] = True
        self._is_kept = np.zeros(len(market.names), dtype=bool)
        self._is_kept[list(terms.no_trade)] = True
        self._kept = np.where(self._is_kept, 0.0 if holdings is None else holdings, 0.0)
        # Positions that stay although their assets have no estimate. The region leaves room for them.
        self.kept_outside = np.where(self._entered, 0.0, self._kept)

    @cached_property
    def benchmark(self) -> Vector | None:
        """Written weights count whole. "equal" is over the assets that entered the month."""
        written = self.terms.benchmark
        if isinstance(written, dict):
            return as_vector(written, len(self._entered))
        return self._entered / self._entered.sum() if written and self._entered.any() else None

    @cached_property
    def benchmark_outside(self) -> Vector:
        """The weights of the benchmark's members that have no estimate."""
        return np.where(self._entered, 0.0, 0.0 if self.benchmark is None else self.benchmark)

    @cached_property
    def forecast(self) -> LowRank:
        return self.market.forecast()

    def active_variance(self, weights: Vector) -> float | None:
        """Of a month, and not calibrated."""
        if self.benchmark is None:
            return None
        return max(self.forecast.variance_of(weights - self.benchmark), 0.0)

    def tracking_error(self, weights: Vector) -> float | None:
        variance = self.active_variance(weights)
        return None if variance is None else sqrt(12 * variance * self.market.calibration)

    def spread(self, weights: Vector) -> Vector:
        """The whole portfolio in which the included assets have these weights."""
        everywhere = self.kept_outside.copy()
        everywhere[self.market.included] = weights
        return everywhere

    @cached_property
    def bounds(self) -> tuple[Vector, Vector]:
        """Each weight's least and most."""
        lower, upper = np.full(len(self._entered), -np.inf), np.full(len(self._entered), np.inf)
        for bound in self._bounds:
            lower, upper = np.maximum(lower, bound.least), np.minimum(upper, bound.most)
        return lower, upper

    def region(self, turnover: Distance | None = None, allowance: float = 0.0) -> Region:
        """The `allowance` for rounding widens each bound, group and cap on gross exposure. A limit of 0 is exact."""
        included, limits = self.market.included, self.limits
        lower, upper = (side[included] for side in self.bounds)
        lower, upper = lower - allowance * (lower != 0), upper + allowance * (upper != 0)
        is_kept, kept = self._is_kept[included], self._kept[included]
        lower, upper = np.where(is_kept, kept, lower), np.where(is_kept, kept, upper)
        budget = 1 - limits.cash - self.kept_outside.sum()
        sums, least, most = [np.ones(len(included))], [budget], [budget]
        for group in self.terms.groups.values():
            members = np.isin(included, group.assets)
            low, high = _or(group.min, -np.inf), _or(group.max, np.inf)
            low, high = low - allowance * (low != 0), high + allowance * (high != 0)
            outside = self.kept_outside[list(group.assets)].sum()
            low, high = low - outside, high - outside
            # What only an absent or untradable member puts out of reach is a breach, and no contradiction.
            if (members & ~is_kept).sum() < len(group.assets):
                low, high = min(low, upper[members].sum()), max(high, lower[members].sum())
            sums.append(members.astype(float))
            least.append(low)
            most.append(high)
        distances = [turnover] if turnover else []
        if limits.max_gross is not None:
            gross = limits.max_gross + allowance - np.abs(self.kept_outside).sum()
            distances.append(Distance(np.zeros(len(included)), gross))
        return Region(lower, upper, np.array(sums), np.array(least), np.array(most), tuple(distances))

    def breaches(self, weights: Vector) -> list[Breach]:
        """The largest first."""
        found = []
        for limit in self._ranges:
            values = limit.measure(weights)
            allowed = np.clip(values, limit.least, limit.most)
            slack = ROUNDING if limit.key == "cash" and not self.limits.cash else SLACK
            found += [
                Breach(
                    key=limit.key, subject=limit.subjects[i], value=float(values[i]), bound=float(allowed[i])
                )
                for i in np.flatnonzero(np.abs(values - allowed) > slack).tolist()
            ]
        return sorted(found, key=lambda breach: -abs(breach["value"] - breach["bound"]))

    def breaches_of_trades(self, holdings: Vector, targets: Vector) -> list[Breach]:
        """Those of the `targets`, after that of the cap on turnover if the trades to them break it."""
        cap, traded = self.limits.max_turnover, float(np.abs(targets - holdings).sum())
        if cap is None or traded <= cap + SLACK:
            return self.breaches(targets)
        return [Breach(key="max_turnover", subject="", value=traded, bound=cap), *self.breaches(targets)]

    def closest(self, weights: Vector) -> list[Breach]:
        """For each group, and each other limit, where the weights come closest to it or go furthest beyond."""
        found = []
        for limit in self._ranges:
            values = limit.measure(weights)
            above, below = limit.most - values, values - limit.least
            room, bounds = np.minimum(above, below), np.where(above < below, limit.most, limit.least)
            shown = range(len(room)) if limit.key == "groups" else [int(room.argmin())]
            found += [
                Breach(
                    key=limit.key, subject=limit.subjects[i], value=float(values[i]), bound=float(bounds[i])
                )
                for i in shown
                if np.isfinite(room[i])
            ]
        return found

    def binding(self, weights: Vector) -> list[str]:
        """The limits at or beyond which the weights lie."""
        found = []
        for limit in self._ranges:
            values = limit.measure(weights)
            reached = (values <= limit.least + SLACK) | (values >= limit.most - SLACK)
            if limit.key == "groups":
                found += [f"group {limit.subjects[i]}" for i in np.flatnonzero(reached).tolist()]
            elif (
                limit.key != "cash" and (reached & self._entered if limit in self._bounds else reached).any()
            ):
                found.append(limit.key)
        return found

    @cached_property
    def _bounds(self) -> list[_Range]:
        return list(self._each_bound())

    def _each_bound(self) -> Iterator[_Range]:
        limits, names = self.limits, self.market.names
        free, own = np.full(len(names), np.inf), list(self.terms.bounds)
        general = np.ones(len(names), dtype=bool)
        general[own] = False
        if limits.long_only:
            yield _Range("long_only", names, np.asarray, np.zeros(len(names)), free)
        if limits.min_weight is not None:
            # Nothing is asked of an asset that is not in the month, except not to be short.
            floor = np.where(self._entered, limits.min_weight, min(limits.min_weight, 0))
            yield _Range("min_weight", names, np.asarray, np.where(general, floor, -np.inf), free)
        if limits.max_weight is not None:
            yield _Range("max_weight", names, np.asarray, -free, np.where(general, limits.max_weight, np.inf))
        if own:
            lower, upper = -free, free.copy()
            lower[own], upper[own] = np.array(list(self.terms.bounds.values())).T
            yield _Range("bounds", names, np.asarray, lower, upper)
        if limits.max_active is not None and self.benchmark is not None:
            lower, upper = self.benchmark - limits.max_active, self.benchmark + limits.max_active
            yield _Range("max_active", names, np.asarray, lower, upper)

    @cached_property
    def _ranges(self) -> list[_Range]:
        limits, groups = self.limits, self.terms.groups.values()
        found = [*self._bounds, _single("cash", lambda weights: 1 - weights.sum(), limits.cash, limits.cash)]
        if groups:
            found.append(
                _Range(
                    "groups",
                    list(self.terms.groups),
                    lambda weights: np.array([weights[list(group.assets)].sum() for group in groups]),
                    np.array([_or(group.min, -np.inf) for group in groups]),
                    np.array([_or(group.max, np.inf) for group in groups]),
                )
            )
        if limits.max_gross is not None:
            found.append(
                _single("max_gross", lambda weights: np.abs(weights).sum(), -np.inf, limits.max_gross)
            )
        if limits.max_tracking_error is not None:
            found.append(
                _single("max_tracking_error", self.tracking_error, -np.inf, limits.max_tracking_error)
            )
        return found


def _single(key: str, measure: Callable[[Vector], object], least: float, most: float) -> _Range:
    return _Range(
        key, [""], lambda weights: np.array([measure(weights)]), np.array([least]), np.array([most])
    )


def _or(limit: float | None, default: float) -> float:
    return default if limit is None else limit

"""The risk of any weights in a stored month. Every command and page asks here, so that all give the same figure."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import partial

import numpy as np

from erse_engine.arrays import Vector, as_vector
from erse_engine.forecasting.optimism import FAR, distance, optimized
from erse_engine.forecasting.portfolio_risk import PortfolioRisk
from erse_engine.forecasting.variance import MONTHS, History
from erse_engine.months import add_months
from erse_engine.records import MandateMonth
from erse_engine.store.session import Session
from erse_engine.store.tables import history, mandate_risk, mandate_terms, mandates
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.point_in_time import known_then

# From weights by asset number to their risk.
RiskOf = Callable[[Vector], PortfolioRisk]
# A strategy is a mandate or an estimator. This loads its weights from one month to another, by asset number.
Strategy = Callable[[date, date], Mapping[date, Mapping[int, float]]]
# The same weights as vectors, by the row of the month that they were as of.
WeightsByRow = dict[int, Vector]


class RiskModel:
    """The forecast as of one month. Weights are by asset number."""

    def __init__(self, session: Session, timeline: Timeline, as_of: date) -> None:
        self._session = session
        self._timeline = timeline
        self._as_of = as_of
        self._row = timeline.edition.row(as_of)
        self._n_assets = timeline.n_assets
        self._earliest = _earliest_needed(timeline, as_of)

    def for_mandate(self, mandate: MandateEdition) -> RiskOf:
        """Measures against the mandate's benchmark, and corrects for its targets having been optimized.

        While the month waits for holdings, the last targets and the last benchmark stand in.
        """
        months = mandates.months(self._session, mandate, self._earliest, self._as_of)
        returns = self._history(with_days=not self._was_measured_without_days(mandate))
        if not months:
            return lambda weights: PortfolioRisk(returns, weights)
        newest = months[-1]
        targets = self._load(_targets(self._session, mandate), self._earliest)
        benchmarks = self._load(_benchmarks(self._session, mandate), newest.as_of)
        newest_row = self._timeline.edition.row(newest.as_of)
        # Release 0.2.0 stored a benchmark without the members that had no estimate. The terms have all of it.
        whole = mandate_terms.in_force(mandate_terms.schedule(self._session, mandate), newest.as_of).benchmark
        if newest_row in benchmarks and isinstance(whole, dict):
            benchmarks[newest_row] = as_vector(whole, self._n_assets)
        for by_row in (targets, benchmarks):
            if newest_row in by_row:
                by_row[self._row] = by_row[newest_row]
        return _risk_of(self._timeline, returns, newest._replace(as_of=self._as_of), targets, benchmarks)

    def for_universe(self, weights: Vector) -> PortfolioRisk:
        """If the weights are close to a mandate's or an estimator's, this corrects for those having been optimized."""
        returns = self._history(with_days=True)
        nearest = self._nearest_strategy(weights)
        if nearest is None:
            return PortfolioRisk(returns, weights)
        lag = self._timeline.edition.definition.lag
        fitted = optimized(returns, self._load(nearest, self._earliest), self._row, lag)
        return PortfolioRisk(returns, weights, optimized=fitted)

    def _history(self, *, with_days: bool) -> History:
        known = known_then(self._session, self._timeline, with_days=with_days)
        return known(self._row).history(self._row, self._n_assets)

    def _was_measured_without_days(self, mandate: MandateEdition) -> bool:
        """Days that came after a month's risk was stored do not change that risk."""
        stored = mandate_risk.stored(self._session, mandate, self._as_of, self._as_of)
        return any(not month.from_days for month in stored)

    def _nearest_strategy(self, weights: Vector) -> Strategy | None:
        nearest, least = None, FAR
        for strategy in self._optimized_strategies():
            own = self._load(strategy, self._as_of).get(self._row)
            if own is not None and (gap := distance(own, weights)) < least - 1e-9:
                nearest, least = strategy, gap
        return nearest

    def _optimized_strategies(self) -> Iterator[Strategy]:
        """The mandates in use and then the estimators, but for 1/n, which is not optimized."""
        session, edition = self._session, self._timeline.edition
        for mandate in mandates.ever(session):
            if mandate.rests_on(edition) and mandate.superseded_run_id == edition.superseded_run_id:
                months = mandates.months(session, mandate, self._as_of, self._as_of)
                if months and months[0].estimator != "ew":
                    yield _targets(session, mandate)
        for name in edition.definition.estimators:
            if name != "ew":
                yield partial(history.weights_by_number, session, self._timeline, name)

    def _load(self, strategy: Strategy, first: date) -> WeightsByRow:
        return _by_row(self._timeline, strategy(first, self._as_of), self._n_assets)


def of_targets(
    session: Session, timeline: Timeline, mandate: MandateEdition, first: date, last: date, *, with_days: bool
) -> Iterator[tuple[date, PortfolioRisk]]:
    """What `RiskModel.for_mandate` gives for each month's targets, or for the holdings of a month without any."""
    known = known_then(session, timeline, with_days=with_days)
    n_assets = timeline.n_assets
    targets = _by_row(timeline, _targets(session, mandate)(_earliest_needed(timeline, first), last), n_assets)
    benchmarks = _by_row(timeline, _benchmarks(session, mandate)(first, last), n_assets)
    for month in mandates.months(session, mandate, first, last):
        row = timeline.edition.row(month.as_of)
        # Targets that are all cash have no weights.
        if row in targets or month.status == "ok":
            risk_of = _risk_of(timeline, known(row).history(row, n_assets), month, targets, benchmarks)
            yield month.as_of, risk_of(targets.get(row, np.zeros(n_assets)))


def _risk_of(
    timeline: Timeline, returns: History, month: MandateMonth, targets: WeightsByRow, benchmarks: WeightsByRow
) -> RiskOf:
    row = timeline.edition.row(month.as_of)
    is_optimized = row in targets and month.estimator != "ew"
    fitted = optimized(returns, targets, row, timeline.edition.definition.lag) if is_optimized else None
    active_factor = month.active_factor or 1.0
    return lambda weights: PortfolioRisk(returns, weights, benchmarks.get(row), fitted, active_factor)


def _targets(session: Session, mandate: MandateEdition) -> Strategy:
    return partial(mandates.weights_by_number, session, mandate)


def _benchmarks(session: Session, mandate: MandateEdition) -> Strategy:
    return partial(mandates.weights_by_number, session, mandate, column="benchmark_weight")


def _by_row(timeline: Timeline, by_month: Mapping[date, Mapping[int, float]], n_assets: int) -> WeightsByRow:
    return {timeline.edition.row(as_of): as_vector(weights, n_assets) for as_of, weights in by_month.items()}


def _earliest_needed(timeline: Timeline, as_of: date) -> date:
    return add_months(as_of, -MONTHS - timeline.edition.definition.lag)

"""The risk of any weights in a stored month. Every command and page asks here, so that all give the same figure."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from sqlalchemy import Table, func, select

from erse_engine.arrays import Vector
from erse_engine.forecasting.optimism import FAR, distance, optimized
from erse_engine.forecasting.portfolio_risk import PortfolioRisk
from erse_engine.forecasting.variance import MONTHS, History
from erse_engine.months import add_months, months_between
from erse_engine.records import MandateMonth
from erse_engine.store import mandates, tables
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.returns import known_then
from erse_engine.store.session import Session, matching
from erse_engine.store.vintages import Timeline

# A strategy's weights by asset number, by the row of the returns that they were as of.
Past = dict[int, Vector]


class Gauge:
    """Weights are by asset number, followed by `n_unknown` assets that the universe lacks."""

    def __init__(self, session: Session, timeline: Timeline, as_of: date, n_unknown: int = 0) -> None:
        self._session, self._timeline, self._as_of = session, timeline, as_of
        self._row, self._n_assets = _row_of(timeline, as_of), len(timeline.latest.roster.names) + n_unknown

    def _history(self, *, with_days: bool = True) -> History:
        known = known_then(self._session, self._timeline, with_days=with_days)
        return known(self._row).history(self._row, self._n_assets)

    def _was_measured_with_days(self, mandate: MandateEdition) -> bool:
        """Days that came after a month's risk was stored do not change it."""
        stored = matching(tables.mandate_risk, mandate.key | {"as_of": self._as_of})
        return self._session.value(select(tables.mandate_risk.c.from_days).where(stored)) is not False

    def for_mandate(self, mandate: MandateEdition) -> Callable[[Vector], PortfolioRisk]:
        """Against its benchmark, and allowing for its targets' having been optimized.

        While the month waits for holdings, the last targets and benchmark stand in.
        """
        months = mandates.months(self._session, mandate, self._earliest, self._as_of)
        history = self._history(with_days=self._was_measured_with_days(mandate))
        if not months:
            return lambda weights: PortfolioRisk(history, weights)
        load = partial(
            _mandate_weights,
            self._session,
            self._timeline,
            mandate,
            last=self._as_of,
            n_assets=self._n_assets,
        )
        past, benchmarks = load(self._earliest), load(months[-1].as_of, column="benchmark_weight")
        for known in (past, benchmarks):
            if (last := _row_of(self._timeline, months[-1].as_of)) in known:
                known[self._row] = known[last]
        return _measure(self._timeline, history, months[-1]._replace(as_of=self._as_of), past, benchmarks)

    def for_universe(self, weights: Vector) -> PortfolioRisk:
        """Allowing for the nearest of the mandates' targets and the estimators' weights."""
        nearest: tuple[float, Callable[[date], Past] | None] = (FAR, None)
        for load in self._strategies():
            if (own := load(self._as_of).get(self._row)) is not None and (
                far := distance(own, weights)
            ) < nearest[0] - 1e-9:
                nearest = far, load
        lag, load_nearest, history = self._timeline.edition.definition.lag, nearest[1], self._history()
        fitted = optimized(history, load_nearest(self._earliest), self._row, lag) if load_nearest else None
        return PortfolioRisk(history, weights, optimized=fitted)

    @property
    def _earliest(self) -> date:
        return _earliest_needed(self._timeline, self._as_of)

    def _strategies(self) -> Iterator[Callable[[date], Past]]:
        """Each gives its weights from a month on. 1/n is not optimized."""
        session, timeline, as_of, n_assets = self._session, self._timeline, self._as_of, self._n_assets
        for mandate in mandates.ever(session):
            in_use = mandate.superseded_run_id == timeline.edition.superseded_run_id
            months = (
                mandates.months(session, mandate, as_of, as_of)
                if in_use and mandate.rests_on(timeline.edition)
                else []
            )
            if months and months[0].estimator != "ew":
                yield partial(_mandate_weights, session, timeline, mandate, last=as_of, n_assets=n_assets)
        for name in timeline.edition.definition.estimators:
            if name != "ew":
                yield partial(_estimator_weights, session, timeline, name, last=as_of, n_assets=n_assets)


def of_targets(
    session: Session, timeline: Timeline, mandate: MandateEdition, first: date, last: date, *, with_days: bool
) -> Iterator[tuple[date, PortfolioRisk]]:
    """What `Gauge.for_mandate` gives for each month's targets, or for the holdings of a month without any."""
    known, n_assets = known_then(session, timeline, with_days=with_days), len(timeline.latest.roster.names)
    past = _mandate_weights(session, timeline, mandate, _earliest_needed(timeline, first), last, n_assets)
    benchmarks = _mandate_weights(session, timeline, mandate, first, last, n_assets, "benchmark_weight")
    for month in mandates.months(session, mandate, first, last):
        if (row := _row_of(timeline, month.as_of)) in past:
            history = known(row).history(row, n_assets)
            yield month.as_of, _measure(timeline, history, month, past, benchmarks)(past[row])


def _measure(
    timeline: Timeline, history: History, month: MandateMonth, past: Past, benchmarks: Mapping[int, Vector]
) -> Callable[[Vector], PortfolioRisk]:
    row, fitted = _row_of(timeline, month.as_of), None
    if row in past and month.estimator != "ew":
        fitted = optimized(history, past, row, timeline.edition.definition.lag)
    return lambda weights: PortfolioRisk(
        history, weights, benchmarks.get(row), fitted, month.active_factor or 1.0
    )


def _row_of(timeline: Timeline, month: date) -> int:
    return months_between(timeline.edition.first_month, month)


def _earliest_needed(timeline: Timeline, as_of: date) -> date:
    return add_months(as_of, -MONTHS - timeline.edition.definition.lag)


def _mandate_weights(
    session: Session,
    timeline: Timeline,
    mandate: MandateEdition,
    first: date,
    last: date,
    n_assets: int,
    column: str = "weight",
) -> Past:
    table, past = tables.mandate_weights, {}
    for as_of, assets, weights in _by_month(session, table, mandate.key, "asset_id", column, first, last):
        past[_row_of(timeline, as_of)] = _spread(assets, weights, n_assets)
    return past


def _estimator_weights(
    session: Session, timeline: Timeline, estimator: str, first: date, last: date, n_assets: int
) -> Past:
    key, past = timeline.edition.key | {"estimator": estimator}, {}
    for as_of, columns, weights in _by_month(session, tables.weights, key, "position", "weight", first, last):
        past[_row_of(timeline, as_of)] = _spread(
            np.array(timeline.of(as_of).roster.columns)[columns], weights, n_assets
        )
    return past


def _by_month(
    session: Session,
    table: Table,
    key: Mapping[str, object],
    asset: str,
    weight: str,
    first: date,
    last: date,
) -> list[tuple[date, list[int], list[float]]]:
    row = table.c
    query = select(row.as_of, func.list(row[asset]), func.list(row[weight])).group_by(row.as_of)
    return session.rows(query.where(matching(table, key), row.as_of.between(first, last), row[weight] != 0))


def _spread(assets: ArrayLike, weights: list[float], n_assets: int) -> Vector:
    vector = np.zeros(n_assets)
    vector[np.asarray(assets)] = weights
    return vector

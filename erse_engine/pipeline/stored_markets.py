"""What was known in each month of a stored universe."""

from collections.abc import Callable
from datetime import date
from functools import lru_cache

import numpy as np

from erse_engine.evaluation.walk_forward import recipe_for
from erse_engine.months import add_months
from erse_engine.rebalancing.markets import Estimated, Known, Markets
from erse_engine.store import covariances, history, returns
from erse_engine.store.covariances import StoredEstimate
from erse_engine.store.session import Session
from erse_engine.store.vintages import Timeline

# Months × assets of the estimates that are loaded at a time.
ROWS_IN_MEMORY = 25_000


def known_then(session: Session, timeline: Timeline) -> Callable[[int], Known]:
    """From a row of the edition's returns to its vintage, under the names that the month was published with."""
    edition, by_run = timeline.edition, {vintage.run_id: vintage for vintage in timeline.vintages}

    @lru_cache(1)
    def of_run(run_id: int) -> Known:
        vintage = by_run[run_id]
        panel = returns.of_vintage(session, edition.universe, vintage.name)
        names = vintage.roster.names_beside(timeline.latest.roster)
        return Known(panel.returns, np.array(vintage.roster.columns), names)

    return lambda row: of_run(timeline.of(add_months(edition.first_month, row)).run_id)


class StoredMarkets(Markets):
    """It reads the estimates of the months from `first` to `last`, and computes none."""

    def __init__(self, session: Session, timeline: Timeline, first: date, last: date) -> None:
        super().__init__(known_then(session, timeline), recipe_for(timeline.edition.definition, ["ew"]))
        self._session, self._timeline, self._last = session, timeline, last
        diagnostics = history.diagnostics(session, timeline.edition, first, last)
        self._critical = {month.as_of for month in diagnostics if month.severity == "critical"}
        self._loaded: dict[str, dict[date, StoredEstimate]] = {}
        self._estimate = lru_cache(2)(self._read)

    def estimate(self, estimator: str, row: int) -> Estimated:
        return self._estimate(estimator, row)

    def is_critical(self, row: int) -> bool:
        return add_months(self._timeline.edition.first_month, row) in self._critical

    def _read(self, estimator: str, row: int) -> Estimated:
        edition = self._timeline.edition
        as_of = add_months(edition.first_month, row)
        roster = self._timeline.of(as_of).roster
        if as_of not in self._loaded.get(estimator, {}):
            last = min(add_months(as_of, ROWS_IN_MEMORY // len(roster.columns)), self._last)
            self._loaded[estimator] = covariances.load(self._session, edition, estimator, as_of, last)
        stored = self._loaded[estimator][as_of]
        if stored.reason:
            return Estimated(super().estimate("ew", row).columns, None, stored.reason)
        column_of = {roster.names[asset]: column for column, asset in enumerate(roster.columns)}
        return Estimated(np.array([column_of[name] for name in stored.assets]), stored.covariance, None)

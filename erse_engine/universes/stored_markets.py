"""A stored universe's estimates, in the form in which a mandate's policy asks for them."""

from datetime import date
from functools import lru_cache

import numpy as np

from erse_engine.estimators.daily import WAITING
from erse_engine.estimators.registry import DAILY
from erse_engine.evaluation.walk_forward import recipe_for
from erse_engine.months import add_months
from erse_engine.rebalancing.markets import Estimated, Markets
from erse_engine.store.session import Session
from erse_engine.store.tables import covariances, history
from erse_engine.store.tables.covariances import StoredEstimate
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.point_in_time import known_then

# Months × assets of the estimates that are loaded at a time.
ROWS_IN_MEMORY = 25_000


class StoredMarkets(Markets):
    """Reads the estimates of the months from `first` to `last`, and computes none.

    With `before_days`, `erse-daily` has no estimate, as when the days of these months had not come yet.
    """

    def __init__(
        self, session: Session, timeline: Timeline, first: date, last: date, *, before_days: bool = False
    ) -> None:
        super().__init__(known_then(session, timeline), recipe_for(timeline.edition.definition, ["ew"]))
        self._session = session
        self._timeline = timeline
        self._last = last
        self._before_days = before_days
        diagnostics = history.diagnostics(session, timeline.edition, first, last)
        self._critical = {month.as_of for month in diagnostics if month.severity == "critical"}
        self._loaded: dict[str, dict[date, StoredEstimate]] = {}
        self._estimate = lru_cache(2)(self._read)

    def estimate(self, estimator: str, row: int) -> Estimated:
        return self._estimate(estimator, row)

    def is_critical(self, row: int) -> bool:
        return self._timeline.edition.month(row) in self._critical

    def _read(self, estimator: str, row: int) -> Estimated:
        edition = self._timeline.edition
        as_of = edition.month(row)
        roster = self._timeline.of(as_of).roster
        if as_of not in self._loaded.get(estimator, {}):
            last = min(add_months(as_of, ROWS_IN_MEMORY // len(roster.columns)), self._last)
            self._loaded[estimator] = covariances.load(self._session, edition, estimator, as_of, last)
        stored = self._loaded[estimator][as_of]
        if reason := WAITING if self._before_days and estimator == DAILY else stored.reason:
            return Estimated(super().estimate("ew", row).columns, None, reason)
        column_of = {roster.names[asset]: column for column, asset in enumerate(roster.columns)}
        return Estimated(np.array([column_of[name] for name in stored.assets]), stored.covariance, None)

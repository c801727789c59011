"""What was known in each month of a stored universe."""

from datetime import date
from functools import lru_cache

import numpy as np

from erse_engine.estimators.daily import WAITING
from erse_engine.estimators.registry import DAILY
from erse_engine.evaluation.walk_forward import recipe_for
from erse_engine.months import add_months, months_between
from erse_engine.portfolio.month import MonthTerms
from erse_engine.rebalancing.markets import Estimated, Markets
from erse_engine.records import MandateMonth
from erse_engine.store import covariances, history, returns, terms
from erse_engine.store.covariances import StoredEstimate
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Session
from erse_engine.store.vintages import Timeline

# Months × assets of the estimates that are loaded at a time.
ROWS_IN_MEMORY = 25_000


def month_terms(
    session: Session, timeline: Timeline, mandate: MandateEdition, month: MandateMonth
) -> MonthTerms:
    """What a stored month was solved under."""
    markets, row = (
        StoredMarkets(session, timeline, month.as_of, month.as_of),
        months_between(timeline.edition.first_month, month.as_of),
    )
    market = markets.market(month.estimator, row, month.active_factor or 1.0)
    return MonthTerms(terms.in_force(terms.schedule(session, mandate), month.as_of), market)


class StoredMarkets(Markets):
    """It reads the estimates of the months from `first` to `last`, and computes none.

    With `before_days`, it is as it was when the days of these months had not come.
    """

    def __init__(
        self, session: Session, timeline: Timeline, first: date, last: date, *, before_days: bool = False
    ) -> None:
        super().__init__(
            returns.known_then(session, timeline), recipe_for(timeline.edition.definition, ["ew"])
        )
        self._session, self._timeline, self._last, self._before_days = session, timeline, last, before_days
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
        if reason := WAITING if self._before_days and estimator == DAILY else stored.reason:
            return Estimated(super().estimate("ew", row).columns, None, reason)
        column_of = {roster.names[asset]: column for column, asset in enumerate(roster.columns)}
        return Estimated(np.array([column_of[name] for name in stored.assets]), stored.covariance, None)

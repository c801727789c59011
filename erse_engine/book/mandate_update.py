"""Solving the months of a mandate's plan and storing them, for a run and for `erse rebalance` alike."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date

import pyarrow as pa

from erse_engine.book import risk_figures
from erse_engine.book.mandate_plan import Continuation, MandatePlan, NewHistory, RestatementFrom
from erse_engine.book.mandate_walk import MandateWalk, SolvedMonth
from erse_engine.config.limits import MandateRules
from erse_engine.config.settings import MandateSettings
from erse_engine.estimators.daily import WAITING
from erse_engine.estimators.registry import DAILY
from erse_engine.evaluation.live_months import LiveMonth
from erse_engine.evaluation.track import Track
from erse_engine.months import add_months, months_between
from erse_engine.optimizer.constraints import Constraints
from erse_engine.rebalancing.mandate_policy import estimator_for
from erse_engine.sources.limit_files import kept_assets
from erse_engine.store import tracks
from erse_engine.store.session import Session
from erse_engine.store.tables import daily_returns, live_record, mandate_terms, mandates, rebalances
from erse_engine.store.tables.live_record import LiveMonths
from erse_engine.store.tables.mandate_terms import DatedTerms, in_force
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.stored_markets import StoredMarkets


@dataclass(frozen=True)
class SolvedPlan:
    """`months` are those that the mandate lacked, and `live` is what they add to the book.

    If there were new holdings, `newest` is the month that was solved from them, under these `constraints`. It is not
    among the `months` if it was stored already.
    """

    plan: MandatePlan
    months: list[SolvedMonth]
    live: LiveMonths = field(default_factory=dict)
    newest: SolvedMonth | None = None
    constraints: Constraints | None = None

    @property
    def changed_terms_wait(self) -> bool:
        """Whether the groups or the benchmark have changed, and no new month has taken that up yet."""
        if self.months or not (isinstance(self.plan, Continuation) and self.plan.changed_terms):
            return False
        plan = self.plan
        changed, stored = plan.changed_terms[-1].terms, plan.schedule[-1].terms
        if plan.written and plan.schedule[-1].since >= plan.first:
            # Dated rows for a month that is yet to come are no change.
            stored = plan.written.dated_onto(stored, plan.schedule[-1].since)
        return (changed.groups, changed.benchmark) != (stored.groups, stored.benchmark)


class MandateSolver:
    """Solves a `plan`. It writes nothing, since DuckDB has no savepoints to take a failure back to.

    `live` are the months that the book has for the mandate. The `settings` are the present ones.
    """

    def __init__(
        self,
        session: Session,
        timeline: Timeline,
        plan: MandatePlan,
        settings: MandateSettings,
        run_id: int,
        progress: Callable[[int, int], None] = lambda _done, _total: None,
    ) -> None:
        self.session, self.timeline, self.plan, self.settings = session, timeline, plan, settings
        self._has_holdings, self._run_id, self._progress = settings.holdings is not None, run_id, progress
        self._last_ready = _last_ready(session, timeline, settings)
        self.live = live_record.load(session, timeline, plan.mandate.mandate)

    @property
    def waits_for_days(self) -> str | None:
        """If the newest month cannot be solved until its days have come, the words that say so."""
        if self._last_ready == self.timeline.latest.through:
            return None
        return (
            f"{WAITING}. A run will have them when they do. With another estimator as its fallback, a mandate does "
            "not wait."
        )

    def is_live_by(self, as_of: date) -> bool:
        """Whether the month would be missed without holdings, rather than simulated."""
        return as_of in self._missed(as_of)

    def nothing(self) -> SolvedPlan:
        return SolvedPlan(self.plan, [])

    def solve(self, newest: LiveMonth | None = None, through: date = date.max) -> SolvedPlan:
        """The months that the mandate lacks, and the `newest` from its new holdings."""
        plan, last = self.plan, min(self._last_ready, through)
        has_new_months = plan.first <= last
        if not (has_new_months or newest):
            return self.nothing()
        first = min(plan.first, last)
        schedule = self._schedule(has_new_months=has_new_months)
        if newest:
            schedule = self._with_todays_no_trade(schedule, last)
        added: dict[date, LiveMonth | None] = dict.fromkeys(self._missed(last))
        if newest:
            added[last] = newest
        track = self._track_before(first)
        track = replace(
            track, live={**track.live, **{m: self.live[m] for m in self.live if m >= first}, **added}
        )

        walk = MandateWalk(self.session, self.timeline, schedule, track, first, last)
        months = []
        for month in walk.carry(self._run_id):
            months.append(month)
            self._progress(len(months), months_between(first, last) + 1)
        # Orders on request leave a stored month as it is, but a mandate is live from its first real holdings.
        is_recorded = has_new_months or (self._has_holdings and last not in self.live)
        solved = SolvedPlan(plan, months if has_new_months else [], added if is_recorded else {})
        return replace(solved, newest=months[-1], constraints=walk.constraints(last)) if newest else solved

    def _schedule(self, *, has_new_months: bool) -> list[DatedTerms]:
        if has_new_months and isinstance(self.plan, Continuation):
            return self.plan.schedule + self.plan.changed_terms
        return self.plan.schedule

    def _with_todays_no_trade(self, schedule: list[DatedTerms], as_of: date) -> list[DatedTerms]:
        """What cannot be traded now is in no new order, even if the month was stored before that was so."""
        no_trade = kept_assets(self.settings.no_trade, self.timeline.rosters, schedule[-1].terms.no_trade)
        return [
            *schedule,
            DatedTerms(as_of, in_force(schedule, as_of).with_parts(no_trade=no_trade), self._run_id),
        ]

    def _missed(self, last: date) -> list[date]:
        """Once a mandate has real holdings, a month that passes without any is missed, and is never simulated."""
        name, ahead = self.plan.mandate.mandate, 1 + self.timeline.edition.definition.lag
        solved_through = mandates.last_held_month(self.session, name)
        made = rebalances.of_mandate(self.session, name, self.timeline.edition.universe)
        if not (self._has_holdings and solved_through and made):
            return []
        as_of = add_months(solved_through, -ahead)
        if as_of not in self.live and made[-1].held_month != solved_through:
            return []
        return [add_months(as_of, count + 1) for count in range(months_between(as_of, last))]

    def _track_before(self, first: date) -> Track:
        """What the walk goes on from. Real holdings outlast an edition, so even a new history has its live months."""
        match self.plan:
            case Continuation():
                return tracks.of_mandate(self.session, self.timeline, self.plan.mandate, first, first)
            case RestatementFrom():
                return tracks.of_mandate(self.session, self.timeline, self.plan.source, first, first)
            case NewHistory():
                return Track([], [], {})


def store(session: Session, timeline: Timeline, solved: SolvedPlan, run_id: int) -> None:
    """Store the edition, its terms, its months and their risk. The orders follow, through `orders.store`."""
    plan, mandate, months = solved.plan, solved.plan.mandate, solved.months
    if not (months or plan.first > timeline.edition.oldest):
        return
    if not isinstance(plan, Continuation):
        mandates.begin(session, mandate)
        mandate_terms.add(session, mandate, plan.schedule)
    else:
        mandate_terms.add(session, mandate, plan.changed_terms if months else _ahead(plan, run_id))
    if isinstance(plan, RestatementFrom):
        mandates.copy_months(session, plan.source, mandate, plan.first)
    if months:
        decided = [month.decided for month in months]
        targets = pa.concat_tables(month.targets for month in months)
        realized = [month.realized for month in months if month.realized]
        mandates.add(session, mandate, decided, targets, realized)
    live_record.add(session, timeline, mandate.mandate, solved.live, run_id)
    risk_figures.store_missing(session, timeline, mandate)


def _ahead(plan: Continuation, run_id: int) -> list[DatedTerms]:
    """What is stored although no month was solved: a changed `no_trade`, whose names may soon mean other assets.

    It holds from the first month that is yet to be solved, so that dated rows can still follow for all of those.
    """
    stored, now = plan.schedule[-1], (plan.changed_terms or plan.schedule)[-1].terms
    if plan.written is None or now.no_trade == stored.terms.no_trade:
        return []
    since = max(plan.first, stored.since)
    terms = plan.written.dated_onto(stored.terms, since).with_parts(no_trade=now.no_trade)
    return [DatedTerms(since, terms.with_limits(no_trade=now.limits.no_trade), run_id)]


def _last_ready(session: Session, timeline: Timeline, rules: MandateRules) -> date:
    """The last month that can be solved. A month in which the mandate would use `erse-daily` waits for its days."""
    edition, last = timeline.edition, timeline.latest.through
    daily = daily_returns.latest(session, edition) if DAILY in rules.estimators else None
    if daily is None or daily.through >= last:
        return last
    first = max(add_months(daily.through, 1), edition.oldest)
    markets = StoredMarkets(session, timeline, first, last)
    for row in edition.rows(first, last):
        estimator, _ = estimator_for(markets, rules, row)
        if estimator == DAILY:
            return edition.month(row - 1)
    return last

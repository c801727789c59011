"""Solving the months of a mandate's plan and storing them, for a run and for `erse rebalance` alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import pyarrow as pa

from erse_engine.book import orders, risk_figures
from erse_engine.book.mandate_plan import Continuation, MandatePlan, NewHistory, RestatementFrom
from erse_engine.book.mandate_walk import MandateWalk, SolvedMonth
from erse_engine.book.orders import NewOrders, OrderRequest
from erse_engine.config.limits import MandateRules
from erse_engine.estimators.daily import WAITING
from erse_engine.estimators.registry import DAILY
from erse_engine.evaluation.track import Track
from erse_engine.months import add_months, months_between
from erse_engine.rebalancing.mandate_policy import estimator_for
from erse_engine.store import tracks
from erse_engine.store.session import Session
from erse_engine.store.tables import daily_returns, mandate_terms, mandates, rebalances
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.stored_markets import StoredMarkets


@dataclass(frozen=True)
class SolvedPlan:
    """`months` are those that the mandate lacked. The newest month may get `orders` even if it was stored already."""

    plan: MandatePlan
    months: list[SolvedMonth]
    orders: NewOrders | None = None

    @property
    def changed_terms_wait(self) -> bool:
        """Whether the files of the groups or the benchmark have changed, and no new month has taken that up yet."""
        return isinstance(self.plan, Continuation) and self.plan.changed_terms is not None and not self.months


def solve(
    session: Session,
    timeline: Timeline,
    plan: MandatePlan,
    request: OrderRequest | None,
    run_id: int,
    progress: Callable[[int, int], None] = lambda _done, _total: None,
) -> SolvedPlan:
    """This writes nothing, since DuckDB has no savepoints to take a failure back to. `store` does the writing."""
    last = last_ready(session, timeline, plan.mandate.settings)
    has_new_months = plan.first <= last
    if not (has_new_months or request):
        return SolvedPlan(plan, [])
    first = min(plan.first, last)
    schedule = plan.schedule
    if has_new_months and isinstance(plan, Continuation) and plan.changed_terms:
        schedule = [*schedule, plan.changed_terms]
    track = _track_before(session, timeline, plan, first)
    if request:
        live = orders.live_months_with(request, rebalances.next_id(session), track.live, first, last)
        track = replace(track, live=live)

    walk = MandateWalk(session, timeline, schedule, track, first, last)
    months = []
    for month in walk.carry(run_id):
        months.append(month)
        progress(len(months), months_between(first, last) + 1)
    new_orders = None
    if request:
        new_orders = orders.make(request, timeline, plan.mandate, months[-1], walk.constraints(last))
    return SolvedPlan(plan, months if has_new_months else [], new_orders)


def store(session: Session, timeline: Timeline, solved: SolvedPlan) -> None:
    """Store the edition, its terms, its months and their risk. The orders follow, through `orders.store`."""
    plan, mandate, months = solved.plan, solved.plan.mandate, solved.months
    if not isinstance(plan, Continuation):
        mandates.begin(session, mandate)
        mandate_terms.add(session, mandate, plan.schedule)
    elif plan.changed_terms and months:
        mandate_terms.add(session, mandate, [plan.changed_terms])
    if isinstance(plan, RestatementFrom):
        mandates.copy_months(session, plan.source, mandate, plan.first)
    if months:
        decided = [month.decided for month in months]
        targets = pa.concat_tables(month.targets for month in months)
        realized = [month.realized for month in months if month.realized]
        mandates.add(session, mandate, decided, targets, realized)
    risk_figures.store_missing(session, timeline, mandate)


def last_ready(session: Session, timeline: Timeline, rules: MandateRules) -> date:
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


def waits_for_days(session: Session, timeline: Timeline, rules: MandateRules) -> str | None:
    """If the newest month cannot be solved until its days have come, the words that say so."""
    newest = timeline.latest.through
    if last_ready(session, timeline, rules) == newest:
        return None
    return (
        f"no targets for {newest:%Y-%m} yet: {WAITING}. A run will have them when they do. "
        "With another estimator as its fallback, a mandate does not wait."
    )


def _track_before(session: Session, timeline: Timeline, plan: MandatePlan, first: date) -> Track:
    """What the walk goes on from. Real holdings outlast an edition, so even a new history has its live months."""
    match plan:
        case Continuation():
            return tracks.of_mandate(session, timeline, plan.mandate, first, first)
        case RestatementFrom():
            return tracks.of_mandate(session, timeline, plan.source, first, first)
        case NewHistory():
            return Track([], [], {}, live=rebalances.live_months(session, timeline, plan.mandate, first))

"""Carrying a mandate's plan out, for a run and for `erse rebalance` alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from math import nan, sqrt

import numpy as np
import pyarrow as pa

from erse_engine.config.limits import Rules
from erse_engine.estimators.registry import DAILY
from erse_engine.evaluation.live import LiveMonth, RealHoldings
from erse_engine.months import add_months, months_between
from erse_engine.pipeline.mandate_plan import MandatePlan
from erse_engine.pipeline.mandated import MandatedPortfolio, Solved
from erse_engine.pipeline.real_holdings import HoldingsFile
from erse_engine.portfolio.drift import as_vector
from erse_engine.rebalancing.policy import estimator_for
from erse_engine.records import MandateMonth, Order, Rebalance
from erse_engine.store import days, mandate_risk, mandates, rebalances, runs, terms
from erse_engine.store.gauge import Gauge
from erse_engine.store.markets import StoredMarkets
from erse_engine.store.session import Session
from erse_engine.store.vintages import Timeline


@dataclass(frozen=True)
class Ordering:
    """Orders for the newest month are to follow from the `file`, which as a `correction` also closes the month before.

    `max_turnover` replaces the mandate's for once.
    """

    file: HoldingsFile
    on_request: bool = False
    correction: bool = False
    max_turnover: float | None = None


@dataclass(frozen=True)
class Work:
    """`solved` are the months that the mandate lacked. The `orders` get their risk when they are stored."""

    plan: MandatePlan
    solved: list[Solved]
    orders: tuple[Rebalance, list[Order]] | None = None


def solve(
    session: Session,
    timeline: Timeline,
    plan: MandatePlan,
    ordering: Ordering | None,
    run_id: int,
    progress: Callable[[int, int], None] = lambda _done, _total: None,
) -> Work:
    """It writes nothing, since DuckDB has no savepoints to take a failure back to."""
    last = last_ready(session, timeline, plan.mandate.settings)
    first = min(plan.first, last) if ordering else plan.first
    if first > last:
        return Work(plan, [])
    # Groups and benchmarks that have changed in their files wait for a month that is still to be solved.
    schedule = plan.schedule[:-1] if plan.first > last and plan.has_new_files(run_id) else plan.schedule
    track = plan.track(session, timeline, first)
    if ordering:
        number = rebalances.next_id(session)
        track = replace(track, live=_with_holdings(track.live, ordering, number, first, last))
    portfolio, solved = MandatedPortfolio(session, timeline, schedule, track, first, last), []
    for month in portfolio.carry(run_id):
        solved.append(month)
        progress(len(solved), months_between(first, last) + 1)
    orders = _orders(timeline, plan, ordering, portfolio, solved[-1].decided) if ordering else None
    return Work(plan, solved if plan.first <= last else [], orders)


def last_ready(session: Session, timeline: Timeline, rules: Rules) -> date:
    """A mandate waits for the days of a month in which it would use `erse-daily`."""
    edition, last = timeline.edition, timeline.latest.through
    daily = days.latest(session, edition) if DAILY in rules.estimators else None
    if daily is None or daily.through >= last:
        return last
    first = max(add_months(daily.through, 1), edition.oldest)
    markets = StoredMarkets(session, timeline, first, last)
    for row in range(
        months_between(edition.first_month, first), months_between(edition.first_month, last) + 1
    ):
        if estimator_for(markets, rules, row)[0] == DAILY:
            return add_months(edition.first_month, row - 1)
    return last


def store(session: Session, timeline: Timeline, work: Work) -> Rebalance | None:
    """With the figures of risk, which follow from what is stored."""
    plan, mandate = work.plan, work.plan.mandate
    if plan.source is not mandate:
        mandates.begin(session, mandate)
        terms.add(session, mandate, plan.schedule)
        if plan.source:
            mandates.copy_months(session, plan.source, mandate, plan.first)
    elif work.solved:
        run_id = work.solved[0].decided.run_id
        terms.add(session, mandate, [dated for dated in plan.schedule if dated.run_id == run_id])
    if months := work.solved:
        held = pa.concat_tables(month.targets for month in months)
        mandates.add(
            session, mandate, [m.decided for m in months], held, [m.realized for m in months if m.realized]
        )
    mandate_risk.complete(session, timeline, mandate)
    if work.orders is None:
        return None
    made, orders = work.orders
    measure, n_assets = (
        Gauge(session, timeline, made.as_of).for_mandate(mandate),
        len(timeline.latest.roster.names),
    )
    before = measure(as_vector({order.asset_id: order.current_weight for order in orders}, n_assets))
    after = measure(as_vector({order.asset_id: order.target_weight for order in orders}, n_assets))
    made = made._replace(
        volatility=sqrt(12) * after.volatility,
        holdings_volatility=sqrt(12) * before.volatility,
        holdings_tracking_error=mandate_risk.yearly(before.tracking_error),
    )
    rebalances.add(session, made, orders)
    return made


def _with_holdings(
    stored: Mapping[date, LiveMonth | None], ordering: Ordering, number: int, first: date, last: date
) -> dict[date, LiveMonth | None]:
    """Once a mandate is live, a month that it has no holdings for is missed, and never simulated."""
    live, month = dict(stored), first
    while month < last:
        if add_months(month, -1) in live:
            live.setdefault(month, None)
        month = add_months(month, 1)
    real, earlier = (
        RealHoldings(number, ordering.file.weights, ordering.file.value, ordering.max_turnover),
        live.get(last),
    )
    live[last] = LiveMonth(earlier.opening if earlier and not ordering.correction else real, real)
    return live


def _orders(
    timeline: Timeline,
    plan: MandatePlan,
    ordering: Ordering,
    portfolio: MandatedPortfolio,
    decided: MandateMonth,
) -> tuple[Rebalance, list[Order]]:
    file, step, mandate = ordering.file, portfolio.newest, plan.mandate
    month, targets, names = (
        portfolio.policy.month(step.row),
        step.choice.weights,
        timeline.latest.roster.names,
    )
    assert targets is not None
    assert decided.rebalance_id is not None
    turnover = decided.turnover or 0.0
    made = Rebalance(
        rebalance_id=decided.rebalance_id,
        mandate=mandate.mandate,
        universe=mandate.settings.universe,
        as_of=decided.as_of,
        held_month=decided.held_month,
        made_at=runs.now(),
        on_request=ordering.on_request,
        file=str(file.path),
        sha256=file.sha256,
        saved_at=file.saved_at,
        value=file.value,
        estimator=decided.estimator,
        reason=decided.reason,
        note=decided.note,
        max_turnover=month.limits.max_turnover,
        turnover=turnover,
        cost=turnover * month.limits.cost_bps / 10_000,
        tracking_error=decided.tracking_error,
        binding=step.choice.binding,
        holdings_breaches=[] if decided.reason else month.breaches(file.weights),
        breaches=decided.breaches,
        edition=mandate.number,
        run_id=decided.run_id,
        volatility=nan,
        holdings_volatility=nan,
        holdings_tracking_error=None,
    )
    assets = np.flatnonzero((file.weights != 0) | (targets != 0)).tolist()
    return made, [
        Order(asset, names[asset], float(file.weights[asset]), float(targets[asset])) for asset in assets
    ]

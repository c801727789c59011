"""The step `rebalance`: solve one mandate for the months that it lacks, and store them."""

import logging
from dataclasses import replace
from functools import partial
from math import sqrt

from erse_engine.errors import DataError, ErseError
from erse_engine.estimators.daily import WAITING
from erse_engine.monitoring.episodes import Finding
from erse_engine.monitoring.mandate_rules import HeldNow
from erse_engine.pipeline import mandate_work, real_holdings
from erse_engine.pipeline.mandate_plan import MandatePlan, plan_mandate
from erse_engine.pipeline.mandate_work import Ordering, Work
from erse_engine.pipeline.real_holdings import HoldingsFile
from erse_engine.pipeline.run import Restatement, Update, mandate_subject
from erse_engine.portfolio.breaches import listed
from erse_engine.records import MandateMonth
from erse_engine.store import editions, mandates, rebalances, vintages
from erse_engine.store.gauge import Gauge
from erse_engine.store.mandate_risk import yearly
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.markets import month_terms
from erse_engine.store.session import Session
from erse_engine.store.vintages import Timeline

log = logging.getLogger(__name__)


class MandateFailed(ErseError):
    """The update has the failure on record, and its transaction is sound, so the other steps can go on."""


def rebalance(update: Update, name: str) -> None:
    session, run = update.session, update.run
    restatement = run.request.restatement if name in run.request.mandates else None
    try:
        timeline = Timeline(session, editions.named(session, update.universe))
        file = _holdings(update, name, timeline)
        plan = plan_mandate(session, timeline, name, update.mandates[name], restatement, run.run_id)
        waits = mandate_work.last_ready(session, timeline, plan.mandate.settings) < timeline.latest.through
        is_live = update.mandates[name].holdings is not None
        if waits and is_live and plan.source is plan.mandate:
            raise waiting_for_days(timeline)
        ordering = _ordering(update, timeline, plan, file, restatement) if is_live and not waits else None
        progress = partial(run.progress, mandate_subject(name))
        work = mandate_work.solve(session, timeline, plan, ordering, run.run_id, progress)
    except Exception as error:
        raise _failed(update, name, error) from None
    if work.solved or not waits:
        mandate_work.store(session, timeline, work)
    if waits:
        raise _failed(update, name, waiting_for_days(timeline))

    (newest,) = mandates.months(session, plan.mandate, timeline.latest.through)
    if newest.reason:
        raise _failed(update, name, ErseError(no_targets(newest)))
    if file:
        update.held_now[name] = _held_now(session, timeline, plan.mandate, newest, file)
    _tell(update, work, newest)


def no_targets(month: MandateMonth) -> str:
    return f"no targets for {month.as_of:%Y-%m}: {month.reason}."


def waiting_for_days(timeline: Timeline) -> ErseError:
    return ErseError(
        f"no targets for {timeline.latest.through:%Y-%m} yet: {WAITING}. A run will have them when they do. "
        "With another estimator as its fallback, a mandate does not wait."
    )


def _failed(update: Update, name: str, error: Exception) -> MandateFailed:
    update.fail(mandate_subject(name), error)
    return MandateFailed(update.failures[mandate_subject(name)])


def _holdings(update: Update, name: str, timeline: Timeline) -> HoldingsFile | None:
    """The mandate's file, if orders may follow from it. Any doubt about it is left with the update, for the alert."""
    session, settings = update.session, update.mandates[name]
    update.stale_holdings.pop(name, None)
    update.held_now.pop(name, None)
    if settings.holdings is None:
        return None
    rosters = list(vintages.rosters(session, update.universe).values())
    try:
        file = real_holdings.read(settings.holdings, rosters, kind=settings.holdings_as)
    except DataError as error:
        message = str(error).replace("Pass --holdings-as", "Set the mandate's holdings_as to")
        update.stale_holdings[name] = Finding("critical", message)
        return None
    made, most_days = (
        rebalances.of_mandate(session, name, update.universe),
        update.run.settings.alerts.stale_holdings_days,
    )
    if doubt := real_holdings.staleness(file, made, timeline.newest_held, most_days):
        update.stale_holdings[name] = doubt
    return None if doubt and doubt.severity == "critical" else file


def _ordering(
    update: Update,
    timeline: Timeline,
    plan: MandatePlan,
    file: HoldingsFile | None,
    restatement: Restatement | None,
) -> Ordering | None:
    """A month gets its orders once, or again when the mandate is restated. Until it can have them, it waits."""
    session, name, newest = update.session, plan.mandate.mandate, timeline.latest.through
    made = rebalances.of_mandate(session, name, update.universe)
    is_due = plan.first <= newest
    was_live = is_due and newest in rebalances.live_months(session, timeline, plan.mandate, newest)
    is_past = any(past.held_month > timeline.newest_held for past in made)
    wanted = is_due and not is_past and bool(restatement or not was_live or made[-1].reason)
    if file is None:
        doubt = update.stale_holdings[name]
        if wanted:
            raise DataError(
                f"no targets for {newest:%Y-%m}: {doubt.message} Save the present holdings, then use `erse run` or "
                "`erse rebalance`."
            )
        update.stale_holdings[name] = replace(
            doubt, severity="warning", message=f"{doubt.message} The next month cannot be solved from it."
        )
        return None
    if not wanted and any(past.held_month >= timeline.newest_held for past in made):
        return None
    if warning := real_holdings.repetition(file, made, timeline.newest_held):
        log.warning("Mandate %s: %s", name, warning)
    return Ordering(file, correction=bool(restatement and restatement.force))


def _held_now(
    session: Session, timeline: Timeline, mandate: MandateEdition, newest: MandateMonth, file: HoldingsFile
) -> HeldNow:
    risk = Gauge(session, timeline, newest.as_of).for_mandate(mandate)(file.weights)
    breaches = month_terms(session, timeline, mandate, newest).breaches(file.weights)
    return HeldNow(sqrt(12) * risk.volatility, yearly(risk.tracking_error), breaches)


def _tell(update: Update, work: Work, newest: MandateMonth) -> None:
    name, held_month = work.plan.mandate.mandate, f"{newest.held_month:%Y-%m}"
    if work.orders:
        made, _ = work.orders
        log.info(
            "Mandate %s: orders for %s from %s, with %.2f%% turnover.",
            name,
            held_month,
            made.file,
            100 * made.turnover,
        )
        if made.holdings_breaches:
            log.info("Mandate %s: the holdings break its limits: %s.", name, listed(made.holdings_breaches))
        if not work.solved:
            log.info("Mandate %s: its stored targets are simulated until the next month.", name)
    elif work.solved:
        hint = " They are from the stored holdings; `erse rebalance` gives new orders." if newest.live else ""
        log.info("Mandate %s: targets for %s.%s", name, held_month, hint)
    if not work.solved and work.plan.has_new_files(update.run.run_id):
        log.info(
            "Mandate %s: its groups or benchmark have changed in their files, and apply from the next month.",
            name,
        )

"""The step `rebalance`: solve one mandate for the months that it lacks, make its orders, and store both."""

import logging
from dataclasses import dataclass, replace
from functools import partial

from erse_engine.book import holdings_file, mandate_update, orders
from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.book.mandate_plan import Continuation, MandatePlan, plan_restatement, plan_run
from erse_engine.book.mandate_update import SolvedPlan
from erse_engine.book.mandate_walk import stored_constraints
from erse_engine.book.orders import Occasion, OrderRequest
from erse_engine.errors import DataError, ErseError
from erse_engine.monitoring.episodes import Finding
from erse_engine.monitoring.mandate_rules import HeldNow, no_targets
from erse_engine.months import annualized
from erse_engine.optimizer.breaches import listed
from erse_engine.pipeline.run import Restatement, Update
from erse_engine.pipeline.universe_result import mandate_subject
from erse_engine.records import MandateMonth
from erse_engine.sources.reader.advice import IN_A_MANDATE, is_warning, log_notes
from erse_engine.store.tables import mandates, rebalances
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.risk_model import RiskModel

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MandateResult:
    """What `rebalance` found: what is wrong with the holdings file, the risk of those holdings, or a `failure`."""

    stale_holdings: Finding | None = None
    held_now: HeldNow | None = None
    failure: str | None = None


class MandateFailed(ErseError):
    """Fails the mandate's task in Prefect. The transaction is sound, so the flow goes on with the `result`."""

    def __init__(self, result: MandateResult) -> None:
        super().__init__(result.failure)
        self.result = result


@dataclass(frozen=True)
class _Holdings:
    """A mandate's `file` if orders may follow from it, and the `alert` about it. A simulated mandate has neither."""

    file: HoldingsFile | None = None
    alert: Finding | None = None


def rebalance(update: Update, timeline: Timeline, name: str) -> MandateResult:
    session, settings = update.session, update.mandates[name]
    holdings = _Holdings()
    try:
        holdings = _read_holdings(update, timeline, name)
        plan = _plan(update, timeline, name)
        waiting = mandate_update.waits_for_days(session, timeline, plan.mandate.settings)
        if waiting and settings.holdings and isinstance(plan, Continuation):
            raise ErseError(waiting)
        request = None
        if settings.holdings and not waiting:
            request = _order_request(update, timeline, plan, holdings)
            holdings = _only_a_warning(holdings)
        progress = partial(update.run.progress, mandate_subject(name))
        solved = mandate_update.solve(session, timeline, plan, request, update.run.run_id, progress)
    except Exception as error:
        raise _failed(update, name, holdings, error) from None

    # An error from here on may have written a part, so it fails the universe's whole transaction.
    if solved.months or not waiting:
        mandate_update.store(session, timeline, solved)
    if waiting:
        raise _failed(update, name, holdings, ErseError(waiting))
    (newest,) = mandates.months(session, plan.mandate, timeline.latest.through)
    held_now = _store_orders_and_measure(update, timeline, solved, newest, holdings.file)
    if newest.reason:
        raise _failed(update, name, holdings, ErseError(no_targets(newest)))
    _log_outcome(solved, newest)
    return MandateResult(holdings.alert, held_now)


def _failed(update: Update, name: str, holdings: _Holdings, error: Exception) -> MandateFailed:
    failure = update.run.record_failure(f"Mandate {name}", error)
    return MandateFailed(MandateResult(holdings.alert, failure=failure))


def _restatement_of(update: Update, name: str) -> Restatement | None:
    """The run's restatement, if it names this mandate."""
    request = update.run.request
    return request.restatement if name in request.mandates else None


def _plan(update: Update, timeline: Timeline, name: str) -> MandatePlan:
    session, settings, run_id = update.session, update.mandates[name], update.run.run_id
    if restatement := _restatement_of(update, name):
        return plan_restatement(session, timeline, name, settings, restatement.since, run_id)
    return plan_run(session, timeline, name, settings, run_id)


def _read_holdings(update: Update, timeline: Timeline, name: str) -> _Holdings:
    settings = update.mandates[name]
    if settings.holdings is None:
        return _Holdings()
    try:
        file = holdings_file.read_for_orders(
            settings.holdings, timeline.rosters, kind=settings.holdings_as, offered=IN_A_MANDATE
        )
    except DataError as error:
        return _Holdings(None, Finding("critical", str(error)))
    log_notes(file.path.name, filter(is_warning, file.notes))
    made = rebalances.of_mandate(update.session, name, update.universe)
    most_days = update.run.settings.alerts.stale_holdings_days
    alert = holdings_file.staleness(file, made, timeline.newest_held, most_days)
    return _Holdings(None if alert and alert.severity == "critical" else file, alert)


def _order_request(
    update: Update, timeline: Timeline, plan: MandatePlan, holdings: _Holdings
) -> OrderRequest | None:
    """None if the month needs no new orders. If it needs them and has no usable holdings, this makes it wait."""
    name = plan.mandate.mandate
    occasion = Occasion.RUN
    if restatement := _restatement_of(update, name):
        occasion = Occasion.FORCED_RESTATEMENT if restatement.force else Occasion.RESTATEMENT
    made = rebalances.of_mandate(update.session, name, update.universe)
    are_due = orders.are_due(update.session, timeline, plan, made, occasion)
    if holdings.file is None:
        if are_due and holdings.alert:
            raise DataError(
                f"no targets for {timeline.latest.through:%Y-%m}: {holdings.alert.message} Save the present "
                "holdings, then use `erse run` or `erse rebalance`."
            )
        return None
    has_had_orders = any(past.held_month >= timeline.newest_held for past in made)
    if has_had_orders and not are_due:
        return None
    if warning := orders.repetition_warning(holdings.file, made, timeline.newest_held):
        log.warning("Mandate %s: %s", name, warning)
    return OrderRequest(holdings.file, occasion)


def _only_a_warning(holdings: _Holdings) -> _Holdings:
    """An unusable file is not critical while no month waits for it."""
    if holdings.file or holdings.alert is None:
        return holdings
    message = f"{holdings.alert.message} The next month cannot be solved from it."
    return _Holdings(None, replace(holdings.alert, severity="warning", message=message))


def _store_orders_and_measure(
    update: Update, timeline: Timeline, solved: SolvedPlan, newest: MandateMonth, file: HoldingsFile | None
) -> HeldNow | None:
    """One risk model serves the orders and the alerts on the holdings. Without a `file` there are neither."""
    if file is None:
        return None
    session, mandate = update.session, solved.plan.mandate
    risk_of = RiskModel(session, timeline, newest.as_of).for_mandate(mandate)
    if solved.orders:
        orders.store(session, solved.orders, risk_of)
    if newest.reason:
        return None
    risk = risk_of(file.weights)
    breaches = stored_constraints(session, timeline, mandate, newest).breaches(file.weights)
    return HeldNow(annualized(risk.volatility), annualized(risk.tracking_error), breaches)


def _log_outcome(solved: SolvedPlan, newest: MandateMonth) -> None:
    def tell(sentence: str) -> None:
        log.info("Mandate %s: %s", solved.plan.mandate.mandate, sentence)

    if solved.orders:
        made = solved.orders.rebalance
        tell(f"orders for {newest.held_month:%Y-%m} from {made.file}, with {made.turnover:.2%} turnover.")
        if made.holdings_breaches:
            tell(f"the holdings break its limits: {listed(made.holdings_breaches)}.")
        if not solved.months:
            tell("its stored targets are simulated until the next month.")
    elif solved.months:
        hint = " They are from the stored holdings; `erse rebalance` gives new orders." if newest.live else ""
        tell(f"targets for {newest.held_month:%Y-%m}.{hint}")
    if solved.changed_terms_wait:
        tell("its groups or benchmark have changed in their files, and apply from the next month.")

"""The step `rebalance`: solve one mandate for the months that it lacks, work out its orders, and store both."""

import logging
from dataclasses import dataclass, replace
from functools import partial

from erse_engine.book import holdings_file, mandate_update, nav_returns, order_states, ordering
from erse_engine.book.mandate_plan import MandatePlan, kept_now, plan_restatement, plan_run
from erse_engine.book.mandate_update import MandateSolver, SolvedPlan
from erse_engine.book.mandate_walk import stored_constraints
from erse_engine.book.nav_returns import FromBooks
from erse_engine.book.order_decision import Decision, Occasion, Verdict
from erse_engine.book.order_identity import Issued
from erse_engine.book.ordering import CheckedHoldings, Outcome
from erse_engine.errors import ErseError
from erse_engine.monitoring.episodes import Finding
from erse_engine.monitoring.mandate_rules import HeldNow, no_targets
from erse_engine.months import annualized
from erse_engine.optimizer.breaches import listed
from erse_engine.optimizer.terms import WrittenTerms
from erse_engine.pipeline.run import Restatement, Update
from erse_engine.pipeline.universe_result import mandate_subject
from erse_engine.records import MandateMonth, OrderSet
from erse_engine.sources.reader.advice import IN_A_MANDATE
from erse_engine.store.tables import mandates, order_sets
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.risk_model import RiskModel
from erse_engine.wording import first_few

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MandateResult:
    """What `rebalance` found. The `new_orders` are not issued until the step `publish`.

    `held_now` is the risk of the real holdings, and `from_books` is what the nav file changed.
    `written` are the terms as the settings and files have them now, if they were read.
    """

    stale_holdings: Finding | None = None
    held_now: HeldNow | None = None
    failure: str | None = None
    new_orders: OrderSet | None = None
    from_books: FromBooks | None = None
    written: WrittenTerms | None = None


class MandateFailed(ErseError):
    """Fails the mandate's task in Prefect. The transaction is sound, so the flow goes on with the `result`."""

    def __init__(self, result: MandateResult) -> None:
        super().__init__(result.failure)
        self.result = result


def rebalance(update: Update, timeline: Timeline, name: str) -> MandateResult:
    session, run, settings = update.session, update.run, update.mandates[name]
    holdings = None
    try:
        if settings.holdings:
            source = holdings_file.source_of(run.settings, settings.holdings, name, {"offered": IN_A_MANDATE})
            holdings = ordering.check_holdings(session, timeline, run.settings, name, source)
        progress = partial(run.progress, mandate_subject(name))
        solver = MandateSolver(
            session, timeline, _plan(update, timeline, name), settings, run.run_id, progress
        )
        outcome = ordering.work_out(solver, holdings, _occasion(update, name)) if holdings else None
        solved = outcome.solved if outcome else solver.solve()
    except Exception as error:
        raise _failed(update, name, MandateResult(_alert(holdings, None)), error) from None

    # An error from here on may have written a part, so it fails the universe's whole transaction.
    mandate_update.store(session, timeline, solved, run.run_id)
    mandate, decision = solved.plan.mandate, outcome.decision if outcome else None
    if decision is None or decision.verdict is not Verdict.KEEP:
        order_states.withdraw_if_restated(session, name, run.run_id)
    newest = next(iter(mandates.months(session, mandate, timeline.latest.through)), None)
    from_books = nav_returns.update(session, mandate, settings.nav, run.run_id)
    result = MandateResult(_alert(holdings, decision), from_books=from_books, written=solved.plan.written)
    if outcome and holdings and newest:
        result = _with_orders_and_risk(update, timeline, result, outcome, holdings, newest)
    if failure := _failure(solver, newest, decision):
        raise _failed(update, name, result, ErseError(failure))
    _log_outcome(solved, newest, decision, result.new_orders)
    _warn_of_orders_in_kept_assets(update, timeline, mandate)
    return result


def _failed(update: Update, name: str, result: MandateResult, error: Exception) -> MandateFailed:
    return MandateFailed(replace(result, failure=update.run.record_failure(f"Mandate {name}", error)))


def _restatement_of(update: Update, name: str) -> Restatement | None:
    """The run's restatement, if it names this mandate."""
    request = update.run.request
    return request.restatement if name in request.mandates else None


def _occasion(update: Update, name: str) -> Occasion:
    if restatement := _restatement_of(update, name):
        return Occasion.FORCED_RESTATEMENT if restatement.force else Occasion.RESTATEMENT
    return Occasion.RUN


def _plan(update: Update, timeline: Timeline, name: str) -> MandatePlan:
    session, settings, run_id = update.session, update.mandates[name], update.run.run_id
    if restatement := _restatement_of(update, name):
        return plan_restatement(session, timeline, name, settings, restatement.since, run_id)
    return plan_run(session, timeline, name, settings, run_id)


def _alert(holdings: CheckedHoldings | None, decision: Decision | None) -> Finding | None:
    """Unusable holdings are critical only while orders wait for them."""
    if holdings is None:
        return None
    if decision and decision.verdict is Verdict.WAIT_FOR_HOLDINGS:
        return Finding("critical", decision.reason)
    if trouble := holdings.fault or holdings.doubt:
        return Finding("warning", f"{trouble} The next month cannot be solved from it.")
    return Finding("warning", holdings.remark) if holdings.remark else None


def _failure(solver: MandateSolver, newest: MandateMonth | None, decision: Decision | None) -> str | None:
    month, held_month = f"{solver.timeline.latest.through:%Y-%m}", f"{solver.timeline.newest_held:%Y-%m}"
    if decision and decision.verdict is Verdict.PAST_MONTH:
        return None
    if decision and decision.verdict is Verdict.WAIT_FOR_HOLDINGS:
        lacking, commands = (
            (f"new orders for {held_month}", "`erse rebalance`")
            if newest
            else (f"targets for {month}", "`erse run` or `erse rebalance`")
        )
        return f"no {lacking}: {decision.reason} Once the files are up to date, use {commands}."
    if newest is None:
        return f"no targets for {month} yet: {solver.waits_for_days or (decision and decision.reason)}"
    if newest.reason:
        return no_targets(newest)
    is_withheld = decision and decision.verdict is Verdict.NO_TARGETS
    return f"no orders for {held_month}: {decision.reason}" if decision and is_withheld else None


def _with_orders_and_risk(
    update: Update,
    timeline: Timeline,
    result: MandateResult,
    outcome: Outcome,
    holdings: CheckedHoldings,
    newest: MandateMonth,
) -> MandateResult:
    """One risk model serves the orders and the alerts on the holdings. Without a sound file there are neither."""
    if holdings.file is None or holdings.doubt:
        return result
    session, mandate = update.session, outcome.solved.plan.mandate
    risk_of = RiskModel(session, timeline, newest.as_of).for_mandate(mandate)
    result = replace(result, new_orders=ordering.store(session, timeline, outcome, holdings, risk_of))
    if newest.reason:
        return result
    risk = risk_of(holdings.file.weights)
    breaches = stored_constraints(session, timeline, mandate, newest).breaches(holdings.file.weights)
    return replace(
        result, held_now=HeldNow(annualized(risk.volatility), annualized(risk.tracking_error), breaches)
    )


def _log_outcome(
    solved: SolvedPlan, newest: MandateMonth | None, decision: Decision | None, new: OrderSet | None
) -> None:
    def tell(sentence: str, level: int = logging.INFO) -> None:
        log.log(level, "Mandate %s: %s", solved.plan.mandate.mandate, sentence)

    if new:
        made = new.rebalance
        tell(f"orders for {made.held_month:%Y-%m} from {made.file}, with {made.turnover:.2%} turnover.")
        for warning in new.warnings:
            tell(warning, logging.WARNING)
        if made.holdings_breaches:
            tell(f"the holdings break its limits: {listed(made.holdings_breaches)}.")
        if newest and not newest.live:
            tell("its stored targets are simulated until the next month.")
    elif decision and decision.verdict is Verdict.PAST_MONTH:
        tell(f"no orders. {decision.reason}", logging.WARNING)
    elif solved.months and newest:
        tell(
            f"targets for {newest.held_month:%Y-%m}."
            + (f" No new orders. {decision.reason}" if decision else "")
        )
    if solved.changed_terms_wait:
        tell("its groups or benchmark have changed in their files, and apply from the next month.")


def _warn_of_orders_in_kept_assets(update: Update, timeline: Timeline, mandate: MandateEdition) -> None:
    """`no_trade` may have gained an asset since the open orders were issued."""
    name = mandate.mandate
    kept = kept_now(update.session, timeline, mandate, update.mandates[name].no_trade)
    still_open = order_sets.still_open(update.session).get(name) if kept else None
    if still_open is None or still_open.rebalance.held_month < timeline.newest_held:
        return
    if assets := [
        trade.asset for trade in Issued.load(update.session, still_open).trades if trade.asset_id in kept
    ]:
        log.warning(
            "Mandate %s: the open orders trade %s, which no_trade now names. `erse rebalance` replaces them.",
            name,
            first_few(assets),
        )

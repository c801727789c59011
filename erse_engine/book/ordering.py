"""From a mandate's plan and its real holdings to its solved months and a decision on its orders."""

from dataclasses import dataclass, replace
from datetime import date

from erse_engine.arrays import as_vector
from erse_engine.book import fund_record, holdings_checks, holdings_file, orders
from erse_engine.book.fund_record import FundRecord
from erse_engine.book.holdings_file import HoldingsFile, HoldingsSource
from erse_engine.book.mandate_plan import Continuation
from erse_engine.book.mandate_update import MandateSolver, SolvedPlan
from erse_engine.book.order_decision import Decision, Occasion, Situation, Verdict, decide
from erse_engine.book.order_identity import have_same_trades
from erse_engine.book.orders import Proposal, Receipt
from erse_engine.book.share_orders import to_be_rounded
from erse_engine.config.settings import Settings
from erse_engine.errors import DataError
from erse_engine.evaluation.live_months import LiveMonth, RealHoldings
from erse_engine.months import add_months
from erse_engine.records import OrderSet
from erse_engine.sources.reader.advice import is_warning, log_notes
from erse_engine.store.session import Session
from erse_engine.store.tables import mandates, rebalances
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.risk_model import RiskOf


@dataclass(frozen=True)
class CheckedHoldings:
    """A `fault` rules the `file` out, a `doubt` speaks against it, and a `remark` is only a warning.

    `quotes_days` is how old the prices of the assets to be traded may be.
    """

    file: HoldingsFile | None
    record: FundRecord
    fault: str | None
    doubt: str | None = None
    remark: str | None = None
    quotes_days: float = 0


@dataclass(frozen=True)
class Outcome:
    """A `proposal` is to be stored. It becomes a set of orders if the `decision` is to issue it."""

    solved: SolvedPlan
    decision: Decision
    proposal: Proposal | None = None


def check_holdings(
    session: Session, timeline: Timeline, settings: Settings, name: str, source: HoldingsSource
) -> CheckedHoldings:
    try:
        file = holdings_file.read_for_orders(source, timeline.rosters)
    except DataError as error:
        return CheckedHoldings(
            None, fund_record.load(session, timeline, name, None, settings.mandates), str(error)
        )
    log_notes(file.path.name, filter(is_warning, file.notes))
    if file.quotes:
        log_notes(file.quotes.path.name, filter(is_warning, file.quotes.notes))
    record, held_month = (
        fund_record.load(session, timeline, name, file, settings.mandates),
        timeline.newest_held,
    )
    if stale := holdings_checks.staleness(file, record.made, held_month, settings.alerts.stale_holdings_days):
        return CheckedHoldings(None, record, stale)
    doubt = holdings_checks.doubt(session, timeline, file, record.made)
    remark = holdings_checks.repetition(file, record.made, held_month)
    return CheckedHoldings(file, record, None, doubt, remark, settings.alerts.stale_quotes_days)


def work_out(
    solver: MandateSolver, holdings: CheckedHoldings, occasion: Occasion, own_cap: float | None = None
) -> Outcome:
    """The newest month is solved from the holdings only if they give orders, or show that there can be no targets.

    This writes nothing. `own_cap` replaces the mandate's cap on turnover for once.
    """
    situation = _situation(solver, occasion, holdings)
    decision, file = decide(situation), holdings.file
    if decision.verdict is not Verdict.ISSUE or file is None:
        return Outcome(_without_new_holdings(solver, decision, situation), decision)

    receipt = Receipt(file, occasion is Occasion.ON_REQUEST, own_cap, situation.doubt)
    number = rebalances.next_id(solver.session)
    real = RealHoldings(number, file.weights, file.value, receipt.own_cap, bool(receipt.doubt))
    solved = solver.solve(_month_with(solver, real, occasion))
    assert solved.newest
    assert solved.constraints
    proposal = orders.propose(receipt, solver.plan.mandate, solved.newest, solved.constraints)
    if file.quotes and not proposal.rebalance.reason:
        try:
            tradable = to_be_rounded(proposal.orders, solved.constraints)
            file.quotes.require_fresh([order.asset for order in tradable], holdings.quotes_days)
            proposal = orders.rounded(proposal, file, solved.constraints)
        except DataError as error:
            situation = replace(situation, fault=str(error))

    decision = decide(situation, proposal)
    if decision.verdict in (Verdict.ISSUE, Verdict.NO_TARGETS):
        return Outcome(solved, decision, proposal)
    if decision.verdict is Verdict.KEEP and situation.last and solved.months:
        kept = situation.last
        weights = as_vector({o.asset_id: o.current_weight for o in kept.orders}, len(file.weights))
        real = RealHoldings.of(kept.rebalance, weights)
        return Outcome(solver.solve(_month_with(solver, real, occasion)), decision)
    return Outcome(_without_new_holdings(solver, decision, situation), decision)


def store(
    session: Session, timeline: Timeline, outcome: Outcome, holdings: CheckedHoldings, risk_of: RiskOf
) -> OrderSet | None:
    """Store the holdings and their orders, once their month is stored. Gives the set that is to be issued."""
    if outcome.proposal is None:
        return None
    proposal = outcome.proposal
    if not (outcome.solved.months or outcome.solved.live or proposal.rebalance.on_request):
        proposal = _in_place_of_unissued(session, holdings.record, proposal)
    stored = orders.store(session, proposal, risk_of, timeline.n_assets)
    return holdings.record.next_set(stored) if outcome.decision.verdict is Verdict.ISSUE else None


def _in_place_of_unissued(session: Session, record: FundRecord, proposal: Proposal) -> Proposal:
    """If a run failed to issue these very trades, they keep its `rebalance_id`, which the stored month has too."""
    earlier = record.made[-1] if record.made else None
    if earlier is None or (record.last and record.last.rebalance.rebalance_id >= earlier.rebalance_id):
        return proposal
    if earlier.value != proposal.rebalance.value or not have_same_trades(
        Proposal(earlier, rebalances.orders(session, earlier)), proposal
    ):
        return proposal
    rebalances.discard(session, earlier)
    return replace(proposal, rebalance=proposal.rebalance._replace(rebalance_id=earlier.rebalance_id))


def _situation(solver: MandateSolver, occasion: Occasion, holdings: CheckedHoldings) -> Situation:
    timeline, record = solver.timeline, holdings.record
    as_of, held_month = timeline.latest.through, timeline.newest_held
    stored = mandates.months(solver.session, solver.plan.mandate, as_of)
    return Situation(
        occasion=occasion,
        as_of=as_of,
        held_month=held_month,
        data_through=timeline.latest.last_month,
        ordered_for=record.ordered_for,
        last=record.last,
        carried_out=_carried_out(record, holdings.file, held_month) if holdings.file else None,
        waits_for_days=solver.waits_for_days,
        no_targets=f"{stored[0].reason}." if stored and stored[0].reason else None,
        fault=holdings.fault,
        doubt=holdings.doubt or (_lacks_trades(timeline, record, holdings.file) if holdings.file else None),
    )


def _lacks_trades(timeline: Timeline, record: FundRecord, file: HoldingsFile) -> str | None:
    """A doubt if the file lacks trades that are done, or that came from this same estimate under a shorter lag.

    After a month of price moves, only numbers of shares or the very same amounts show that clearly enough.
    """
    for past in record.not_shown:
        name, state, made = past.record.order_set, past.record.state, past.rebalance
        is_earlier = made.held_month < timeline.newest_held
        is_same_estimate = is_earlier and made.as_of == timeline.latest.through and state != "cancelled"
        is_clear = file.shares is not None or not is_earlier or past.came_from(file)
        if is_same_estimate or (state == "done" and is_clear):
            which = "which are done" if state == "done" else "which came from this same estimate"
            return f"{file.path.absolute()} does not show the trades of the orders {name}, {which}."
    return None


def _carried_out(record: FundRecord, file: HoldingsFile, held_month: date) -> OrderSet | None:
    for past in record.not_shown:
        if past.record.state == "done" and past.rebalance.held_month >= held_month and past.came_from(file):
            return past.record
    return None


def _month_with(solver: MandateSolver, holdings: RealHoldings, occasion: Occasion) -> LiveMonth:
    """The month's first holdings stay those that close the month before, unless these are a correction."""
    recorded = solver.live.get(solver.timeline.latest.through)
    if recorded is None:
        return LiveMonth(holdings, holdings, holdings.weights)
    opening = holdings if occasion is Occasion.FORCED_RESTATEMENT else recorded.opening
    return replace(recorded, opening=opening, solved_from=holdings)


def _without_new_holdings(solver: MandateSolver, decision: Decision, situation: Situation) -> SolvedPlan:
    """The newest month waits unless it has stored holdings, or may be simulated.

    A restatement goes on up to it. So does a first run that waits only for days, or for holdings that are in doubt.
    """
    newest, mandate = solver.timeline.latest.through, solver.plan.mandate
    may_simulate = decision.verdict in (Verdict.KEEP, Verdict.PAST_MONTH) and not solver.is_live_by(newest)
    if newest in solver.live or may_simulate:
        return solver.solve()
    stores_history = mandate.number > 1 or situation.doubt or situation.waits_for_days
    goes_on = stores_history and not isinstance(solver.plan, Continuation)
    return solver.solve(through=add_months(newest, -1)) if goes_on else solver.nothing()

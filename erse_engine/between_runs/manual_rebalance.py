"""`erse rebalance`: orders from real holdings, between two runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from erse_engine.between_runs.home_change import changing_home
from erse_engine.book import holdings_file, mandate_update, nav_returns, ordering
from erse_engine.book.mandate_plan import MandatePlan, NewHistory, plan_run
from erse_engine.book.mandate_update import MandateSolver
from erse_engine.book.order_decision import Decision, Occasion, Verdict
from erse_engine.book.order_identity import Issued
from erse_engine.book.ordering import CheckedHoldings, Outcome
from erse_engine.book.outside_assets import with_outside_assets
from erse_engine.config.home import Home
from erse_engine.config.settings import MandateSettings, Settings, Thresholds
from erse_engine.errors import ErseError, SettingsError
from erse_engine.monitoring.staleness import age_in_months
from erse_engine.records import OrderSet
from erse_engine.reports import issuing
from erse_engine.sources.reader.advice import is_warning
from erse_engine.store.session import Session
from erse_engine.store.tables import mandates, retirements, runs
from erse_engine.store.tables.vintages import Timeline, load_timeline
from erse_engine.universes.risk_model import RiskModel
from erse_engine.wording import how_to_resume


@dataclass(frozen=True)
class RebalanceOptions:
    """The command's flags. Without a `path`, the mandate's own file is read. `reading` has options for the reader."""

    mandate: str
    path: Path | None
    reading: Mapping[str, Any]
    max_turnover: float | None


@dataclass(frozen=True)
class Ordered:
    """The orders, which are new or were kept, and what their user should be told."""

    issued: Issued
    is_new: bool
    notes: list[str]
    warnings: list[str]


def rebalance_now(settings: Settings, options: RebalanceOptions) -> Ordered:
    """The month's stored targets stay as they are. If the month was waiting for holdings, these are its targets."""
    prepared: list[OrderSet] = []
    with changing_home(settings, prepared) as session:
        # The record names no universe, so that a run that failed stays the last of its universe.
        run_id = runs.start(session, "rebalance", [], {}, 0)
        ordered = _order(session, settings, options, run_id)
        record = ordered.issued.record
        runs.finish(session, run_id, {record.rebalance.file: record.rebalance.sha256}, [], None)
        if ordered.is_new:
            issuing.prepare(session, Home(settings.home), record, announce=False)
            prepared.append(record)
    return ordered


def _order(session: Session, settings: Settings, options: RebalanceOptions, run_id: int) -> Ordered:
    name, mandate = options.mandate, settings.mandates[options.mandate]
    _require_running(session, name, mandate)
    path = options.path or mandate.holdings
    if path is None:
        raise SettingsError(f"Mandate {name} names no holdings file. Give one with --holdings.")
    timeline = with_outside_assets(session, load_timeline(session, mandate.universe), [mandate], run_id)
    solver = MandateSolver(
        session, timeline, _plan(session, timeline, name, mandate, run_id), mandate, run_id
    )
    source = holdings_file.source_of(settings, path, name, options.reading)
    holdings = ordering.check_holdings(session, timeline, settings, name, source)
    outcome = ordering.work_out(solver, holdings, Occasion.ON_REQUEST, options.max_turnover)
    _refuse_withheld(name, timeline, outcome.decision)

    mandate_update.store(session, timeline, outcome.solved, run_id)
    edition = solver.plan.mandate
    from_books = nav_returns.update(session, edition, mandate.nav if outcome.solved.months else None, run_id)
    risk_of = RiskModel(session, timeline, timeline.latest.through).for_mandate(edition)
    new = ordering.store(session, timeline, outcome, holdings, risk_of)
    issued = Issued.load(session, new) if new else holdings.record.last
    assert issued
    own = new.warnings if new else [holdings.doubt, f"No new orders. {outcome.decision.reason}"]
    warnings = [
        holdings.remark,
        from_books.trouble,
        *own,
        *_on_the_month(outcome, issued.record, settings.alerts),
    ]
    return Ordered(issued, bool(new), _notes(outcome, issued.record, holdings), list(filter(None, warnings)))


def _require_running(session: Session, name: str, mandate: MandateSettings) -> None:
    if name not in mandates.current(session):
        raise ErseError(f"Mandate {name} has no targets yet. `erse run` computes them.")
    if mandate.universe in retirements.retired(session):
        raise SettingsError(f"{mandate.universe} is retired. {how_to_resume(mandate.universe)}")


def _plan(
    session: Session, timeline: Timeline, name: str, mandate: MandateSettings, run_id: int
) -> MandatePlan:
    """Only a run may solve a whole history, or simulate the months that a mandate lacks."""
    try:
        plan = plan_run(session, timeline, name, mandate, run_id)
    except SettingsError as error:
        raise SettingsError(f"Mandate {name}: {error}") from None
    lacks_simulated_months = plan.first <= timeline.latest.through and not mandate.holdings
    if isinstance(plan, NewHistory) or lacks_simulated_months:
        raise ErseError(f"Mandate {name} is not up to date. Use `erse run` first.")
    return plan


def _refuse_withheld(name: str, timeline: Timeline, decision: Decision) -> None:
    month = f"{timeline.latest.through:%Y-%m}"
    if decision.verdict in (Verdict.NO_TARGETS, Verdict.WAIT_FOR_DAYS):
        yet = " yet" if decision.verdict is Verdict.WAIT_FOR_DAYS else ""
        raise ErseError(f"Mandate {name} has no targets for {month}{yet}: {decision.reason}")
    if decision.verdict not in (Verdict.ISSUE, Verdict.KEEP):
        raise ErseError(f"Mandate {name} gets no orders. {decision.reason}")


def _on_the_month(outcome: Outcome, record: OrderSet, thresholds: Thresholds) -> list[str]:
    as_of, name = record.rebalance.as_of, record.rebalance.mandate
    warnings = []
    if (age := age_in_months(as_of)) > thresholds.stale_months:
        warnings.append(
            f"The estimate is stale: it is based on {as_of:%Y-%m}, {age} months ago. Try `erse run`."
        )
    if outcome.solved.changed_terms_wait:
        warnings.append(
            "The groups or the benchmark have changed in their files, and apply from the next month. For orders under "
            f"them now, use `erse restate --mandate {name} --from {as_of:%Y-%m}`."
        )
    return warnings


def _notes(outcome: Outcome, record: OrderSet, holdings: CheckedHoldings) -> list[str]:
    file = holdings.file
    assert file
    notes = [
        f"{read.path.name}: {note}"
        for read in (file, file.quotes)
        if read
        for note in read.notes
        if not is_warning(note)
    ]
    if outcome.solved.months:
        notes.append(
            f"These are now the targets for {record.rebalance.held_month:%Y-%m}. The next run updates the alerts."
        )
    return notes

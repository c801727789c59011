"""`erse rebalance`: orders from real holdings, between two runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from erse_engine.between_runs.home_change import changing_home
from erse_engine.book import holdings_file, mandate_update, orders
from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.book.mandate_plan import Continuation, plan_run
from erse_engine.book.mandate_update import SolvedPlan
from erse_engine.book.orders import Occasion, OrderRequest
from erse_engine.config.settings import MandateSettings, Settings, Thresholds
from erse_engine.errors import ErseError, SettingsError
from erse_engine.monitoring.staleness import age_in_months
from erse_engine.records import Order, Rebalance
from erse_engine.sources.reader.advice import is_warning, log_notes
from erse_engine.store.session import Session
from erse_engine.store.tables import mandates, rebalances, retirements, runs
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
    """The stored orders, and what their user should be told."""

    rebalance: Rebalance
    orders: list[Order]
    notes: list[str]
    warnings: list[str]


def rebalance_now(settings: Settings, options: RebalanceOptions) -> Ordered:
    """The month's stored targets stay as they are. If the month was waiting for holdings, these are its targets."""
    with changing_home(settings) as session:
        # The record names no universe, so that a run that failed stays the last of its universe.
        run_id = runs.start(session, "rebalance", [], {}, 0)
        ordered = _order(session, settings, options, run_id)
        runs.finish(session, run_id, {ordered.rebalance.file: ordered.rebalance.sha256}, [], None)
    return ordered


def _order(session: Session, settings: Settings, options: RebalanceOptions, run_id: int) -> Ordered:
    name, mandate = options.mandate, settings.mandates[options.mandate]
    _require_running(session, name, mandate)
    path = options.path or mandate.holdings
    if path is None:
        raise SettingsError(f"Mandate {name} names no holdings file. Give one with --holdings.")
    timeline = load_timeline(session, mandate.universe)
    plan = _plan(session, timeline, name, mandate, run_id)
    reading = {"kind": mandate.holdings_as if path == mandate.holdings else None, **options.reading}
    file = holdings_file.read_for_orders(path, timeline.rosters, **reading)
    log_notes(path.name, filter(is_warning, file.notes))
    warnings = _check_holdings(session, timeline, name, file, settings.alerts)

    request = OrderRequest(file, Occasion.ON_REQUEST, options.max_turnover)
    solved = mandate_update.solve(session, timeline, plan, request, run_id)
    assert solved.orders
    as_of = timeline.latest.through
    if reason := solved.orders.rebalance.reason:
        raise ErseError(f"Mandate {name} has no targets for {as_of:%Y-%m}: {reason}.")
    mandate_update.store(session, timeline, solved)
    risk_of = RiskModel(session, timeline, as_of).for_mandate(plan.mandate)
    rebalance = orders.store(session, solved.orders, risk_of)

    warnings += _warnings(solved, rebalance, settings.alerts)
    return Ordered(
        rebalance, rebalances.orders(session, rebalance), _notes(solved, rebalance, file), warnings
    )


def _require_running(session: Session, name: str, mandate: MandateSettings) -> None:
    if name not in mandates.current(session):
        raise ErseError(f"Mandate {name} has no targets yet. `erse run` computes them.")
    if mandate.universe in retirements.retired(session):
        raise SettingsError(f"{mandate.universe} is retired. {how_to_resume(mandate.universe)}")


def _plan(
    session: Session, timeline: Timeline, name: str, mandate: MandateSettings, run_id: int
) -> Continuation:
    """Only a run may begin an edition, or simulate the months that a mandate lacks."""
    try:
        plan = plan_run(session, timeline, name, mandate, run_id)
    except SettingsError as error:
        raise SettingsError(f"Mandate {name}: {error}") from None
    lacks_simulated_months = plan.first <= timeline.latest.through and not mandate.holdings
    if not isinstance(plan, Continuation) or lacks_simulated_months:
        raise ErseError(f"Mandate {name} is not up to date. Use `erse run` first.")
    if waiting := mandate_update.waits_for_days(session, timeline, mandate):
        raise ErseError(f"Mandate {name} has {waiting}")
    return plan


def _check_holdings(
    session: Session, timeline: Timeline, name: str, file: HoldingsFile, thresholds: Thresholds
) -> list[str]:
    """Refuses a stale file, and gives the warnings about any other."""
    made = rebalances.of_mandate(session, name, timeline.edition.universe)
    stale = holdings_file.staleness(file, made, timeline.newest_held, thresholds.stale_holdings_days)
    if stale and stale.severity == "critical":
        raise ErseError(f"{stale.message} Save the present holdings, and try again.")
    warnings = [stale.message] if stale else []
    if repetition := orders.repetition_warning(file, made, timeline.newest_held):
        warnings.append(repetition)
    return warnings


def _warnings(solved: SolvedPlan, rebalance: Rebalance, thresholds: Thresholds) -> list[str]:
    as_of = rebalance.as_of
    warnings = []
    if (age := age_in_months(as_of)) > thresholds.stale_months:
        warnings.append(
            f"The estimate is stale: it is based on {as_of:%Y-%m}, {age} months ago. Try `erse run`."
        )
    if solved.changed_terms_wait:
        warnings.append(
            "The groups or the benchmark have changed in their files, and apply from the next month. For orders under "
            f"them now, use `erse restate --mandate {rebalance.mandate} --from {as_of:%Y-%m}`."
        )
    return warnings


def _notes(solved: SolvedPlan, rebalance: Rebalance, file: HoldingsFile) -> list[str]:
    notes = [f"{file.path.name}: {note}" for note in file.notes if not is_warning(note)]
    if rebalance.breaches:
        notes.append("The next run raises limits_broken.")
    if solved.months:
        notes.append(
            f"These are now the targets for {rebalance.held_month:%Y-%m}. The next run updates the alerts."
        )
    return notes

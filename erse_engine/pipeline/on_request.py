"""`erse rebalance`: orders from real holdings, between two runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from erse_engine.config.settings import Settings
from erse_engine.errors import ErseError, SettingsError
from erse_engine.monitoring.staleness import age_in_months
from erse_engine.pipeline import mandate_work, real_holdings
from erse_engine.pipeline.by_hand import changed_by_hand
from erse_engine.pipeline.mandate_plan import MandatePlan, plan_mandate
from erse_engine.pipeline.mandate_work import Ordering
from erse_engine.pipeline.rebalance import waiting_for_days
from erse_engine.records import Order, Rebalance
from erse_engine.store import editions, mandates, rebalances, retirements, runs, vintages
from erse_engine.store.session import Session
from erse_engine.store.vintages import Timeline


@dataclass(frozen=True)
class OrderRequest:
    """Without a `path`, the mandate's own file. `reading` has options for the reader."""

    mandate: str
    path: Path | None
    reading: Mapping[str, Any]
    max_turnover: float | None


@dataclass(frozen=True)
class Ordered:
    rebalance: Rebalance
    orders: list[Order]
    notes: list[str]
    warnings: list[str]


def rebalance_now(settings: Settings, request: OrderRequest) -> Ordered:
    """The month's stored targets stay as they are. If the month was waiting for holdings, these are its targets."""
    with changed_by_hand(settings) as session:
        # It names no universe, so that a run that failed stays the last of its universe.
        run_id = runs.start(session, "rebalance", [], {}, 0)
        ordered = _order(session, settings, request, run_id)
        runs.finish(session, run_id, {ordered.rebalance.file: ordered.rebalance.sha256}, [], None)
    return ordered


def _order(session: Session, settings: Settings, request: OrderRequest, run_id: int) -> Ordered:
    name, mandate = request.mandate, settings.mandates[request.mandate]
    if name not in mandates.current(session):
        raise ErseError(f"Mandate {name} has no targets yet. `erse run` computes them.")
    if mandate.universe in retirements.retired(session):
        raise SettingsError(
            f"{mandate.universe} is retired. `erse run --universe {mandate.universe}` takes it up again."
        )
    if (path := request.path or mandate.holdings) is None:
        raise SettingsError(f"Mandate {name} names no holdings file. Give one with --holdings.")
    timeline = Timeline(session, editions.named(session, mandate.universe))
    plan, as_of = _plan(session, timeline, settings, name, run_id), timeline.latest.through
    if mandate_work.last_ready(session, timeline, mandate) < timeline.latest.through:
        raise ErseError(f"Mandate {name} has {waiting_for_days(timeline)}")
    options = {"kind": mandate.holdings_as if path == mandate.holdings else None, **request.reading}
    file = real_holdings.read(path, list(vintages.rosters(session, mandate.universe).values()), **options)

    made = rebalances.of_mandate(session, name, mandate.universe)
    doubt = real_holdings.staleness(file, made, timeline.newest_held, settings.alerts.stale_holdings_days)
    if doubt and doubt.severity == "critical":
        raise ErseError(f"{doubt.message} Save the present holdings, and try again.")
    ordering = Ordering(file, on_request=True, max_turnover=request.max_turnover)
    work = mandate_work.solve(session, timeline, plan, ordering, run_id)
    rebalance = mandate_work.store(session, timeline, work)
    assert rebalance
    if rebalance.reason:
        raise ErseError(f"Mandate {name} has no targets for {as_of:%Y-%m}: {rebalance.reason}.")

    warnings = [doubt.message if doubt else None, real_holdings.repetition(file, made, timeline.newest_held)]
    if (age := age_in_months(as_of)) > settings.alerts.stale_months:
        warnings.append(
            f"The estimate is stale: it is based on {as_of:%Y-%m}, {age} months ago. Try `erse run`."
        )
    if not work.solved and plan.has_new_files(run_id):
        warnings.append(
            "The groups or the benchmark have changed in their files, and apply from the next month. For orders under "
            f"them now, use `erse restate --mandate {name} --from {as_of:%Y-%m}`."
        )
    notes = [f"{path.name}: {note}" for note in file.notes]
    if rebalance.breaches:
        notes.append("The next run raises limits_broken.")
    if work.solved:
        notes.append(
            f"These are now the targets for {rebalance.held_month:%Y-%m}. The next run updates the alerts."
        )
    return Ordered(rebalance, rebalances.orders(session, rebalance), notes, list(filter(None, warnings)))


def _plan(session: Session, timeline: Timeline, settings: Settings, name: str, run_id: int) -> MandatePlan:
    try:
        plan = plan_mandate(session, timeline, name, settings.mandates[name], None, run_id)
    except SettingsError as error:
        raise SettingsError(f"Mandate {name}: {error}") from None
    is_behind = plan.first <= timeline.latest.through and not settings.mandates[name].holdings
    if plan.source is not plan.mandate or is_behind:
        raise ErseError(f"Mandate {name} is not up to date. Use `erse run` first.")
    return plan

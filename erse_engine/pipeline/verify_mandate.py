"""Solving a mandate's stored month again, and comparing."""

from datetime import date
from pathlib import Path

from erse_engine.estimators.daily import WAITING
from erse_engine.pipeline.differences import (
    Differences,
    field_differences,
    held_months,
    largest_gap,
    performance_differences,
    unequal,
)
from erse_engine.pipeline.mandated import MandatedPortfolio, Solved
from erse_engine.records import MandateMonth
from erse_engine.reports import mandate_files
from erse_engine.store import (
    mandate_risk,
    mandates,
    rebalances,
    terms,
    tracks,
    vintages,
)
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Session
from erse_engine.store.terms import in_force
from erse_engine.store.vintages import Timeline


def mandate_differences(
    session: Session, timeline: Timeline, mandate: MandateEdition, as_of: date, targets_folder: Path
) -> Differences:
    (decided,) = mandates.months(session, mandate, as_of, as_of)
    schedule = terms.schedule(session, mandate)
    track = tracks.of_mandate(session, timeline, mandate, as_of, held_months(timeline, as_of)[-1])
    # Release 0.1.0 recorded no binding limits, and gave up on months that now have targets.
    if decided.binding is not None or decided.status != "infeasible":
        made = rebalances.of_mandate(session, mandate.mandate, mandate.settings.universe)
        waited = any(WAITING in (reason or "") for reason in (decided.reason, decided.fallback_reason))
        portfolio = MandatedPortfolio(session, timeline, schedule, track, as_of, as_of, before_days=waited)
        (solved,) = portfolio.carry(0)
        yield from _month_differences(session, mandate, decided, solved)
        for own in (r for r in made if (r.rebalance_id, r.run_id) == (decided.rebalance_id, decided.run_id)):
            ordered = {order.asset_id: order.target_weight for order in rebalances.orders(session, own)}
            yield "orders", largest_gap(ordered, _by_asset(solved, "weight"))
    yield from performance_differences(
        session, timeline, track, as_of, lambda month: in_force(schedule, month).limits.cost_bps
    )
    for stored in mandate_risk.stored(session, mandate, as_of, as_of):
        (computed,) = mandate_risk.measured(
            session, timeline, mandate, as_of, as_of, with_days=stored.from_days
        )
        yield from field_differences(stored, computed)
    if as_of == timeline.latest.through:
        yield "target_files", unequal(mandate_files.agree(session, mandate, targets_folder), True)


def _month_differences(
    session: Session, mandate: MandateEdition, decided: MandateMonth, solved: Solved
) -> Differences:
    yield "status", unequal(decided.status, solved.decided.status)
    stored = mandates.targets(session, mandate, decided.as_of, decided.as_of)
    rosters = vintages.rosters(session, mandate.settings.universe).values()
    misnamed = [t for t in stored if all(roster.ids.get(t.asset) != t.asset_id for roster in rosters)]
    yield "assets", unequal((misnamed, len({t.asset for t in stored})), ([], len(stored)))
    for quantity in ("weight", "trade", "risk_contribution", "benchmark_weight"):
        then = {t.asset_id: getattr(t, quantity) or 0.0 for t in stored}
        yield f"{quantity}s", largest_gap(then, _by_asset(solved, quantity))
    # Release 0.1.0 had no such factor.
    yield from field_differences(
        decided, solved.decided._replace(active_factor=decided.active_factor and solved.decided.active_factor)
    )
    if decided.binding is not None:
        beyond = (
            [abs(b["value"] - b["bound"]) for b in month.breaches] for month in (decided, solved.decided)
        )
        yield "breaches", largest_gap(*(dict(enumerate(sizes)) for sizes in beyond))


def _by_asset(solved: Solved, quantity: str) -> dict[int, float]:
    return {row["asset_id"]: row[quantity] or 0.0 for row in solved.targets.to_pylist()}

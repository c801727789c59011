"""The part of `erse verify` that solves a mandate's stored month again, and compares."""

import logging
from collections.abc import Sequence
from datetime import date
from functools import partial
from pathlib import Path

from erse_engine.analysis.differences import (
    Differences,
    field_differences,
    held_months,
    largest_gap,
    performance_differences,
    unequal,
)
from erse_engine.book import risk_figures
from erse_engine.book.mandate_walk import MandateWalk, SolvedMonth
from erse_engine.book.nav_returns import as_inferred, with_booked
from erse_engine.estimators.daily import WAITING
from erse_engine.evaluation.time_weighted import monthly_returns
from erse_engine.evaluation.track import Track
from erse_engine.records import MandateMonth, Performance
from erse_engine.reports import targets_folder
from erse_engine.store import tracks
from erse_engine.store.session import Session
from erse_engine.store.tables import mandate_risk, mandate_terms, mandates, nav_entries, rebalances, runs
from erse_engine.store.tables.mandate_terms import DatedTerms, in_force
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline

log = logging.getLogger(__name__)


def mandate_differences(
    session: Session, timeline: Timeline, mandate: MandateEdition, as_of: date, folder: Path
) -> Differences:
    (decided,) = mandates.months(session, mandate, as_of, as_of)
    schedule = mandate_terms.schedule(session, mandate)
    track = tracks.of_mandate(session, timeline, mandate, as_of, held_months(timeline, as_of)[-1])
    if not _given_up_by_an_earlier_release(session, decided):
        made = rebalances.of_mandate(session, mandate.mandate, mandate.settings.universe)
        waited = any(WAITING in (reason or "") for reason in (decided.reason, decided.fallback_reason))
        solved_under = _as_then_read(session, mandate, decided, schedule, track)
        walk = MandateWalk(session, timeline, solved_under, track, as_of, as_of, before_days=waited)
        (solved,) = walk.carry(0)
        yield from _month_differences(session, timeline, mandate, decided, solved)
        for own in (r for r in made if (r.rebalance_id, r.run_id) == (decided.rebalance_id, decided.run_id)):
            ordered = {order.asset_id: order.solved_weight for order in rebalances.orders(session, own)}
            yield "orders", largest_gap(ordered, _by_asset(solved, "weight"))
    yield from performance_differences(
        session,
        timeline,
        track,
        as_of,
        lambda month: in_force(schedule, month).limits.cost_bps,
        partial(_with_live_return, session, mandate, track.realized),
    )
    for stored in mandate_risk.stored(session, mandate, as_of, as_of):
        (computed,) = risk_figures.measure(
            session, timeline, mandate, as_of, as_of, with_days=stored.from_days
        )
        yield from field_differences(stored, computed)
    if as_of == timeline.latest.through:
        yield "target_files", unequal(targets_folder.match_database(session, timeline, mandate, folder), True)


def _as_then_read(
    session: Session, mandate: MandateEdition, decided: MandateMonth, schedule: list[DatedTerms], track: Track
) -> list[DatedTerms]:
    """Release 0.2.0 dropped the members of a benchmark that had no estimate, and rescaled the other weights."""
    terms, stored = in_force(schedule, decided.as_of), track.benchmarks.get(decided.as_of)
    if (
        not (stored and isinstance(terms.benchmark, dict))
        or runs.release_of(session, decided.run_id) != "0.2.0"
    ):
        return schedule
    if largest_gap(stored, terms.benchmark) > 1e-9:
        log.warning(
            "Mandate %s: release 0.2.0 solved %s against only a part of the benchmark, so its benchmark's return and "
            "tracking error are wrong, even if they agree with what was published. `erse restate --universe %s` "
            "corrects them.",
            mandate.mandate,
            f"{decided.as_of:%Y-%m}",
            mandate.settings.universe,
        )
    return [DatedTerms(decided.as_of, terms.with_parts(benchmark=dict(stored)), decided.run_id)]


def _with_live_return(
    session: Session, mandate: MandateEdition, stored: Sequence[Performance], computed: Performance
) -> Performance:
    """The return of the stored values and flows. What release 0.2.0 inferred, by other rules, is taken as it is."""
    if not computed.live:
        return computed
    month = computed.held_month
    (own,) = (row for row in stored if row.held_month == month)
    (closing,) = mandates.months(session, mandate, month, month)
    if runs.release_of(session, closing.run_id) == "0.2.0":
        inferred = ("realized_return", "realized_variance", "turnover", "cost", "unpriced_weight", "assumed")
        computed = computed._replace(**{name: getattr(as_inferred(own), name) for name in inferred})
    booked = monthly_returns(nav_entries.current(session, mandate.mandate))
    earlier = [row for row in stored if row.held_month < month]
    return with_booked([*earlier, computed], booked)[-1]


def _given_up_by_an_earlier_release(session: Session, decided: MandateMonth) -> bool:
    """Such a month may have other targets now.

    Release 0.1.0 recorded no binding limits. Release 0.2.0 allowed no rounding, and gave up early on `min_trade`.
    """
    if "need a trade below min_trade in " in (decided.note or ""):
        return True
    if decided.status != "infeasible":
        return False
    return decided.binding is None or runs.release_of(session, decided.run_id) == "0.2.0"


def _month_differences(
    session: Session, timeline: Timeline, mandate: MandateEdition, decided: MandateMonth, solved: SolvedMonth
) -> Differences:
    yield "status", unequal(decided.status, solved.decided.status)
    stored = mandates.targets(session, mandate, decided.as_of, decided.as_of)
    rosters = timeline.rosters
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


def _by_asset(solved: SolvedMonth, quantity: str) -> dict[int, float]:
    return {row["asset_id"]: row[quantity] or 0.0 for row in solved.targets.to_pylist()}

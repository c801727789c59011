"""Computing again all that was published for a month, from the stored inputs, and comparing."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.estimators.form import LowRank
from erse_engine.evaluation.track import Track, performance, resume
from erse_engine.evaluation.walk_forward import Outcome, recipe_for, walk_forward
from erse_engine.months import add_months
from erse_engine.pipeline import batches
from erse_engine.pipeline.mandated import MandatedPortfolio, Solved
from erse_engine.pipeline.unconstrained import Carried, UnconstrainedPortfolios
from erse_engine.records import Diagnostics, MandateMonth, Performance
from erse_engine.reports import mandate_files
from erse_engine.store import (
    covariances,
    history,
    mandate_risk,
    mandates,
    rebalances,
    returns,
    terms,
    tracks,
    vintages,
)
from erse_engine.store.editions import Edition
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Session
from erse_engine.store.terms import in_force
from erse_engine.store.vintages import Timeline, Vintage

# Another machine's BLAS moves the last digits, and ill-conditioning magnifies that.
TOLERANCE = 1e-8
TOLERANCE_PER_CONDITION = 1e-14
LARGEST_TOLERANCE = 1e-2
# Ten times the accuracy with which release 0.1.0 met limits on turnover and exposure.
MANDATE_TOLERANCE = 1e-6
# A figure that can be near 0 is compared as if it were at least this large.
SCALES = {
    "realized_return": 0.01,
    "cost": 0.01,
    "target_return": 0.01,
    "benchmark_return": 0.01,
    "tracking_error": 0.1,
    "active_variance": 1e-6,
    "beta": 1,
    "floor": 1,
    "unmeasured_weight": 1,
    "value_at_risk_95": 0.01,
    "value_at_risk_99": 0.01,
    "turnover": 1,
    "standardized_return": 1,
    "unpriced_weight": 1,
}
SCALES |= dict.fromkeys(
    ("min_correlation", "mean_correlation", "min_correlation_low", "min_correlation_high"), 1
)
# Wording may change between releases, and pairs that tie may come in any order.
NOT_COMPARED = {
    "run_id",
    "reason",
    "note",
    "fallback_reason",
    "lowest_pairs",
    "most_involved",
    "binding",
    "breaches",
}

# The name of a quantity and its relative difference. Causes come before what follows from them.
Differences = Iterator[tuple[str, float]]


@dataclass(frozen=True)
class Check:
    """Of an estimator or a mandate. `quantity` is the first that differs, or else the one that agrees least."""

    subject: str
    quantity: str
    difference: float
    agrees: bool


def verify(session: Session, edition: Edition, as_of: date, targets_folder: Path) -> list[Check]:
    timeline = Timeline(session, edition)
    checks = list(_check_estimators(session, timeline, as_of))
    for mandate in mandates.current(session).values():
        # One that has failed or left the settings may lack the month.
        reached = mandates.months(session, mandate, as_of) or mandates.targets(session, mandate, as_of, as_of)
        if mandate.rests_on(edition) and reached:
            differences = _mandate_differences(session, timeline, mandate, as_of, targets_folder)
            checks.append(_check(f"mandate:{mandate.mandate}", differences, MANDATE_TOLERANCE))
    return checks


def _check(subject: str, differences: Differences, tolerance: float) -> Check:
    largest = ("status", 0.0)
    try:
        for quantity, difference in differences:
            if not difference <= tolerance:
                return Check(subject, quantity, difference, False)
            largest = max(largest, (quantity, difference), key=lambda pair: pair[1])
    except (LookupError, ValueError):
        # Rows are missing, or name assets that the universe never had.
        return Check(subject, "rows", np.inf, False)
    return Check(subject, *largest, True)


def _check_estimators(session: Session, timeline: Timeline, as_of: date) -> Iterator[Check]:
    edition, vintage = timeline.edition, timeline.of(as_of)
    panel, recipe = (
        returns.of_vintage(session, edition.universe, vintage.name),
        recipe_for(edition.definition),
    )
    job = batches.BatchJob(panel, recipe, panel.rows(as_of, as_of))
    (month,) = walk_forward(panel.returns, recipe, job.rows)
    batch, names = batches.gather(job, [month]), [panel.assets[c] for c in month.selection.included]

    def in_window() -> Differences:
        yield "returns", _unequal(panel.vintage, vintage.name)
        (stored,), (computed,) = history.diagnostics(session, edition, as_of, as_of), batch.diagnostics
        yield from _fields(
            stored, computed._replace(floor=None) if _lacks_floor(stored, vintage) else computed
        )
        then, now = ([pair["correlation"] for pair in found.lowest_pairs] for found in (stored, computed))
        yield "lowest_correlations", _largest_gap(dict(enumerate(then)), dict(enumerate(now)))
        yield (
            "exclusions",
            _unequal(set(history.exclusions(session, edition, as_of, as_of)), set(batch.exclusions)),
        )
        yield (
            "fills",
            _unequal(set(history.fills(session, edition, as_of, as_of, "window")), set(batch.fills)),
        )

    @cache
    def carried() -> tuple[Carried, dict[str, Track]]:
        estimators = edition.definition.estimators
        again = UnconstrainedPortfolios(session, timeline, estimators, as_of, as_of, 0).carry(batch, vintage)
        return again, tracks.of_estimators(
            session, timeline, estimators, as_of, _held_months(timeline, as_of)[-1]
        )

    def of_estimator(name: str, outcome: Outcome) -> Differences:
        yield from in_window()
        yield from _estimate_differences(session, edition, as_of, name, names, outcome)
        again, stored = carried()
        (decided,) = (month for month in again.decided if month.estimator == name)
        yield from _fields(history.estimates_of_month(session, edition, as_of)[name], decided)
        held_from = add_months(as_of, -1 - edition.definition.lag)
        yield (
            "fills",
            _unequal(set(history.fills(session, edition, held_from, held_from, "held")), again.unpriced),
        )
        yield from _performance_differences(session, timeline, stored[name], as_of, None)

    for name, outcome in month.outcomes.items():
        allowance = TOLERANCE_PER_CONDITION * outcome.estimate.condition_number if outcome.estimate else 0
        yield _check(name, of_estimator(name, outcome), min(TOLERANCE + allowance, LARGEST_TOLERANCE))


def _lacks_floor(stored: Diagnostics, vintage: Vintage) -> bool:
    return stored.floor is None and vintage.engine_version == "0.1.0"


def _estimate_differences(
    session: Session, edition: Edition, as_of: date, estimator: str, assets: list[str], outcome: Outcome
) -> Differences:
    weights = history.weights(session, edition, as_of, as_of, [estimator])[estimator].get(as_of, {})
    yield "status", _unequal(bool(weights), outcome.weights is not None)
    if outcome.weights is not None:
        yield "assets", _unequal(list(weights), assets)
        yield "weights", _relative(np.array(list(weights.values())), outcome.weights)
    if outcome.estimate:
        stored = covariances.load(session, edition, estimator, as_of, as_of)[as_of].covariance
        yield "covariance", _covariance_difference(stored, outcome.estimate.form) if stored else np.inf


def _covariance_difference(stored: LowRank, computed: LowRank) -> float:
    """Products with random vectors differ if any entry does, and need no n × n matrix."""
    probes = np.random.default_rng(0).standard_normal((4, len(computed.diagonal)))
    return max(_relative(stored.times(probe), computed.times(probe)) for probe in probes)


def _mandate_differences(
    session: Session, timeline: Timeline, mandate: MandateEdition, as_of: date, targets_folder: Path
) -> Differences:
    (decided,) = mandates.months(session, mandate, as_of, as_of)
    schedule = terms.schedule(session, mandate)
    track = tracks.of_mandate(session, timeline, mandate, as_of, _held_months(timeline, as_of)[-1])
    # Release 0.1.0 recorded no binding limits, and gave up on months that now have targets.
    if decided.binding is not None or decided.status != "infeasible":
        made = rebalances.of_mandate(session, mandate.mandate, mandate.settings.universe)
        portfolio = MandatedPortfolio(session, timeline, schedule, track, as_of, as_of)
        (solved,) = portfolio.carry(0)
        yield from _month_differences(session, mandate, decided, solved)
        for own in (r for r in made if (r.rebalance_id, r.run_id) == (decided.rebalance_id, decided.run_id)):
            ordered = {order.asset_id: order.target_weight for order in rebalances.orders(session, own)}
            yield "orders", _largest_gap(ordered, _by_asset(solved, "weight"))
    yield from _performance_differences(
        session, timeline, track, as_of, lambda month: in_force(schedule, month).limits.cost_bps
    )
    for stored in mandate_risk.stored(session, mandate, as_of, as_of):
        (computed,) = mandate_risk.measured(session, timeline, mandate, as_of, as_of)
        yield from _fields(stored, computed)
    if as_of == timeline.latest.through:
        yield "target_files", _unequal(mandate_files.agree(session, mandate, targets_folder), True)


def _month_differences(
    session: Session, mandate: MandateEdition, decided: MandateMonth, solved: Solved
) -> Differences:
    yield "status", _unequal(decided.status, solved.decided.status)
    stored = mandates.targets(session, mandate, decided.as_of, decided.as_of)
    rosters = vintages.rosters(session, mandate.settings.universe).values()
    misnamed = [t for t in stored if all(roster.ids.get(t.asset) != t.asset_id for roster in rosters)]
    yield "assets", _unequal((misnamed, len({t.asset for t in stored})), ([], len(stored)))
    for quantity in ("weight", "trade", "risk_contribution", "benchmark_weight"):
        then = {t.asset_id: getattr(t, quantity) or 0.0 for t in stored}
        yield f"{quantity}s", _largest_gap(then, _by_asset(solved, quantity))
    # Release 0.1.0 had no such factor.
    yield from _fields(
        decided, solved.decided._replace(active_factor=decided.active_factor and solved.decided.active_factor)
    )
    if decided.binding is not None:
        beyond = (
            [abs(b["value"] - b["bound"]) for b in month.breaches] for month in (decided, solved.decided)
        )
        yield "breaches", _largest_gap(*(dict(enumerate(sizes)) for sizes in beyond))


def _by_asset(solved: Solved, quantity: str) -> dict[int, float]:
    return {row["asset_id"]: row[quantity] or 0.0 for row in solved.targets.to_pylist()}


def _held_months(timeline: Timeline, as_of: date) -> Sequence[date]:
    """The month itself, and the one in which its weights were held, once that is known."""
    later = add_months(as_of, 1 + timeline.edition.definition.lag)
    return [as_of, later] if later <= timeline.latest.through else [as_of]


def _performance_differences(
    session: Session, timeline: Timeline, track: Track, as_of: date, cost_bps: Callable[[date], float] | None
) -> Differences:
    stored = {month.held_month: month for month in track.realized}
    for month in _held_months(timeline, as_of):
        if month > track.decided[-1].as_of:
            continue
        rate = cost_bps(add_months(month, -1 - timeline.edition.definition.lag)) if cost_bps else 0.0
        computed = _realized(session, timeline, track, month, rate)
        yield "performance", _unequal(month in stored, computed is not None)
        if computed and cost_bps is None:
            computed = computed._replace(target_return=None)
        if computed and cost_bps is None and _drifted_on_revised_returns(timeline, month):
            computed = computed._replace(turnover=stored[month].turnover)
        yield from _fields(stored[month], computed) if computed else ()


def _realized(
    session: Session, timeline: Timeline, track: Track, month: date, cost_bps: float
) -> Performance | None:
    published = returns.as_published(session, timeline, month, month)
    ledger = resume(published, timeline.edition.definition.lag, track, month)
    held = ledger.realize(row := published.row(month))
    return performance(published, row, held, timeline.of(month).name, cost_bps) if held else None


def _drifted_on_revised_returns(timeline: Timeline, month: date) -> bool:
    """Release 0.1.0 worked out an estimator's realized turnover from the new vintage, not the published one."""
    vintage = timeline.of(month)
    return vintage.engine_version == "0.1.0" and vintage is not timeline.of(add_months(month, -1))


def _fields(stored: NamedTuple, computed: NamedTuple) -> Differences:
    for name, then, now in zip(stored._fields, stored, computed, strict=True):
        if name in NOT_COMPARED:
            continue
        if isinstance(then, float) and isinstance(now, float):
            yield name, abs(then - now) / (max(abs(now), SCALES.get(name, 0)) or 1)
        else:
            yield name, _unequal(then, now)


def _largest_gap(then: Mapping[int, float], now: Mapping[int, float]) -> float:
    gaps = [abs(then.get(asset, 0.0) - now.get(asset, 0.0)) for asset in then.keys() | now.keys()]
    return float(np.max(gaps, initial=0.0))


def _unequal(stored: object, computed: object) -> float:
    return 0.0 if stored == computed else np.inf


def _relative(stored: Vector, computed: Vector) -> float:
    return float(np.abs(stored - computed).max() / np.abs(computed).max())

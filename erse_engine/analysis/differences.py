"""How far stored figures are from the same ones computed again, for `erse verify`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.evaluation.track import Track, performance, resume
from erse_engine.months import add_months
from erse_engine.records import Performance
from erse_engine.store import tracks
from erse_engine.store.session import Session
from erse_engine.store.tables.vintages import Timeline

# A figure that can be near 0 is compared as if it were at least this large.
SCALES = {
    "realized_return": 0.01,
    "inferred_return": 0.01,
    "cost": 0.01,
    "inferred_cost": 0.01,
    "target_return": 0.01,
    "benchmark_return": 0.01,
    "tracking_error": 0.1,
    "active_variance": 1e-6,
    "value_at_risk_95": 0.01,
    "value_at_risk_99": 0.01,
}
SCALES |= dict.fromkeys(
    ("turnover", "standardized_return", "unpriced_weight", "unmeasured_weight", "beta", "floor"), 1
)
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


def held_months(timeline: Timeline, as_of: date) -> Sequence[date]:
    """The month itself, and the one in which its weights were held, once that is known."""
    later = add_months(as_of, 1 + timeline.edition.definition.lag)
    return [as_of, later] if later <= timeline.latest.through else [as_of]


def performance_differences(
    session: Session,
    timeline: Timeline,
    track: Track,
    as_of: date,
    cost_bps: Callable[[date], float] | None,
    complete: Callable[[Performance], Performance] = lambda computed: computed,
) -> Differences:
    """`complete` adds to a computed row what the ledger does not know of."""
    stored = {month.held_month: month for month in track.realized}
    for month in held_months(timeline, as_of):
        if month > track.decided[-1].as_of:
            continue
        rate = cost_bps(add_months(month, -1 - timeline.edition.definition.lag)) if cost_bps else 0.0
        computed = _realized(session, timeline, track, month, rate)
        yield "performance", unequal(month in stored, computed is not None)
        if computed and cost_bps is None:
            computed = computed._replace(target_return=None)
        if computed and cost_bps is None and _drifted_on_revised_returns(timeline, month):
            computed = computed._replace(turnover=stored[month].turnover)
        yield from field_differences(stored[month], complete(computed)) if computed else ()


def _realized(
    session: Session, timeline: Timeline, track: Track, month: date, cost_bps: float
) -> Performance | None:
    published = tracks.returns_for(session, timeline, track, month, month)
    ledger = resume(published, timeline.edition.definition.lag, track, month)
    held = ledger.realize(row := published.row(month))
    return performance(published, row, held, timeline.of(month).name, cost_bps) if held else None


def _drifted_on_revised_returns(timeline: Timeline, month: date) -> bool:
    """Release 0.1.0 worked out an estimator's realized turnover from the new vintage, not the published one."""
    vintage = timeline.of(month)
    return vintage.engine_version == "0.1.0" and vintage is not timeline.of(add_months(month, -1))


def field_differences(stored: NamedTuple, computed: NamedTuple) -> Differences:
    for name, then, now in zip(stored._fields, stored, computed, strict=True):
        if name in NOT_COMPARED:
            continue
        if isinstance(then, float) and isinstance(now, float):
            yield name, abs(then - now) / (max(abs(now), SCALES.get(name, 0)) or 1)
        else:
            yield name, unequal(then, now)


def largest_gap(then: Mapping[int, float], now: Mapping[int, float]) -> float:
    gaps = [abs(then.get(asset, 0.0) - now.get(asset, 0.0)) for asset in then.keys() | now.keys()]
    return float(np.max(gaps, initial=0.0))


def unequal(stored: object, computed: object) -> float:
    return 0.0 if stored == computed else np.inf


def relative(stored: Vector, computed: Vector) -> float:
    return float(np.abs(stored - computed).max() / np.abs(computed).max())

"""`erse verify`: computing all that was published for a month again from the stored inputs, and comparing."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np

from erse_engine.analysis.differences import (
    Differences,
    field_differences,
    held_months,
    largest_gap,
    performance_differences,
    relative,
    unequal,
)
from erse_engine.analysis.verify_mandate import mandate_differences
from erse_engine.estimators.low_rank import LowRank
from erse_engine.evaluation.track import Track
from erse_engine.evaluation.walk_forward import Outcome, recipe_for
from erse_engine.months import add_months
from erse_engine.records import Diagnostics
from erse_engine.store import tracks
from erse_engine.store.session import Session
from erse_engine.store.tables import covariances, history, mandates
from erse_engine.store.tables.editions import Edition
from erse_engine.store.tables.vintages import Timeline, Vintage
from erse_engine.universes import batches, point_in_time
from erse_engine.universes.estimator_walk import Carried, EstimatorWalk

# Another machine's BLAS moves the last digits, and ill-conditioning magnifies that.
TOLERANCE = 1e-8
TOLERANCE_PER_CONDITION = 1e-14
LARGEST_TOLERANCE = 1e-2
# Ten times the accuracy with which release 0.1.0 met limits on turnover and exposure.
MANDATE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Check:
    """Of an estimator or a mandate. `quantity` is the first that differs, or else the one that agrees least."""

    subject: str
    quantity: str
    difference: float
    agrees: bool


def verify(session: Session, timeline: Timeline, as_of: date, targets_folder: Path) -> list[Check]:
    checks = list(_check_estimators(session, timeline, as_of))
    for mandate in mandates.current(session).values():
        # One that has failed or left the settings may lack the month.
        reached = mandates.months(session, mandate, as_of) or mandates.targets(session, mandate, as_of, as_of)
        if mandate.rests_on(timeline.edition) and reached:
            differences = mandate_differences(session, timeline, mandate, as_of, targets_folder)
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
    edition, recipe = timeline.edition, recipe_for(timeline.edition.definition)
    ((vintage, panel, _, _),) = point_in_time.stretches(
        session, timeline, as_of, as_of, with_days=recipe.reads_days
    )
    job = batches.BatchJob(panel, recipe, panel.rows(as_of, as_of))
    (month,) = batches.months_of(job)
    batch, names = batches.gather(job, [month]), [panel.assets[c] for c in month.selection.included]

    def in_window() -> Differences:
        yield "returns", unequal(panel.vintage, vintage.name)
        (stored,), (computed,) = history.diagnostics(session, edition, as_of, as_of), batch.diagnostics
        yield from field_differences(
            stored, computed._replace(floor=None) if _lacks_floor(stored, vintage) else computed
        )
        then, now = ([pair["correlation"] for pair in found.lowest_pairs] for found in (stored, computed))
        yield "lowest_correlations", largest_gap(dict(enumerate(then)), dict(enumerate(now)))
        yield (
            "exclusions",
            unequal(set(history.exclusions(session, edition, as_of, as_of)), set(batch.exclusions)),
        )
        yield (
            "young_assets",
            unequal(set(history.young_assets(session, edition, as_of, as_of)), set(batch.young)),
        )
        yield (
            "fills",
            unequal(set(history.fills(session, edition, as_of, as_of, "window")), set(batch.fills)),
        )

    @cache
    def carried() -> tuple[Carried, dict[str, Track]]:
        estimators = edition.definition.estimators
        again = EstimatorWalk(session, timeline, estimators, as_of, as_of, 0).carry(batch, vintage)
        return again, tracks.of_estimators(
            session, timeline, estimators, as_of, held_months(timeline, as_of)[-1]
        )

    def of_estimator(name: str, outcome: Outcome) -> Differences:
        yield from in_window()
        yield from _estimate_differences(session, edition, as_of, name, names, outcome)
        again, stored = carried()
        (decided,) = (month for month in again.decided if month.estimator == name)
        yield from field_differences(history.estimates_of_month(session, edition, as_of)[name], decided)
        held_from = add_months(as_of, -1 - edition.definition.lag)
        yield (
            "fills",
            unequal(set(history.fills(session, edition, held_from, held_from, "held")), again.unpriced),
        )
        yield from performance_differences(session, timeline, stored[name], as_of, None)

    for name, outcome in month.outcomes.items():
        allowance = TOLERANCE_PER_CONDITION * outcome.estimate.condition_number if outcome.estimate else 0
        yield _check(name, of_estimator(name, outcome), min(TOLERANCE + allowance, LARGEST_TOLERANCE))


def _lacks_floor(stored: Diagnostics, vintage: Vintage) -> bool:
    return stored.floor is None and vintage.engine_version == "0.1.0"


def _estimate_differences(
    session: Session, edition: Edition, as_of: date, estimator: str, assets: list[str], outcome: Outcome
) -> Differences:
    weights = history.weights(session, edition, as_of, as_of, [estimator])[estimator].get(as_of, {})
    yield "status", unequal(bool(weights), outcome.weights is not None)
    if outcome.weights is not None:
        yield "assets", unequal(list(weights), assets)
        yield "weights", relative(np.array(list(weights.values())), outcome.weights)
    if outcome.estimate:
        stored = covariances.load(session, edition, estimator, as_of, as_of)[as_of].covariance
        yield "covariance", _covariance_difference(stored, outcome.estimate.form) if stored else np.inf


def _covariance_difference(stored: LowRank, computed: LowRank) -> float:
    """Products with random vectors differ if any entry does, and need no n × n matrix."""
    probes = np.random.default_rng(0).standard_normal((4, len(computed.diagonal)))
    return max(relative(stored.times(probe), computed.times(probe)) for probe in probes)

"""Stored portfolios, read back so that a ledger can go through the months from `first` to `last`."""

from collections.abc import Sequence
from datetime import date

from erse_engine.evaluation.track import Track
from erse_engine.months import add_months
from erse_engine.panel import Panel
from erse_engine.store.session import Session
from erse_engine.store.tables import history, live_record, mandates, returns
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline


def of_estimators(
    session: Session, timeline: Timeline, estimators: Sequence[str], first: date, last: date
) -> dict[str, Track]:
    edition = timeline.edition
    decided, realized = (
        history.estimates(session, edition, only=estimators),
        history.performance(session, edition, only=estimators),
    )
    weights = history.weights(session, edition, _earliest_needed(timeline, first), last, estimators)

    def by_number(as_of: date, by_name: dict[str, float]) -> dict[int, float]:
        ids = timeline.of(as_of).roster.ids
        return {ids[name]: weight for name, weight in by_name.items()}

    return {
        name: Track(decided[name], realized[name], {m: by_number(m, w) for m, w in weights[name].items()})
        for name in estimators
    }


def of_mandate(
    session: Session, timeline: Timeline, mandate: MandateEdition, first: date, last: date
) -> Track:
    weights: dict[date, dict[int, float]] = {}
    benchmarks: dict[date, dict[int, float]] = {}
    earliest = _earliest_needed(timeline, first)
    for target in mandates.targets(session, mandate, earliest, last):
        weights.setdefault(target.as_of, {})[target.asset_id] = target.weight
        if target.benchmark_weight is not None:
            benchmarks.setdefault(target.as_of, {})[target.asset_id] = target.benchmark_weight
    decided = mandates.months(session, mandate)
    # The month in which a stored mandate gains holdings has orders, but stays simulated until it is restated.
    simulated = {month.as_of for month in decided if not month.live}
    recorded = live_record.load(session, timeline, mandate.mandate)
    live = {as_of: month for as_of, month in recorded.items() if as_of not in simulated}
    return Track(decided, mandates.performance(session, mandate), weights, benchmarks, live)


def returns_for(session: Session, timeline: Timeline, track: Track, first: date, last: date) -> Panel:
    """The returns that a ledger needs. To know how a missed month began, it goes back to the last real holdings."""
    ahead = 1 + timeline.edition.definition.lag
    missed = {add_months(as_of, ahead) for as_of, month in track.live.items() if month is None}
    while first in missed:
        first = add_months(first, -1)
    return returns.as_published(session, timeline, first, last)


def _earliest_needed(timeline: Timeline, first: date) -> date:
    """The weights that are held in `first`, and those that they were traded from."""
    return add_months(first, -timeline.edition.definition.lag - 2)

"""The step `estimate`: compute the months that the edition lacks, a batch at a time, and store them."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from erse_engine.estimators.daily import WAITING
from erse_engine.estimators.registry import DAILY
from erse_engine.evaluation.walk_forward import recipe_for
from erse_engine.months import months_between
from erse_engine.pipeline.ingest import Intake
from erse_engine.pipeline.run import Update
from erse_engine.store.tables import covariances, daily_returns, history
from erse_engine.store.tables.editions import Edition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes import batches, point_in_time
from erse_engine.universes.batches import Batch
from erse_engine.universes.estimator_walk import EstimatorWalk
from erse_engine.wording import first_few

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NewEstimates:
    """What `estimate` stored. `erse-daily` has `caught_up` if it got the days of stored months that it waited for."""

    new_months: int
    caught_up: bool


def estimate(update: Update, intake: Intake) -> NewEstimates:
    edition, added = intake.edition, intake.plan.added_estimators
    caught_up = False
    if edition.newest and DAILY not in added:
        caught_up = _catch_up_with_days(update, intake.timeline, edition.newest)
    if edition.newest and added:
        _add_estimators(update, intake.timeline, added, edition.newest)
    return NewEstimates(_add_months(update, intake.timeline), caught_up)


def _catch_up_with_days(update: Update, timeline: Timeline, newest: date) -> bool:
    """The months that `erse-daily` has waited for have no weights, so nothing that was published changes."""
    session, edition = update.session, timeline.edition
    first = history.first_with_reason(session, edition, DAILY, WAITING)
    daily = daily_returns.latest(session, edition)
    if not (first and daily and first <= daily.through):
        return False
    history.withdraw(session, edition, DAILY, first)
    for _ in _store_estimates(update, timeline, [DAILY], first, newest):
        pass
    log.info("%s: %s has caught up from %s.", edition.universe, DAILY, f"{first:%Y-%m}")
    return True


def _add_estimators(update: Update, timeline: Timeline, added: Sequence[str], newest: date) -> None:
    # A basis that another machine stored need not match, to the last digit, the one that these estimators need.
    own_bases = f" {update.run.run_id}"
    for _ in _store_estimates(update, timeline, added, timeline.edition.oldest, newest, own_bases):
        pass
    log.info("%s: added %s, for all stored months.", update.universe, ", ".join(added))


def _add_months(update: Update, timeline: Timeline) -> int:
    """Gives the number of new months."""
    edition = timeline.edition
    first, last = edition.next_month, timeline.latest.through
    n_months = 0
    for batch in _store_estimates(update, timeline, edition.definition.estimators, first, last):
        history.add_windows(update.session, edition, batch.diagnostics, batch.exclusions, batch.young)
        history.add_fills(update.session, edition, batch.fills)
        n_months += len(batch.diagnostics)
        if batch.diagnostics[-1].as_of == last and batch.too_young:
            _tell_of_too_young(edition, last, batch.too_young)
    return n_months


def _tell_of_too_young(edition: Edition, as_of: date, assets: Sequence[str]) -> None:
    """Whoever has set `min_history` has chosen which assets wait, so then this is no warning."""
    definition = edition.definition
    count = "1 asset is" if len(assets) == 1 else f"{len(assets):,} assets are"
    facts = f"{edition.universe}: {count} left out of {as_of:%Y-%m} as too young ({first_few(assets)})"
    most_months = definition.n_months - definition.max_gaps - 1
    if definition.min_history and definition.window != "expanding" and definition.min_history > most_months:
        log.warning(
            "%s. In this window, min_history lets none in unless it is %d or less.", facts, most_months
        )
    elif definition.min_history:
        log.info("%s, with fewer months than min_history = %d.", facts, definition.min_history)
    else:
        log.warning(
            "%s. To hold young assets, set min_history, such as 12, and use `erse restate --universe %s`.",
            facts,
            edition.universe,
        )


def _store_estimates(
    update: Update, timeline: Timeline, estimators: Sequence[str], first: date, last: date, tag: str = ""
) -> Iterator[Batch]:
    """Each month is computed from the vintage that it belongs to. Gives each batch once it is stored."""
    if first > last:
        return
    session, run, edition = update.session, update.run, timeline.edition
    recipe = recipe_for(edition.definition, estimators)
    walk = EstimatorWalk(session, timeline, estimators, first, last, run.run_id)
    known_fills = set(history.fills(session, edition, date.min, last, "held"))
    done, total = 0, months_between(first, last) + 1
    run.progress(edition.universe, done, total)
    stretches = point_in_time.stretches(session, timeline, first, last, with_days=recipe.reads_days)
    for vintage, panel, start, end in stretches:
        jobs = batches.split(panel, recipe, panel.rows(start, end), tag)
        for batch in run.parallel_map(batches.compute, jobs):
            carried = walk.carry(batch, vintage)
            covariances.add(session, edition, carried.decided, batch.packed)
            history.add_performance(session, edition, carried.realized)
            history.add_fills(session, edition, sorted(carried.unpriced - known_fills))
            done += len(batch.diagnostics)
            run.progress(edition.universe, done, total)
            yield batch

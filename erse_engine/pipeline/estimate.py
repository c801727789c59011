"""The step `estimate`: compute the months that the edition lacks, a batch at a time, and store them."""

import logging
from collections.abc import Iterator, Sequence
from datetime import date

from erse_engine.estimators.daily import WAITING
from erse_engine.estimators.registry import DAILY
from erse_engine.evaluation.walk_forward import recipe_for
from erse_engine.months import months_between
from erse_engine.pipeline import batches
from erse_engine.pipeline.batches import Batch
from erse_engine.pipeline.ingest import Intake
from erse_engine.pipeline.run import Update
from erse_engine.pipeline.unconstrained import UnconstrainedPortfolios
from erse_engine.store import covariances, days, history, returns
from erse_engine.store.vintages import Timeline

log = logging.getLogger(__name__)


def estimate(update: Update, intake: Intake) -> None:
    session, edition = update.session, intake.edition
    timeline = Timeline(session, edition)
    if edition.newest and DAILY not in intake.plan.added_estimators:
        _catch_up_with_days(update, timeline, edition.newest)
    if edition.newest and (added := intake.plan.added_estimators):
        # A basis that another machine stored need not match, to the last digit, the one that these need.
        for _ in _store_estimates(
            update, timeline, added, edition.oldest, edition.newest, f" {update.run.run_id}"
        ):
            pass
        log.info("%s: added %s, for all stored months.", edition.universe, ", ".join(added))
    estimators = edition.definition.estimators
    for batch in _store_estimates(update, timeline, estimators, edition.next_month, intake.through, ""):
        history.add_windows(session, edition, batch.diagnostics, batch.exclusions)
        history.add_fills(session, edition, batch.fills)
        update.new_months += len(batch.diagnostics)


def _catch_up_with_days(update: Update, timeline: Timeline, newest: date) -> None:
    """The months that `erse-daily` has waited for have no weights, so nothing that was published changes."""
    session, edition = update.session, timeline.edition
    first, daily = history.first_with_reason(session, edition, DAILY, WAITING), days.latest(session, edition)
    if first and daily and first <= daily.through:
        history.withdraw(session, edition, DAILY, first)
        for _ in _store_estimates(update, timeline, [DAILY], first, newest, ""):
            pass
        update.judge_again = True
        log.info("%s: %s has caught up from %s.", edition.universe, DAILY, f"{first:%Y-%m}")


def _store_estimates(
    update: Update, timeline: Timeline, estimators: Sequence[str], first: date, last: date, tag: str
) -> Iterator[Batch]:
    """Each month is computed from the vintage that it belongs to. Gives each batch once it is stored."""
    if first > last:
        return
    session, run, edition = update.session, update.run, timeline.edition
    recipe = recipe_for(edition.definition, estimators)
    portfolios = UnconstrainedPortfolios(session, timeline, estimators, first, last, run.run_id)
    known_fills = set(history.fills(session, edition, date.min, last, "held"))
    done, total = 0, months_between(first, last) + 1
    run.progress(edition.universe, done, total)
    for vintage, panel, start, end in returns.stretches(
        session, timeline, first, last, with_days=DAILY in estimators
    ):
        for batch in run.parallel_map(
            batches.compute, batches.split(panel, recipe, panel.rows(start, end), tag)
        ):
            carried = portfolios.carry(batch, vintage)
            covariances.add(session, edition, carried.decided, batch.packed)
            history.add_performance(session, edition, carried.realized)
            history.add_fills(session, edition, sorted(carried.unpriced - known_fills))
            done += len(batch.diagnostics)
            run.progress(edition.universe, done, total)
            yield batch

"""The step `rebalance`: solve one mandate for the months that it lacks, and store them."""

import logging

from erse_engine.errors import ErseError, SettingsError
from erse_engine.months import add_months, months_between
from erse_engine.pipeline.mandated import MandatedPortfolio, Solved
from erse_engine.pipeline.run import Update, mandate_subject
from erse_engine.portfolio import bounds
from erse_engine.records import MandateMonth
from erse_engine.store import editions, mandates, vintages
from erse_engine.store.editions import Edition
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.vintages import Timeline

log = logging.getLogger(__name__)


class MandateFailed(ErseError):
    """The update has the failure on record, and its transaction is sound, so the other steps can go on."""


def rebalance(update: Update, name: str) -> None:
    session = update.session
    # DuckDB has no savepoints, so nothing is written until all is solved.
    try:
        timeline = Timeline(session, editions.named(session, update.universe))
        mandate = _edition(update, name, timeline.edition)
        solved = _solve(update, timeline, mandate)
    except Exception as error:
        raise _failed(update, name, error) from None
    if mandate.run_id == update.run.run_id:
        mandates.begin(session, mandate)
    targets = [target for month in solved for target in month.targets]
    mandates.add(
        session, mandate, [m.decided for m in solved], targets, [m.realized for m in solved if m.realized]
    )

    (newest,) = mandates.months(session, mandate, timeline.latest.through)
    if newest.reason:
        raise _failed(update, name, ErseError(no_targets(newest)))
    if solved:
        log.info("Mandate %s: targets for %s.", name, f"{newest.held_month:%Y-%m}")


def no_targets(month: MandateMonth) -> str:
    return f"no targets for {month.as_of:%Y-%m}: {month.reason}."


def _failed(update: Update, name: str, error: Exception) -> MandateFailed:
    update.fail(mandate_subject(name), error)
    return MandateFailed(update.failures[mandate_subject(name)])


def _edition(update: Update, name: str, universe: Edition) -> MandateEdition:
    """The stored edition if it goes on, or else a new one that is not stored yet."""
    session, settings = update.session, update.mandates[name]
    for estimator in (settings.estimator, settings.fallback):
        if estimator and estimator not in universe.definition.estimators:
            raise SettingsError(
                f"{universe.universe} is stored without {estimator}. Choose one of "
                f"{', '.join(universe.definition.estimators)}, or add it to the universe's estimators."
            )
    earlier = mandates.of_name(session, name)
    last = earlier[-1] if earlier else None
    if last and not last.superseded_run_id and name not in update.run.request.mandates:
        if last.settings == settings:
            return last
        if any(month.status == "ok" for month in mandates.months(session, last)):
            changed = [key for key, value in settings if value != getattr(last.settings, key)]
            raise SettingsError(
                f"it is stored with another {', '.join(changed)}. Give the new mandate another name, or "
                f"recompute its history with `erse restate --mandate {name}`."
            )
    before, meant = (
        (last.settings.bounds, last.assets)
        if last and last.settings.universe == settings.universe
        else ({}, {})
    )
    rosters = list(vintages.rosters(session, universe.universe).values())
    assets = bounds.assets_meant(settings.bounds, before, meant, rosters)
    return MandateEdition(name, len(earlier) + 1, settings, assets, universe.number, update.run.run_id)


def _solve(update: Update, timeline: Timeline, mandate: MandateEdition) -> list[Solved]:
    stored, run = mandates.months(update.session, mandate), update.run
    first, last = add_months(timeline.edition.oldest, len(stored)), timeline.latest.through
    solved: list[Solved] = []
    if first <= last:
        for month in MandatedPortfolio(update.session, timeline, mandate, first, last).carry(run.run_id):
            solved.append(month)
            run.progress(mandate_subject(mandate.mandate), len(solved), months_between(first, last) + 1)
    return solved

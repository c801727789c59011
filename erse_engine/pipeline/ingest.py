"""The step `ingest`: read the files, tell which asset each column is, and store them as a vintage."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from erse_engine.monitoring.revisions import Revision, compare
from erse_engine.panel import Panel
from erse_engine.pipeline import reading, refusals
from erse_engine.pipeline.plan import Plan
from erse_engine.pipeline.run import Update
from erse_engine.roster import Roster
from erse_engine.sources.combine import join
from erse_engine.sources.fetch import Download
from erse_engine.sources.identity import identify
from erse_engine.store import editions, returns, vintages
from erse_engine.store.editions import Edition
from erse_engine.store.vintages import InputFile, Timeline, Vintage

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Returns:
    """A universe's returns as they are now. `revision` is what they change in the stored ones."""

    panel: Panel
    roster: Roster
    files: list[InputFile]
    revision: Revision | None = None


@dataclass(frozen=True, eq=False)
class Intake:
    """The `edition` as it was before this run's months, which go up to `through`."""

    plan: Plan
    edition: Edition
    returns: Returns
    through: date


def ingest(update: Update, plan: Plan, downloads: list[Download]) -> Intake:
    session, run = update.session, update.run
    run.input_hashes |= {file.name: got.sha256 for file, got in zip(plan.files, downloads, strict=True)}
    stored = Timeline(session, plan.stored) if plan.stored else None
    found = _returns(update, plan, downloads, stored)
    through = _through(run.request.through, plan, found, stored.latest if stored else None)
    reading.require_months(update.universe, found.panel.between(None, through), plan.definition)
    for download in downloads:
        run.source.keep(download)

    if plan.continued:
        edition = editions.redefine(session, plan.continued, plan.definition)
    else:
        edition = editions.begin(
            session, update.universe, plan.definition, found.panel.first_month, run.run_id
        )
    intake = Intake(plan, edition, found, through)
    _store(update, intake, stored.latest if stored else None)
    return intake


def _returns(update: Update, plan: Plan, downloads: Sequence[Download], stored: Timeline | None) -> Returns:
    session, universe = update.session, update.universe
    if stored and (not plan.files or (plan.continued and _unchanged(plan, downloads, stored.latest))):
        panel = returns.of_vintage(session, universe, stored.latest.name).between(plan.start, None)
        return Returns(panel, stored.latest.roster, stored.latest.files)

    hashes = [] if plan.forced else [download.sha256 for download in downloads]
    first_read = {sha256: vintages.first_read(session, universe, sha256) for sha256 in hashes}
    panel, files = reading.read(plan.files, downloads, plan.definition, update.run.readings, first_read)
    reading.log_notes(plan.definition, files)
    if stored is None:
        return Returns(panel, Roster().followed_by(panel.assets, {}), files)
    return _after_stored(update, plan, stored, panel.between(plan.start, None), files)


def _unchanged(plan: Plan, downloads: Sequence[Download], latest: Vintage) -> bool:
    now = [(file.name, file.options, got.sha256) for file, got in zip(plan.files, downloads, strict=True)]
    then = [(file.name, file.options, file.sha256) for file in latest.files]
    return now == then and not any(map(reading.was_cut, latest.files))


def _after_stored(
    update: Update, plan: Plan, stored: Timeline, panel: Panel, files: list[InputFile]
) -> Returns:
    """Hold new files against the stored returns, and join them to those if they begin later."""
    session, universe, latest = update.session, update.universe, stored.latest
    known = returns.last_known(session, stored)
    matches = identify(known, latest.roster, panel, same_series=plan.same_series)
    roster = latest.roster.followed_by(panel.assets, matches)
    old = returns.of_vintage(session, universe, latest.name)
    rosters = [*vintages.rosters(session, universe).values(), roster]
    first_month = max(old.first_month, plan.start or date.min)
    begins_later = panel.first_month > first_month
    guarded = not plan.forced and stored.edition.definition.files == plan.definition.files

    if guarded:
        refusals.older(universe, latest.files, files)
    if guarded and begins_later:
        refusals.unjoinable(universe, files, (first_month, old.last_month), same_series=plan.same_series)
    # Stored files that are restated with other options, such as units, are meant to give other numbers.
    if guarded and plan.same_series and (begins_later or not _restates_same_files(plan, files, latest)):
        refusals.other_data(universe, compare(old, panel, rosters))
    revision = compare(old.between(None, latest.through), panel, rosters) if plan.same_series else None

    if guarded and begins_later:
        log.info("%s: the months before %s are the stored ones.", universe, f"{panel.first_month:%Y-%m}")
        roster = roster.keeping(latest.roster.columns)
        panel = join(known, roster, panel, first_month)
    elif begins_later:
        log.warning("%s: the stored months before %s are left out.", universe, f"{panel.first_month:%Y-%m}")
    is_news = (panel.vintage, roster) != (latest.name, latest.roster)
    return Returns(panel, roster, files, revision if is_news else None)


def _restates_same_files(plan: Plan, files: Sequence[InputFile], latest: Vintage) -> bool:
    return not plan.continued and [file.sha256 for file in files] == [file.sha256 for file in latest.files]


def _through(asked: date | None, plan: Plan, found: Returns, latest: Vintage | None) -> date:
    """A restatement from stored files covers the months that it supersedes."""
    if latest and _restates_same_files(plan, found.files, latest):
        asked = asked or latest.through
    through = min(asked or date.max, found.panel.last_month)
    return max(through, latest.through) if latest and plan.continued else through


def _store(update: Update, intake: Intake, latest: Vintage | None) -> None:
    session, universe, run_id = update.session, update.universe, update.run.run_id
    found, panel, continued = intake.returns, intake.returns.panel, intake.plan.continued
    now = panel.vintage, found.files, intake.through
    if continued and latest and now == (latest.name, latest.files, latest.through):
        return
    returns.add(session, universe, panel)
    if latest is None or found.roster != latest.roster:
        vintages.add_roster(session, universe, run_id, found.roster)
    vintages.add(
        session,
        intake.edition,
        run_id,
        name=panel.vintage,
        files=found.files,
        last_month=panel.last_month,
        through=intake.through,
        revision=found.revision,
    )
    if continued and found.revision and found.revision.count:
        log.info(
            "%s: past returns revised: %d, by up to %.2f points. Published months keep the old ones; "
            "`erse restate --universe %s` recomputes them.",
            universe,
            found.revision.count,
            100 * found.revision.largest,
            universe,
        )

"""The step `ingest`: read the files, tell which asset each column is, and store them as a vintage."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from erse_engine.monitoring.revisions import Revision, compare
from erse_engine.panel import Panel
from erse_engine.pipeline.plan import Mode, Plan
from erse_engine.pipeline.run import Update
from erse_engine.roster import Roster
from erse_engine.sources import universe_returns, vintage_checks
from erse_engine.sources.combine import join
from erse_engine.sources.identity import identify
from erse_engine.sources.input_file import InputFile
from erse_engine.sources.library import Download
from erse_engine.sources.universe_returns import Read
from erse_engine.sources.wanted_files import are_unchanged
from erse_engine.store.tables import editions, returns, vintages
from erse_engine.store.tables.editions import Edition
from erse_engine.store.tables.vintages import Timeline, Vintage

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
    """What `ingest` found. The `timeline` ends with the new vintage, but lacks this run's estimates."""

    plan: Plan
    timeline: Timeline
    returns: Returns

    @property
    def edition(self) -> Edition:
        return self.timeline.edition

    @property
    def through(self) -> date:
        return self.timeline.latest.through


def ingest(update: Update, plan: Plan, downloads: list[Download]) -> Intake:
    session, run = update.session, update.run
    run.record_inputs(plan.files, downloads)
    stored = plan.stored
    found = _returns(update, plan, downloads, stored)
    through = _through(run.request.through, plan, found, stored.latest if stored else None)
    universe_returns.require_months(update.universe, found.panel.between(None, through), plan.definition)
    if stored and not plan.continued:
        _warn_of_months_left_out(update, plan, found.panel.first_month)
    for download in downloads:
        run.source.keep(download)

    if plan.continued:
        edition = editions.redefine(session, plan.continued, plan.definition)
    else:
        edition = editions.begin(
            session, update.universe, plan.definition, found.panel.first_month, run.run_id
        )
    _store(update, plan, edition, found, through)
    return Intake(plan, Timeline(session, edition), found)


def _returns(update: Update, plan: Plan, downloads: Sequence[Download], stored: Timeline | None) -> Returns:
    session, universe = update.session, update.universe
    if stored and (not plan.files or (plan.continued and _unchanged(plan, downloads, stored.latest))):
        panel = returns.of_vintage(session, universe, stored.latest.name).between(plan.start, None)
        return Returns(panel, stored.latest.roster, stored.latest.files)

    written_by = {}
    if stored and plan.mode is not Mode.FORCED_RESTATEMENT:
        written_by = _written_by(update, downloads, stored.latest)
    read = universe_returns.read(plan.files, downloads, plan.definition, update.run.readings, written_by)
    universe_returns.log_notes(plan.definition, read.files)
    if stored is None:
        return Returns(read.panel, Roster().followed_by(read.panel.assets, {}), read.files)
    return _after_stored(update, plan, stored, read)


def _written_by(update: Update, downloads: Sequence[Download], latest: Vintage) -> dict[str, date]:
    """By hash, the day on which a file was first seen, if its last months have not been accepted yet."""
    accepted = {file.sha256 for file in latest.files if not universe_returns.was_cut(file)}
    hashes = {download.sha256 for download in downloads} - accepted
    days = {sha256: vintages.first_read(update.session, update.universe, sha256) for sha256 in hashes}
    return {sha256: day for sha256, day in days.items() if day}


def _unchanged(plan: Plan, downloads: Sequence[Download], latest: Vintage) -> bool:
    may_give_more_months = any(map(universe_returns.was_cut, latest.files))
    return are_unchanged(plan.files, downloads, latest.files) and not may_give_more_months


def _after_stored(update: Update, plan: Plan, stored: Timeline, read: Read) -> Returns:
    """Tell who is who in new files, hold them against the stored returns, and join the two if need be."""
    latest = stored.latest
    panel = read.panel.between(plan.start, None)
    known = returns.last_known(update.session, stored)
    matches = identify(known, latest.roster, panel, same_series=plan.same_series)
    roster = latest.roster.followed_by(panel.assets, matches)
    rosters = [*stored.rosters, roster]
    first_month = max(known.first_month, plan.start or date.min)

    unlike = vintage_checks.other_data(compare(known, panel, rosters)) if plan.same_series else None
    if panel.first_month > first_month:
        unlike = (
            vintage_checks.unjoinable(read.files, first_month, known.last_month, same_series=plan.same_series)
            or unlike
        )
        if not unlike:
            log.info(
                "%s: the months before %s are the stored ones.", update.universe, f"{panel.first_month:%Y-%m}"
            )
            roster = roster.keeping(latest.roster.columns)
            panel = join(known, roster, read.padded, first_month, panel.first_month)
    elif _restates_same_files(plan, read.files, latest):
        # Stored files that are restated with other options, such as units, are meant to give other numbers.
        unlike = None
    if plan.guarded and (fault := vintage_checks.older(latest.files, read.files) or unlike):
        raise vintage_checks.refusal(update.universe, fault)

    is_news = plan.same_series and (panel.vintage, roster) != (latest.name, latest.roster)
    revision = compare(known.between(None, latest.through), panel, rosters) if is_news else None
    return Returns(panel, roster, read.files, revision)


def _warn_of_months_left_out(update: Update, plan: Plan, first_month: date) -> None:
    earliest = min(edition.first_month for edition in editions.of_universe(update.session, update.universe))
    if (wanted := max(earliest, plan.start or date.min)) < first_month:
        log.warning(
            "%s: this edition begins in %s. The months from %s, which an earlier one had, are not in the files.",
            update.universe,
            f"{first_month:%Y-%m}",
            f"{wanted:%Y-%m}",
        )


def _restates_same_files(plan: Plan, files: Sequence[InputFile], latest: Vintage) -> bool:
    return not plan.continued and [file.sha256 for file in files] == [file.sha256 for file in latest.files]


def _through(asked: date | None, plan: Plan, found: Returns, latest: Vintage | None) -> date:
    """A restatement from stored files covers the months that it supersedes."""
    if latest and _restates_same_files(plan, found.files, latest):
        asked = asked or latest.through
    through = min(asked or date.max, found.panel.last_month)
    return max(through, latest.through) if latest and plan.continued else through


def _store(update: Update, plan: Plan, edition: Edition, found: Returns, through: date) -> None:
    session, run_id, panel = update.session, update.run.run_id, found.panel
    latest = plan.stored.latest if plan.stored else None
    now = panel.vintage, found.files, through
    if plan.continued and latest and now == (latest.name, latest.files, latest.through):
        return
    returns.add(session, update.universe, panel)
    if latest is None or found.roster != latest.roster:
        vintages.add_roster(session, update.universe, run_id, found.roster)
    vintages.add(
        session,
        edition,
        run_id,
        name=panel.vintage,
        files=found.files,
        last_month=panel.last_month,
        through=through,
        revision=found.revision,
    )
    if plan.continued and found.revision and found.revision.count:
        _log_revision(update.universe, found.revision)


def _log_revision(universe: str, revision: Revision) -> None:
    size = f"by up to {100 * revision.largest:.2f} points" if revision.largest else "all added or removed"
    log.info(
        "%s: past returns revised: %d, %s. Published months keep the old ones; "
        "`erse restate --universe %s` recomputes them.",
        universe,
        revision.count,
        size,
        universe,
    )

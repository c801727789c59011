"""The step `ingest`: read the files, tell which asset each column is, and store them as a vintage."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from erse_engine.monitoring.revisions import Revision, compare
from erse_engine.panel import Panel
from erse_engine.pipeline import reading, refusals
from erse_engine.pipeline.plan import Plan
from erse_engine.pipeline.reading import Read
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
    intake = Intake(plan, edition, found, through)
    _store(update, intake, stored.latest if stored else None)
    return intake


def _returns(update: Update, plan: Plan, downloads: Sequence[Download], stored: Timeline | None) -> Returns:
    session, universe = update.session, update.universe
    if stored and (not plan.files or (plan.continued and _unchanged(plan, downloads, stored.latest))):
        panel = returns.of_vintage(session, universe, stored.latest.name).between(plan.start, None)
        return Returns(panel, stored.latest.roster, stored.latest.files)

    written_by = {} if plan.forced or not stored else _written_by(update, downloads, stored.latest)
    read = reading.read(plan.files, downloads, plan.definition, update.run.readings, written_by)
    reading.log_notes(plan.definition, read.files)
    if stored is None:
        return Returns(read.panel, Roster().followed_by(read.panel.assets, {}), read.files)
    return _after_stored(update, plan, stored, read)


def _written_by(update: Update, downloads: Sequence[Download], latest: Vintage) -> dict[str, date]:
    """For the files that have been seen before, and whose last months have not been accepted yet."""
    accepted = {file.sha256 for file in latest.files if not reading.was_cut(file)}
    hashes = {download.sha256 for download in downloads} - accepted
    days = {sha256: vintages.first_read(update.session, update.universe, sha256) for sha256 in hashes}
    return {sha256: day for sha256, day in days.items() if day}


def _unchanged(plan: Plan, downloads: Sequence[Download], latest: Vintage) -> bool:
    now = [(file.name, file.options, got.sha256) for file, got in zip(plan.files, downloads, strict=True)]
    then = [(file.name, file.options, file.sha256) for file in latest.files]
    return now == then and not any(map(reading.was_cut, latest.files))


def _after_stored(update: Update, plan: Plan, stored: Timeline, read: Read) -> Returns:
    """Tell who is who in new files, hold them against the stored returns, and join the two if need be."""
    session, latest, panel = update.session, stored.latest, read.panel.between(plan.start, None)
    known = returns.last_known(session, stored)
    matches = identify(known, latest.roster, panel, same_series=plan.same_series)
    roster = latest.roster.followed_by(panel.assets, matches)
    rosters = [*vintages.rosters(session, update.universe).values(), roster]
    first_month = max(known.first_month, plan.start or date.min)

    unlike = refusals.other_data(compare(known, panel, rosters)) if plan.same_series else None
    if panel.first_month > first_month:
        unlike = (
            refusals.unjoinable(read.files, first_month, known.last_month, same_series=plan.same_series)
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
    if plan.guarded and (fault := refusals.older(latest.files, read.files) or unlike):
        raise refusals.refusal(update.universe, fault)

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
            "%s: past returns revised: %d%s. Published months keep the old ones; "
            "`erse restate --universe %s` recomputes them.",
            universe,
            found.revision.count,
            f", by up to {100 * found.revision.largest:.2f} points"
            if found.revision.largest
            else ", all added or removed",
            universe,
        )

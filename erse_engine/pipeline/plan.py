"""The step `plan`: what is to be read and computed. Here a run and a restatement differ."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from enum import Enum, auto
from pathlib import Path

from erse_engine.config import catalogue
from erse_engine.config.parameters import Definition
from erse_engine.config.settings import UniverseSettings
from erse_engine.errors import SettingsError
from erse_engine.estimators.registry import DAILY
from erse_engine.months import parse_month
from erse_engine.pipeline.run import Restatement, Update
from erse_engine.sources.input_file import InputFile
from erse_engine.sources.reader.folder import exists
from erse_engine.sources.wanted_files import WantedFile, daily_files_of, files_of
from erse_engine.store.tables import daily_returns, runs
from erse_engine.store.tables.editions import Edition
from erse_engine.store.tables.vintages import Timeline, timeline_if_stored

log = logging.getLogger(__name__)


class Mode(Enum):
    """What a run does to a universe's stored history."""

    # Nothing is stored yet, so the first edition begins.
    FIRST_RUN = auto()
    # The stored edition gets the months that it lacks.
    NEXT_MONTHS = auto()
    # A new edition supersedes the stored one.
    RESTATEMENT = auto()
    # The same, and the files are taken even if they are older than the stored ones, or unlike them.
    FORCED_RESTATEMENT = auto()


@dataclass(frozen=True)
class Plan:
    """Which `files` are to be read, and used from the month `start`. Without any, the stored returns serve.

    `stored` is the universe's current edition, if it has one. A universe that `keeps_days` reads them from the
    `daily_files`. Without any, the stored days serve.
    """

    mode: Mode
    definition: Definition
    files: list[WantedFile]
    start: date | None
    stored: Timeline | None = None
    daily_files: Sequence[WantedFile] = ()
    keeps_days: bool = False

    @property
    def continued(self) -> Edition | None:
        """The edition that goes on, or None if a new one begins."""
        return self.stored.edition if self.stored and self.mode is Mode.NEXT_MONTHS else None

    @property
    def same_series(self) -> bool:
        """Whether the files are meant to hold the returns that are stored."""
        return self.stored is not None and _series(self.stored.edition.definition) == _series(self.definition)

    @property
    def guarded(self) -> bool:
        """Whether files that are older than the stored ones, or unlike them, are refused."""
        if self.stored is None or self.mode is Mode.FORCED_RESTATEMENT:
            return False
        return self.stored.edition.definition.files == self.definition.files

    @property
    def added_estimators(self) -> list[str]:
        """The estimators that the continued edition lacks, and that are computed for all its months."""
        if self.continued is None:
            return []
        return [
            name for name in self.definition.estimators if name not in self.continued.definition.estimators
        ]


def plan(update: Update) -> Plan | None:
    """None if the request is for mandates alone."""
    request = update.run.request
    stored = timeline_if_stored(update.session, update.universe)
    if request.restatement is None:
        return _with_days(update, _for_run(update, stored))
    if not {update.universe, "all"} & set(request.universes):
        return None
    if stored is None:
        raise SettingsError(
            f"{update.universe} is not stored, so there is nothing to restate. Use `erse run`."
        )
    return _for_restatement(update, stored, request.restatement)


def _with_days(update: Update, planned: Plan) -> Plan:
    """A mandate that names `erse-daily` adds it. If the universe can have no days, only that mandate fails."""
    if any(DAILY in mandate.estimators for mandate in update.mandates.values()):
        with suppress(SettingsError):
            wider = catalogue.with_estimators(planned.definition, [DAILY])
            daily_files_of(wider, planned.files)
            planned = replace(planned, definition=wider)
    daily_files = daily_files_of(planned.definition, planned.files)
    return replace(planned, daily_files=daily_files, keeps_days=bool(daily_files))


def _for_run(update: Update, stored: Timeline | None) -> Plan:
    if stored is None:
        definition = catalogue.define(update.universe, update.run.settings)
        return Plan(Mode.FIRST_RUN, definition, _files(update, definition, []), _start(definition))
    before = stored.edition.definition
    wanted = catalogue.define(update.universe, update.run.settings, before)
    catalogue.require_same(update.universe, before, wanted)
    definition = catalogue.with_estimators(before, wanted.estimators)
    files = _files(update, definition, _stored_files(update, stored))
    # Earlier months in a later file would move the start of an expanding window.
    return Plan(Mode.NEXT_MONTHS, definition, files, stored.edition.first_month, stored)


def _for_restatement(update: Update, stored: Timeline, restatement: Restatement) -> Plan:
    definition = catalogue.define(update.universe, update.run.settings, stored.edition.definition)
    kept = _stored_files(update, stored)
    files = _files(update, definition, kept)
    if not restatement.fetch:
        files = [_as_kept(file, kept) for file in files]
    mode = Mode.FORCED_RESTATEMENT if restatement.force else Mode.RESTATEMENT
    restating = _with_days(update, Plan(mode, definition, files, _start(definition), stored))
    stored_days = daily_returns.latest(update.session, stored.edition)
    if stored_days and definition.files and not restatement.fetch:
        daily_files = [_as_kept(file, stored_days.files) for file in restating.daily_files]
        restating = replace(restating, daily_files=daily_files)
    if _stored_returns_suffice(restating, stored.edition):
        return _without_lost_files(update, restating, has_stored_days=stored_days is not None)
    return restating


def _without_lost_files(update: Update, restating: Plan, *, has_stored_days: bool) -> Plan:
    """Where raw/ has lost the kept files, as after a restore, the returns in the database serve."""
    if _are_lost(update, restating.files):
        log.info("%s: raw/ lacks the files, so the returns are taken from the database.", update.universe)
        restating = replace(restating, files=[])
    can_spare_daily_files = has_stored_days or DAILY not in restating.definition.estimators
    if can_spare_daily_files and _are_lost(update, restating.daily_files):
        restating = replace(restating, daily_files=[], keeps_days=has_stored_days)
    return restating


def _are_lost(update: Update, files: Sequence[WantedFile]) -> bool:
    return any(f.copy and not update.run.source.kept(f.copy.file_name, f.copy.sha256) for f in files)


def _as_kept(file: WantedFile, kept: list[InputFile]) -> WantedFile:
    # Whoever restates after correcting a file of their own means the corrected one.
    if file.query or (file.own and exists(Path(file.name))):
        return file
    return replace(file, copy=next((copy for copy in kept if copy.name == file.name), None))


def _stored_returns_suffice(restating: Plan, stored: Edition) -> bool:
    read_alike = all(file.copy and file.copy.options == file.options for file in restating.files)
    same_start = restating.definition.start == stored.definition.start
    return (
        restating.same_series
        and read_alike
        and (same_start or (restating.start or date.min) >= stored.first_month)
    )


def _files(update: Update, definition: Definition, stored: list[InputFile]) -> list[WantedFile]:
    table = update.run.settings.universes.get(update.universe, UniverseSettings())
    return files_of(update.universe, definition, table, stored)


def _stored_files(update: Update, stored: Timeline) -> list[InputFile]:
    """A user's own file that lay in the project's folder has moved with it, if it is there now."""
    latest = stored.latest
    path = Path(latest.files[0].name)
    folder = runs.home_of(update.session, latest.run_id).parent
    if stored.edition.definition.files is None and path.is_relative_to(folder):
        moved = update.run.home.root.parent / path.relative_to(folder)
        if moved != path and exists(moved):
            log.info("%s: the home has moved, so %s is read in place of %s.", update.universe, moved, path)
            return [latest.files[0].model_copy(update={"name": str(moved)})]
    return latest.files


def _start(definition: Definition) -> date | None:
    return parse_month(definition.start) if definition.start else None


def _series(definition: Definition) -> tuple[object, ...]:
    return definition.files, definition.weighting

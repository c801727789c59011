"""The step `plan`: what is to be read and computed. Here a run and a restatement differ."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from erse_engine.config import catalogue
from erse_engine.config.parameters import Definition
from erse_engine.config.settings import UniverseSettings
from erse_engine.errors import SettingsError
from erse_engine.estimators.registry import DAILY
from erse_engine.months import parse_month
from erse_engine.pipeline.fetch import WantedFile, daily_files_of, files_of
from erse_engine.pipeline.run import Restatement, Update
from erse_engine.sources.reader.folder import exists
from erse_engine.store import days, editions, runs
from erse_engine.store.editions import Edition
from erse_engine.store.vintages import InputFile, Timeline

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """Without `files`, the stored returns serve. They are used from `start`.

    `stored` is the universe's current edition. `continued` is the same if it goes on, and None if a new
    edition begins. `forced` files are taken whatever is stored. If it `keeps_days` without `daily_files`, the stored
    days serve.
    """

    definition: Definition
    files: list[WantedFile]
    start: date | None
    stored: Edition | None = None
    continued: Edition | None = None
    forced: bool = False
    daily_files: Sequence[WantedFile] = ()
    keeps_days: bool = False

    @property
    def same_series(self) -> bool:
        """Whether the files are meant to hold the returns that are stored."""
        return self.stored is not None and _series(self.stored.definition) == _series(self.definition)

    @property
    def guarded(self) -> bool:
        """Whether files that are older than the stored ones, or unlike them, are refused."""
        return (
            not self.forced
            and self.stored is not None
            and self.stored.definition.files == self.definition.files
        )

    @property
    def added_estimators(self) -> list[str]:
        """Those that the continued edition lacks, and that are computed for all its months."""
        had = (self.continued or self).definition.estimators
        return [name for name in self.definition.estimators if name not in had]


def plan(update: Update) -> Plan | None:
    """None if the request is for mandates alone."""
    request, stored = update.run.request, editions.current(update.session).get(update.universe)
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


def _for_run(update: Update, stored: Edition | None) -> Plan:
    definition = catalogue.define(update.universe, update.run.settings, stored.definition if stored else None)
    if stored is None:
        return Plan(definition, _files(update, definition, []), _start(definition))
    catalogue.require_same(update.universe, stored.definition, definition)
    definition = catalogue.with_estimators(stored.definition, definition.estimators)
    files = _files(update, definition, _stored_files(update, stored))
    # Earlier months in a later file would move the start of an expanding window.
    return Plan(definition, files, stored.first_month, stored, continued=stored)


def _for_restatement(update: Update, stored: Edition, restatement: Restatement) -> Plan:
    definition = catalogue.define(update.universe, update.run.settings, stored.definition)
    kept = _stored_files(update, stored)
    files = _files(update, definition, kept)
    if not restatement.fetch:
        files = [_as_kept(file, kept) for file in files]
    restating = _with_days(
        update, Plan(definition, files, _start(definition), stored, forced=restatement.force)
    )
    stored_days = days.latest(update.session, stored)
    if stored_days and definition.files and not restatement.fetch:
        restating = replace(
            restating, daily_files=[_as_kept(f, stored_days.files) for f in restating.daily_files]
        )
    if not _stored_returns_suffice(restating, stored):
        return restating
    if _are_lost(update, restating.files):
        log.info("%s: raw/ lacks the files, so the returns are taken from the database.", update.universe)
        restating = replace(restating, files=[])
    if _are_lost(update, restating.daily_files) and (
        stored_days or DAILY not in restating.definition.estimators
    ):
        restating = replace(restating, daily_files=[], keeps_days=stored_days is not None)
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


def _stored_files(update: Update, stored: Edition) -> list[InputFile]:
    """A user's own file that lay in the project's folder has moved with it, if it is there now."""
    latest = Timeline(update.session, stored).latest
    path, folder = Path(latest.files[0].name), runs.home_of(update.session, latest.run_id).parent
    if stored.definition.files is None and path.is_relative_to(folder):
        moved = update.run.home.root.parent / path.relative_to(folder)
        if moved != path and exists(moved):
            log.info("%s: the home has moved, so %s is read in place of %s.", update.universe, moved, path)
            return [latest.files[0].model_copy(update={"name": str(moved)})]
    return latest.files


def _start(definition: Definition) -> date | None:
    return parse_month(definition.start) if definition.start else None


def _series(definition: Definition) -> tuple[object, ...]:
    return definition.files, definition.weighting

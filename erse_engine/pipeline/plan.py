"""The step `plan`: what is to be read and computed. Here a run and a restatement differ."""

import logging
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from erse_engine.config import catalogue
from erse_engine.config.parameters import Definition
from erse_engine.config.settings import UniverseSettings
from erse_engine.errors import SettingsError
from erse_engine.months import parse_month
from erse_engine.pipeline.fetch import WantedFile, files_of
from erse_engine.pipeline.run import Restatement, Update
from erse_engine.store import editions, runs
from erse_engine.store.editions import Edition
from erse_engine.store.vintages import InputFile, Timeline

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """Without `files`, the stored returns serve. They are used from `start`.

    `stored` is the universe's current edition. `continued` is the same if it goes on, and None if a new
    edition begins. `forced` files are taken whatever is stored.
    """

    definition: Definition
    files: list[WantedFile]
    start: date | None
    stored: Edition | None = None
    continued: Edition | None = None
    forced: bool = False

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
        return _for_run(update, stored)
    if not {update.universe, "all"} & set(request.universes):
        return None
    if stored is None:
        raise SettingsError(
            f"{update.universe} is not stored, so there is nothing to restate. Use `erse run`."
        )
    return _for_restatement(update, stored, request.restatement)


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
    restating = Plan(definition, files, _start(definition), stored, forced=restatement.force)
    lost = any(f.copy and not update.run.source.kept(f.copy.file_name, f.copy.sha256) for f in files)
    if lost and _stored_returns_suffice(restating, stored):
        log.info("%s: raw/ lacks the files, so the returns are taken from the database.", update.universe)
        return replace(restating, files=[])
    return restating


def _as_kept(file: WantedFile, kept: list[InputFile]) -> WantedFile:
    # Whoever restates after correcting a file of their own means the corrected one.
    if file.own and Path(file.name).exists():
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
        if moved != path and moved.exists():
            log.info("%s: the home has moved, so %s is read in place of %s.", update.universe, moved, path)
            return [latest.files[0].model_copy(update={"name": str(moved)})]
    return latest.files


def _start(definition: Definition) -> date | None:
    return parse_month(definition.start) if definition.start else None


def _series(definition: Definition) -> tuple[object, ...]:
    return definition.files, definition.weighting

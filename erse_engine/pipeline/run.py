"""What the steps of a run share: the request, the open database, and each universe's result so far."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date

from erse_engine.config import catalogue
from erse_engine.config.home import Home
from erse_engine.config.settings import Settings
from erse_engine.errors import ErseError, SettingsError, describe, unknown_name, without_secrets
from erse_engine.monitoring.universe_rules import check_muted
from erse_engine.parallel import ParallelMap, Progress, no_progress, on_threads
from erse_engine.pipeline.universe_result import UniverseResult
from erse_engine.reports import issuing
from erse_engine.sources.library import Download, Source
from erse_engine.sources.universe_returns import Readings
from erse_engine.sources.wanted_files import WantedFile
from erse_engine.store.files import database
from erse_engine.store.session import Session, kept_open, transaction
from erse_engine.store.tables import editions, retirements, runs
from erse_engine.supervision.failures import under_way
from erse_engine.wording import how_to_resume

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Restatement:
    """The options of `erse restate`.

    `fetch` gets library files anew, rather than as they were stored. `force` takes files even if they are older than
    the stored ones, or unlike them. Mandates keep their months before `since`.
    """

    fetch: bool = False
    force: bool = False
    since: date | None = None


@dataclass(frozen=True)
class Request:
    """What a run is asked to do. A `restatement` recomputes the `universes`, and the `mandates` on their own."""

    universes: Sequence[str] = ()
    through: date | None = None
    restatement: Restatement | None = None
    mandates: Sequence[str] = ()

    def chosen(self, session: Session, settings: Settings) -> list[str]:
        """The universes that the run works on."""
        stored, retired = editions.current(session), retirements.retired(session)
        names = [*self.universes, *self._universes_of_mandates(settings, retired)]
        check_muted(settings)
        chosen = catalogue.choose_universes(names, settings, stored, retired)
        if self.restatement and "all" in names:
            return [name for name in stored if name in names or name not in retired]
        return chosen

    def _universes_of_mandates(self, settings: Settings, retired: set[str]) -> Iterator[str]:
        for name in self.mandates:
            if name not in settings.mandates:
                raise unknown_name("mandate", name, settings.mandates)
            universe = settings.mandates[name].universe
            if universe in retired and universe not in self.universes:
                raise SettingsError(f"{universe} is retired. {how_to_resume(universe)}")
            yield universe


class Run:
    """One run or restatement. The flow keeps in `results` and `undelivered` what the steps have returned.

    Neither this nor `Update` is a dataclass, since Prefect would search all that they hold for futures.
    """

    def __init__(
        self,
        settings: Settings,
        request: Request,
        parallel_map: ParallelMap,
        progress: Progress,
        opened: ExitStack,
    ) -> None:
        self.settings = settings
        self.request = request
        self.parallel_map = parallel_map
        self.progress = progress
        self.home = Home(settings.home)
        self.source = Source.of(settings)
        self.readings: Readings = {}
        self.results: dict[str, UniverseResult] = {}
        self.undelivered = 0
        self.failures: list[str] = []
        self._input_hashes: dict[str, str] = {}
        self._opened = opened
        with transaction(self.home.private) as session:
            self.universes = request.chosen(session, settings)
            command = "restate" if request.restatement else "run"
            self.run_id = runs.start(session, command, self.universes, self._recorded(), len(settings.notify))
            self.resumed = self._resume_retired(session)

    @contextmanager
    def updating(self, universe: str) -> Iterator["Update"]:
        """One transaction. What the steps in the block write is stored as a whole, or not at all."""
        with transaction(self.home.private) as session:
            yield Update(self, universe, session)

    def record_inputs(self, files: Sequence[WantedFile], downloads: Sequence[Download]) -> None:
        """The run's record names each file that was read, also one that is then refused."""
        for file, download in zip(files, downloads, strict=True):
            self._input_hashes[file.name] = download.sha256

    def record_failure(self, what: str, error: Exception) -> str:
        """Log that `what` has failed, such as "Days of 30IN", and give the same words for its alert.

        The run's record names each failure, also one whose transaction is then rolled back.
        """
        message = f"{what}: {describe(error)}"
        # A traceback is for faults of the engine, not of the input.
        is_expected = isinstance(error, ErseError | OSError)
        log.error("%s", message, exc_info=None if is_expected else error)
        if message not in self.failures:
            self.failures.append(message)
        return message

    def finish(self, fatal: Exception | None = None) -> None:
        """Record the run's end, and leave the private file whole and closed."""
        failed = [name for name in self.universes if fatal or self.results[name].failures]
        messages = [*self.failures, describe(fatal)] if fatal else self.failures
        with self._opened, transaction(self.home.private) as session:
            runs.finish(session, self.run_id, self._input_hashes, failed, "\n".join(messages) or None)
        database.checkpoint(self.home.private)

    def _resume_retired(self, session: Session) -> set[str]:
        """Take up the retired universes that the run names, and give them."""
        retired = retirements.retired(session)
        configured = {*self.settings.universes, *(m.universe for m in self.settings.mandates.values())}
        for name in sorted(retired):
            if name in self.universes:
                log.info("%s was retired, and is taken up again.", name)
                retirements.resume(session, name, self.run_id)
            elif name in configured and not self.request.universes:
                log.warning("%s is in the settings, but retired. %s", name, how_to_resume(name))
        return retired & set(self.universes)

    def _recorded(self) -> dict[str, object]:
        values = self.settings.as_recorded()
        values["source"] = without_secrets(self.settings.source.get_secret_value())
        if self.settings.dask_address:
            values["dask_address"] = without_secrets(self.settings.dask_address)
        return values | {"through": self.request.through and f"{self.request.through:%Y-%m}"}


class Update:
    """One transaction on one universe, with the settings of its `mandates`. No step changes it."""

    def __init__(self, run: Run, universe: str, session: Session) -> None:
        self.run = run
        self.universe = universe
        self.session = session
        self.mandates = {name: m for name, m in run.settings.mandates.items() if m.universe == universe}


@contextmanager
def open_run(
    settings: Settings,
    request: Request,
    parallel_map: ParallelMap = on_threads,
    progress: Progress = no_progress,
) -> Iterator[Run]:
    home = Home(settings.home)
    with under_way(settings), database.writing(home, settings.lock_timeout), ExitStack() as opened:
        issuing.settle(home)
        opened.enter_context(kept_open(home.private))
        yield Run(settings, request, parallel_map, progress, opened)

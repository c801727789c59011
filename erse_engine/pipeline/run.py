"""What the steps of a run share: the request, the open database, and what has happened so far."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date

from erse_engine.config import catalogue
from erse_engine.config.home import Home
from erse_engine.config.settings import Settings
from erse_engine.errors import ErseError, SettingsError, describe, unknown_name, without_secrets
from erse_engine.monitoring.episodes import Episodes, Finding
from erse_engine.monitoring.mandate_rules import HeldNow
from erse_engine.monitoring.notices import Notice
from erse_engine.months import add_months
from erse_engine.parallel import ParallelMap, Progress, no_progress, on_threads
from erse_engine.pipeline.failures import under_way
from erse_engine.pipeline.reading import Readings
from erse_engine.sources.fetch import Source
from erse_engine.store import database, editions, retirements, runs
from erse_engine.store.session import Session, kept_open, transaction

log = logging.getLogger(__name__)

# The subjects of the alert `failed_run`, beside each mandate's.
UPDATE, DAYS, REPORT = "update", "days", "report"


@dataclass(frozen=True)
class Restatement:
    """`fetch` gets library files anew, not as stored. `force` takes them even if they are older or other.

    Mandates keep their months before `since`.
    """

    fetch: bool = False
    force: bool = False
    since: date | None = None


@dataclass(frozen=True)
class Request:
    """A `restatement` applies to the `universes`. `mandates` are recomputed on their own."""

    universes: Sequence[str] = ()
    through: date | None = None
    restatement: Restatement | None = None
    mandates: Sequence[str] = ()

    def chosen(self, session: Session, settings: Settings) -> list[str]:
        stored, retired = editions.current(session), retirements.retired(session)
        names = [*self.universes, *self._universes_of_mandates(settings, retired)]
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
                raise SettingsError(
                    f"{universe} is retired. `erse run --universe {universe}` takes it up again."
                )
            yield universe


class Run:
    """Not a dataclass, nor is `Update`: Prefect would search all that they hold for futures."""

    def __init__(
        self,
        settings: Settings,
        request: Request,
        parallel_map: ParallelMap,
        progress: Progress,
        opened: ExitStack,
    ) -> None:
        self.settings, self.request, self.parallel_map, self.progress = (
            settings,
            request,
            parallel_map,
            progress,
        )
        self.home, self.source, self._opened = Home(settings.home), Source.of(settings), opened
        self.readings: Readings = {}
        self.input_hashes: dict[str, str] = {}
        self.undelivered = 0
        with transaction(self.home.private) as session:
            chosen = request.chosen(session, settings)
            command = "restate" if request.restatement else "run"
            self.run_id = runs.start(session, command, chosen, self._recorded(), len(settings.notify))
            self.updates = {name: Update(self, name) for name in chosen}
            self._see_to_retired(session)

    @property
    def failures(self) -> list[str]:
        return [failure for update in self.updates.values() for failure in update.failures.values()]

    def finish(self, fatal: Exception | None = None) -> None:
        """Record the run's end, and leave the private file whole and closed."""
        failed = [name for name, update in self.updates.items() if fatal or update.failures]
        message = "\n".join([*self.failures, *([describe(fatal)] if fatal else [])]) or None
        with self._opened, transaction(self.home.private) as session:
            runs.finish(session, self.run_id, self.input_hashes, failed, message)
        database.checkpoint(self.home.private)

    def _see_to_retired(self, session: Session) -> None:
        configured = {*self.settings.universes, *(m.universe for m in self.settings.mandates.values())}
        for name in sorted(retirements.retired(session)):
            if name in self.updates:
                log.info("%s was retired, and is taken up again.", name)
                retirements.resume(session, name, self.run_id)
                self.updates[name].judge_again = True
            elif name in configured and not self.request.universes:
                log.warning(
                    "%s is in the settings, but retired. `erse run --universe %s` takes it up again.",
                    name,
                    name,
                )

    def _recorded(self) -> dict[str, object]:
        values = self.settings.as_recorded()
        values["source"] = without_secrets(self.settings.source.get_secret_value())
        if self.settings.dask_address:
            values["dask_address"] = without_secrets(self.settings.dask_address)
        return values | {"through": self.request.through and f"{self.request.through:%Y-%m}"}


class Update:
    """One universe's part of a run.

    `failures` are by their alert's subject, `day_findings` by rule, and the rest by mandate.
    """

    session: Session

    def __init__(self, run: Run, universe: str) -> None:
        self.run, self.universe = run, universe
        self.mandates = {name: m for name, m in run.settings.mandates.items() if m.universe == universe}
        self.judge_again = False
        self.new_months = 0
        self.newest: date | None = None
        self.news: list[Notice] = []
        self.failures: dict[str, str] = {}
        self.stale_holdings: dict[str, Finding] = {}
        self.day_findings: dict[str, Finding] = {}
        self.held_now: dict[str, HeldNow] = {}

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """What the steps in the block do is stored, and counted, as a whole or not at all."""
        before = self.new_months, self.newest, list(self.news)
        try:
            with transaction(self.run.home.private) as self.session:
                yield
        except BaseException:
            self.new_months, self.newest, self.news = before
            raise

    def is_stored(self) -> bool:
        return self.universe in editions.current(self.session)

    def fail(self, subject: str, error: Exception) -> None:
        what = {
            UPDATE: self.universe,
            DAYS: f"Days of {self.universe}",
            REPORT: f"Report of {self.universe}",
        }.get(subject)
        self.failures[subject] = f"{what or subject[0].upper() + subject[1:]}: {describe(error)}"
        # A traceback is for faults of the engine, not of the input.
        log.error(
            "%s", self.failures[subject], exc_info=None if isinstance(error, ErseError | OSError) else error
        )

    def observe_failure(self, episodes: Episodes, subject: str) -> None:
        finding = Finding("critical", self.failures[subject]) if subject in self.failures else None
        episodes.observe("failed_run", self.newest or add_months(date.today(), 0), finding, subject)


def mandate_subject(name: str) -> str:
    return f"mandate {name}"


@contextmanager
def open_run(
    settings: Settings,
    request: Request,
    parallel_map: ParallelMap = on_threads,
    progress: Progress = no_progress,
) -> Iterator[Run]:
    home = Home(settings.home)
    with under_way(settings), database.writing(home, settings.lock_timeout), ExitStack() as opened:
        opened.enter_context(kept_open(home.private))
        yield Run(settings, request, parallel_map, progress, opened)

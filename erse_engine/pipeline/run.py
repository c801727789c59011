"""A run: take the lock, update each universe and its mandates, then publish."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date

from erse_engine.config import catalogue
from erse_engine.config.home import Home
from erse_engine.config.settings import MandateSettings, Settings
from erse_engine.errors import ErseError, describe, unknown_name
from erse_engine.files import remove_leftovers
from erse_engine.monitoring.episodes import Episodes, Finding
from erse_engine.monitoring.notices import Notice
from erse_engine.months import add_months
from erse_engine.parallel import ParallelMap, Progress, no_progress, on_threads
from erse_engine.pipeline import notify
from erse_engine.pipeline.mandates import update_mandate
from erse_engine.pipeline.monitor import Watch
from erse_engine.pipeline.update import Context, Restatement, update_universe
from erse_engine.reports import pages, targets
from erse_engine.sources.fetch import Source, without_secrets
from erse_engine.store import alerts, database, editions, mandates, runs
from erse_engine.store.lock import run_lock
from erse_engine.store.session import kept_open, transaction

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """A `restatement` applies to the `universes`. `mandates` are recomputed on their own."""

    universes: Sequence[str] = ()
    through: date | None = None
    restatement: Restatement | None = None
    mandates: Sequence[str] = ()


@dataclass
class Outcome:
    """What the run did for one universe."""

    universe: str
    new_months: int = 0
    newest: date | None = None
    news: list[Notice] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


class Run:
    """Call `update` for each of `outcomes`, then `publish`. A step that fails is recorded, and the rest go on."""

    def __init__(
        self,
        settings: Settings,
        request: Request,
        parallel_map: ParallelMap,
        progress: Progress,
        opened: ExitStack,
    ) -> None:
        self._opened = opened
        self.home, self._settings, self._request = Home(settings.home), settings, request
        for name in request.mandates:
            if name not in settings.mandates:
                raise unknown_name("mandate", name, settings.mandates)
        with transaction(self.home.private) as session:
            stored = editions.current(session)
            names = [*request.universes, *(settings.mandates[name].universe for name in request.mandates)]
            chosen = catalogue.choose_universes(names, settings, stored)
            if request.restatement and "all" in names:
                chosen = list(stored)
            command = "restate" if request.restatement else "run"
            self.run_id = runs.start(
                session, command, chosen, _recorded(settings, request), len(settings.notify)
            )
        self.outcomes = {
            name: Outcome(name, newest=stored[name].newest if name in stored else None) for name in chosen
        }
        self.undelivered = 0
        self._context = Context(
            self.run_id, settings, Source.of(settings), request.through, parallel_map, progress
        )

    @property
    def failures(self) -> list[str]:
        return [failure for outcome in self.outcomes.values() for failure in outcome.failures]

    def update(self, universe: str) -> Outcome:
        outcome, request = self.outcomes[universe], self._request
        if not request.restatement or {universe, "all"} & set(request.universes):
            try:
                with transaction(self.home.private) as session:
                    n_months, news = update_universe(session, self._context, universe, request.restatement)
                    newest = editions.named(session, universe).newest
                outcome.new_months, outcome.newest = n_months, newest
                outcome.news += news
            except Exception as error:
                finding = self._record_failure(outcome, universe, error)
                with self._watching(outcome) as (episodes, as_of):
                    episodes.observe("failed_run", as_of, finding, "update")
        if outcome.newest:
            self._update_mandates(outcome)
        return outcome

    def publish(self) -> None:
        stored = [outcome for outcome in self.outcomes.values() if outcome.newest]
        self._conclude()
        # Copying the database and drawing the pages take about as long as each other, and neither writes to it.
        with ThreadPoolExecutor(1) as pool:
            copying = pool.submit(database.publish, self.home)
            errors = {outcome.universe: self._draw(outcome.universe) for outcome in stored}
            copying.result()

        with transaction(self.home.private, read_only=True) as session:
            open_alerts = alerts.episodes(session, list(errors), only_open=True)
        failed_before = {a.universe for a in open_alerts if (a.rule, a.subject) == ("failed_run", "report")}
        changed = [
            outcome for outcome in stored if errors[outcome.universe] or outcome.universe in failed_before
        ]
        for outcome in changed:
            error = errors[outcome.universe]
            finding = self._record_failure(outcome, f"Report of {outcome.universe}", error) if error else None
            with self._watching(outcome) as (episodes, as_of):
                episodes.observe("failed_run", as_of, finding, "report")
            self._draw(outcome.universe)
        if changed:
            self._conclude()
            database.publish(self.home)
        with transaction(self.home.private, read_only=True) as session:
            pages.write_index(session, self.home.reports)

    def _conclude(self) -> None:
        self.undelivered = notify.deliver(self.home, self._settings.notify)
        self.finish()

    def _draw(self, universe: str) -> Exception | None:
        try:
            with transaction(self.home.private, read_only=True) as session:
                pages.refresh_page(
                    session, editions.named(session, universe), self._settings.alerts, self.home.reports
                )
        except Exception as error:
            return error
        return None

    def finish(self, fatal: Exception | None = None) -> None:
        """Record the run's end, and leave the private file whole and closed."""
        failed = [name for name, outcome in self.outcomes.items() if fatal or outcome.failures]
        message = "\n".join([*self.failures, *([describe(fatal)] if fatal else [])]) or None
        with self._opened, transaction(self.home.private) as session:
            runs.finish(session, self.run_id, self._context.input_hashes, failed, message)
        database.checkpoint(self.home.private)

    def _update_mandates(self, outcome: Outcome) -> None:
        """Their alerts follow the newest month alone, and end when a mandate leaves the settings."""
        configured = {n: m for n, m in self._settings.mandates.items() if m.universe == outcome.universe}
        with transaction(self.home.private) as session:
            names = dict.fromkeys([*configured, *mandates.names_ever(session, outcome.universe)])
        failures: dict[str, Finding] = {}
        fallbacks: dict[str, Finding | None] = {}
        for name in names:
            try:
                fallbacks[name] = self._update_mandate(name, configured.get(name))
            except Exception as error:
                failures[f"mandate {name}"] = self._record_failure(outcome, f"Mandate {name}", error)

        with self._watching(outcome) as (episodes, as_of):
            for name, finding in fallbacks.items():
                episodes.observe("mandate_fallback", as_of, finding, name)
            failing = episodes.open_subjects("failed_run") - {"update", "report"}
            for subject in sorted(failing | failures.keys()):
                episodes.observe("failed_run", as_of, failures.get(subject), subject)

    def _update_mandate(self, name: str, settings: MandateSettings | None) -> Finding | None:
        """Give a finding if the targets come from the fallback. Without `settings` only the files are seen to."""
        try:
            if settings is None:
                return None
            with transaction(self.home.private) as session:
                universe = editions.named(session, settings.universe)
                restate, progress = name in self._request.mandates, self._context.progress
                month = update_mandate(
                    session, name, settings, universe, self.run_id, restate=restate, progress=progress
                )
        finally:
            # Only what has been committed may reach another system.
            with transaction(self.home.private) as session:
                targets.refresh_files(session, name, self.home.targets)
        if month.status != "ok":
            raise ErseError(f"no targets for {month.as_of:%Y-%m}: {month.reason}.")
        message = (
            f"The targets of {month.as_of:%Y-%m} use {month.estimator}, because {month.fallback_reason}."
        )
        return Finding("warning", message) if month.fallback_reason else None

    def _record_failure(self, outcome: Outcome, what: str, error: Exception) -> Finding:
        message = f"{what}: {describe(error)}"
        # A traceback is for faults of the engine, not of the input.
        log.error("%s", message, exc_info=None if isinstance(error, ErseError | OSError) else error)
        outcome.failures.append(message)
        return Finding("critical", message)

    @contextmanager
    def _watching(self, outcome: Outcome) -> Iterator[tuple[Episodes, date]]:
        with transaction(self.home.private) as session:
            watch = Watch(session, outcome.universe)
            yield watch.episodes, outcome.newest or add_months(date.today(), 0)
            news = watch.save(self.run_id)
        outcome.news += news


@contextmanager
def open_run(
    settings: Settings,
    request: Request,
    parallel_map: ParallelMap = on_threads,
    progress: Progress = no_progress,
) -> Iterator[Run]:
    home = Home(settings.home)
    with run_lock(home, settings.lock_timeout), ExitStack() as opened:
        for folder in (home.root, home.private.parent, home.raw, home.reports, home.targets):
            remove_leftovers(folder)
        database.prepare(home)
        opened.enter_context(kept_open(home.private))
        run = Run(settings, request, parallel_map, progress, opened)
        try:
            yield run
        except Exception as error:
            with suppress(ErseError, OSError):
                run.finish(error)
                database.publish(home)
            raise


def _recorded(settings: Settings, request: Request) -> dict[str, object]:
    values = settings.as_recorded()
    values["source"] = without_secrets(settings.source.get_secret_value())
    if settings.dask_address:
        values["dask_address"] = without_secrets(settings.dask_address)
    return values | {"through": request.through and f"{request.through:%Y-%m}"}

"""The monthly run and the restatement, as Prefect flows. Each step is a task, and a module of `pipeline`."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, ParamSpec, TypeVar

from prefect import State, Task, flow
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, Failed

from erse_engine.book.outside_assets import with_outside_assets
from erse_engine.config.loading import load_settings
from erse_engine.errors import DataError, ErseError, SourceError, describe, is_full_disk
from erse_engine.months import parse_month
from erse_engine.parallel import on_threads
from erse_engine.pipeline.conclude import conclude as _conclude
from erse_engine.pipeline.estimate import estimate as _estimate
from erse_engine.pipeline.fetch import fetch as _fetch
from erse_engine.pipeline.fetch import fetch_patiently
from erse_engine.pipeline.ingest import Intake
from erse_engine.pipeline.ingest import ingest as _ingest
from erse_engine.pipeline.ingest_days import DailyIntake, go_on_without
from erse_engine.pipeline.ingest_days import ingest_days as _ingest_days
from erse_engine.pipeline.monitor import DataResult, NewData, UpdateFailed
from erse_engine.pipeline.monitor import monitor as _monitor
from erse_engine.pipeline.notify import notify as _notify
from erse_engine.pipeline.plan import plan as _plan
from erse_engine.pipeline.publish import publish as _publish
from erse_engine.pipeline.publish import salvage
from erse_engine.pipeline.rebalance import MandateFailed, MandateResult
from erse_engine.pipeline.rebalance import rebalance as _rebalance
from erse_engine.pipeline.run import Request, Restatement, Run, Update, open_run
from erse_engine.pipeline.universe_result import UniverseResult
from erse_engine.sources.library import BACKOFF, Download, TryAgain
from erse_engine.store.tables.vintages import Timeline, timeline_if_stored
from erse_engine.supervision.failures import reporting_failure

from . import announce, run_history, terminal
from .cluster import on_dask
from .proxies import prepare_proxies

log = logging.getLogger("erse_engine.flows")

P = ParamSpec("P")
R = TypeVar("R")


class _Step(Task[P, R]):
    """A task that still does its work, as `plainly`, when the flow runs without Prefect."""

    plainly: Callable[P, R]

    def __call__(self, *arguments: P.args, **named: P.kwargs) -> R:  # type: ignore[override]
        call = super().__call__ if run_history.is_kept.get() else self.plainly
        return call(*arguments, **named)


def _step(
    function: Callable[P, R], run_name: str, plainly: Callable[P, R] | None = None, **options: Any
) -> _Step[P, R]:
    """The steps share an open transaction, so none can be cached or replayed."""
    step = _Step(function, task_run_name=run_name, cache_policy=NO_CACHE, persist_result=False, **options)
    step.plainly = plainly or function
    return step


plan = _step(_plan, "{update.universe}: plan")
fetch = _step(
    _fetch,
    "{file.universe}: fetch {file.label}",
    plainly=fetch_patiently,
    retries=len(BACKOFF),
    retry_delay_seconds=list(BACKOFF),
    retry_condition_fn=lambda _task, _run, state: isinstance(state.data, TryAgain),
)
ingest = _step(_ingest, "{update.universe}: ingest")
ingest_days = _step(_ingest_days, "{update.universe}: ingest days")
estimate = _step(_estimate, "{update.universe}: estimate")
rebalance = _step(_rebalance, "{update.universe}: rebalance {name}")
monitor = _step(_monitor, "{update.universe}: monitor")
notify = _step(_notify, "notify")
publish = _step(_publish, "publish")
conclude = _step(_conclude, "conclude")


def carry_out(run: Run) -> None:
    """The steps, in their order."""
    try:
        for universe in run.universes:
            run.results[universe] = _update_universe(run, universe)
        run.undelivered = notify(run)
        if changed := publish(run):
            run.results |= changed
            run.undelivered = notify(run)
            run.results |= publish(run)
    except Exception as error:
        salvage(run, error)
        raise
    run.undelivered += conclude(run)


def _update_universe(run: Run, universe: str) -> UniverseResult:
    """One transaction. If it fails, the mandates go on with the stored months, and so do the other universes."""
    try:
        with run.updating(universe) as update:
            result = _rebalance_and_monitor(update, _take_in_data(update))
    except Exception as error:
        if is_full_disk(error):
            raise
        failed = UpdateFailed(run.record_failure(universe, error))
        with run.updating(universe) as update:
            return _rebalance_and_monitor(update, failed)
    log.info("%s: %s, through %s.", universe, announce.new_months(result), terminal.month(result.newest))
    return result


def _take_in_data(update: Update) -> NewData | None:
    planned = plan(update)
    if planned is None:
        return None
    downloads = [fetch(update.run.source, file) for file in planned.files]
    intake = ingest(update, planned, downloads)
    days = _take_in_days(update, intake, downloads) if planned.keeps_days else DailyIntake()
    return NewData(intake, days, estimate(update, intake))


def _take_in_days(update: Update, intake: Intake, downloads: list[Download]) -> DailyIntake:
    """A user's daily file is among the `downloads`. The library's daily files are fetched now."""
    try:
        wanted = intake.plan.daily_files
        if wanted != intake.plan.files:
            downloads = [fetch(update.run.source, file) for file in wanted]
        return ingest_days(update, intake, downloads)
    except (DataError, SourceError) as error:
        return go_on_without(update, intake, error)


def _rebalance_and_monitor(update: Update, data: DataResult) -> UniverseResult:
    timeline = timeline_if_stored(update.session, update.universe)
    by_mandate = {}
    if timeline:
        timeline = with_outside_assets(update.session, timeline, update.mandates.values(), update.run.run_id)
        by_mandate = {name: _rebalance_or_fail(update, timeline, name) for name in update.mandates}
    return monitor(update, timeline, data, by_mandate)


def _rebalance_or_fail(update: Update, timeline: Timeline, name: str) -> MandateResult:
    try:
        return rebalance(update, timeline, name)
    except MandateFailed as failed:
        return failed.result


@flow(name="erse-monthly", persist_result=False)
def monthly_run(
    universes: list[str] | None = None, through: str | None = None, settings: dict[str, Any] | None = None
) -> State[Any]:
    """Fetch, estimate, store, alert and report. `settings` beat ERSE_* and erse.toml.

    Prefect records a flow's parameters, so keep secrets out of them.
    """
    return _execute(settings, universes or [], through)


@flow(name="erse-restate", persist_result=False)
def restate(
    universes: list[str],
    mandates: list[str],
    through: str | None,
    settings: dict[str, Any],
    fetch: bool,
    force: bool,
    since: str | None = None,
) -> State[Any]:
    """Recompute whole histories. What they supersede stays queryable."""
    restatement = Restatement(fetch, force, parse_month(since) if since else None)
    return _execute(settings, universes, through, restatement, mandates)


def _execute(
    flags: dict[str, Any] | None,
    universes: list[str],
    through: str | None,
    restatement: Restatement | None = None,
    mandates: list[str] | None = None,
) -> State[Any]:
    terminal.log_to_standard_error()
    announce.log_to_prefect()
    try:
        with reporting_failure(flags), ExitStack() as stack:
            settings = load_settings(flags)
            prepare_proxies()
            request = Request(
                universes, parse_month(through) if through else None, restatement, mandates or []
            )
            parallel_map = (
                stack.enter_context(on_dask(settings.dask_address)) if settings.dask_address else on_threads
            )
            progress = stack.enter_context(terminal.progress_bar())
            run = stack.enter_context(open_run(settings, request, parallel_map, progress))
            carry_out(run)
    except (ErseError, OSError) as error:
        log.error("%s", describe(error))
        announce.failure(error)
        return Failed(message=describe(error))

    announce.summary(run)
    return Failed(message="\n".join(run.failures)) if run.failures else Completed(message=f"Run {run.run_id}")

"""The monthly run and the restatement, as Prefect flows."""

import logging
import re
from contextlib import ExitStack
from typing import Any

from prefect import State, flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.events import emit_event
from prefect.states import Completed, Failed

from erse_engine.config.loading import load_settings
from erse_engine.errors import ErseError, describe
from erse_engine.months import parse_month
from erse_engine.parallel import on_threads
from erse_engine.pipeline.notify import reporting_failure
from erse_engine.pipeline.run import Outcome, Request, Run, open_run
from erse_engine.pipeline.update import Restatement

from . import terminal
from .cluster import on_dask

log = logging.getLogger("erse_engine.flows")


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
) -> State[Any]:
    """Recompute whole histories. What they supersede stays queryable."""
    return _execute(settings, universes, through, Restatement(fetch, force), mandates)


def _execute(
    flags: dict[str, Any] | None,
    universes: list[str],
    through: str | None,
    restatement: Restatement | None = None,
    mandates: list[str] | None = None,
) -> State[Any]:
    terminal.log_to_standard_error()
    try:
        with reporting_failure(), ExitStack() as stack:
            settings = load_settings(flags)
            request = Request(
                universes, parse_month(through) if through else None, restatement, mandates or []
            )
            parallel_map = (
                stack.enter_context(on_dask(settings.dask_address)) if settings.dask_address else on_threads
            )
            progress = stack.enter_context(terminal.progress_bar())
            run = stack.enter_context(open_run(settings, request, parallel_map, progress))
            for universe in run.outcomes:
                update.with_options(name=f"update {universe}")(
                    lambda u=universe: run.update(u), return_state=True
                )
            publish(run.publish)
    except (ErseError, OSError) as error:
        log.error("%s", describe(error))
        create_markdown_artifact(_escaped(f"The run failed. {describe(error)}"), key="erse-run")
        return Failed(message=describe(error))

    _announce(run)
    return Failed(message="\n".join(run.failures)) if run.failures else Completed(message=f"Run {run.run_id}")


# The steps are passed as functions: Prefect would search a Run's arrays for futures, and try to hash it.
@task(cache_policy=NO_CACHE, persist_result=False)
def update(step: Any) -> State[Any]:
    outcome: Outcome = step()
    if outcome.failures:
        return Failed(message="\n".join(outcome.failures))
    line = f"{outcome.universe}: {_new_months(outcome)}, through {terminal.month(outcome.newest)}."
    log.info("%s", line)
    get_run_logger().info("%s", line)
    return Completed(message=line)


@task(cache_policy=NO_CACHE, persist_result=False)
def publish(step: Any) -> None:
    step()


def _announce(run: Run) -> None:
    lines = [f"# Run {run.run_id}", "", "| Universe | Result | Newest month | Alerts |", "|---|---|---|---|"]
    for outcome in run.outcomes.values():
        news = ", ".join(f"{notice.episode.rule} {notice.event}" for notice in outcome.news)
        result = " ".join(outcome.failures) or _new_months(outcome)
        cells = outcome.universe, result, terminal.month(outcome.newest), news or "no change"
        lines.append(f"| {' | '.join(map(_escaped, cells))} |")
        for notice in outcome.news:
            episode = notice.episode
            emit_event(
                f"erse.alert.{notice.event}",
                resource={
                    "prefect.resource.id": f"erse.universe.{notice.universe}",
                    "erse.rule": episode.rule,
                    "erse.severity": episode.announced,
                },
                payload={
                    "subject": episode.subject,
                    "opened_as_of": str(episode.opened_as_of),
                    "message": episode.message,
                },
            )
    if run.undelivered:
        lines += ["", f"Messages that the next run will try again: {run.undelivered}."]
    create_markdown_artifact("\n".join(lines), key="erse-run", description="Summary of the run")


def _new_months(outcome: Outcome) -> str:
    return {0: "no new month", 1: "1 new month"}.get(outcome.new_months, f"{outcome.new_months} new months")


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|!&#~]", r"\\\g<0>", text.replace("\n", " "))

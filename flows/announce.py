"""What a run leaves in Prefect beside its tasks: its log, a summary, and an event for each change of an alert."""

import logging
import re
from contextlib import suppress

import httpx
from prefect.artifacts import create_markdown_artifact
from prefect.context import FlowRunContext, TaskRunContext
from prefect.events import emit_event
from prefect.logging.handlers import APILogHandler

from erse_engine.errors import ErseError, describe
from erse_engine.pipeline.run import Run
from erse_engine.pipeline.universe_result import UniverseResult

from . import terminal


class _ToPrefect(APILogHandler):
    def emit(self, record: logging.LogRecord) -> None:
        # A thread of our own, or a command after its flow, has no run to log to.
        if FlowRunContext.get() or TaskRunContext.get():
            super().emit(record)


def log_to_prefect() -> None:
    """The engine's lines go to the task or flow that is running."""
    engine = logging.getLogger("erse_engine")
    if not any(isinstance(handler, _ToPrefect) for handler in engine.handlers):
        engine.addHandler(_ToPrefect())
    logging.getLogger("prefect.task_runs").addFilter(_without_expected_tracebacks)


def _without_expected_tracebacks(record: logging.LogRecord) -> bool:
    if record.exc_info and isinstance(record.exc_info[1], ErseError | OSError):
        record.exc_info = None
    return True


def failure(error: Exception) -> None:
    _leave_artifact(_escaped(f"The run failed. {describe(error)}"))


def summary(run: Run) -> None:
    lines = [f"# Run {run.run_id}", "", "| Universe | Result | Newest month | Alerts |", "|---|---|---|---|"]
    for result in run.results.values():
        news = ", ".join(f"{notice.episode.rule} {notice.event}" for notice in result.news)
        outcome = " ".join(result.failures.values()) or new_months(result)
        cells = result.universe, outcome, terminal.month(result.newest), news or "no change"
        lines.append(f"| {' | '.join(map(_escaped, cells))} |")
        for notice in result.news:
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
        lines += ["", f"Messages that did not reach every target: {run.undelivered}."]
    _leave_artifact("\n".join(lines))


def _leave_artifact(text: str) -> None:
    """The run's result stands, even if Prefect is gone."""
    with suppress(httpx.HTTPError):
        create_markdown_artifact(text, key="erse-run", description="Summary of the run")


def new_months(result: UniverseResult) -> str:
    return {0: "no new month", 1: "1 new month"}.get(result.new_months, f"{result.new_months} new months")


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|!&#~]", r"\\\g<0>", text.replace("\n", " "))

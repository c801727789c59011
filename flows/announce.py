"""What a run leaves in Prefect beside its tasks: its log, a summary, and an event for each change of an alert."""

import logging
import re

from prefect.artifacts import create_markdown_artifact
from prefect.events import emit_event

from erse_engine.errors import ErseError, describe
from erse_engine.monitoring.notices import Notice
from erse_engine.pipeline.run import Run
from erse_engine.pipeline.universe_result import UniverseResult

from . import run_history, terminal


class _ToPrefect(logging.Handler):
    """Hands each line to Prefect's own handler, until that fails."""

    def __init__(self) -> None:
        super().__init__()
        self._is_sound = True
        self._handler: logging.Handler | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if not self._is_sound:
            return
        # The warning of a failure comes here too.
        self._is_sound = False
        with run_history.at_worst("Prefect's page lacks this run's log"):
            self._hand_on(record)
            self._is_sound = True

    def _hand_on(self, record: logging.LogRecord) -> None:
        from prefect.context import FlowRunContext, TaskRunContext
        from prefect.logging.handlers import APILogHandler

        # A thread of our own, or a command after its flow, has no run to log to.
        if FlowRunContext.get() or TaskRunContext.get():
            self._handler = self._handler or APILogHandler()
            self._handler.emit(record)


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
    if run.undelivered:
        lines += ["", f"Messages that did not reach every target: {run.undelivered}."]
    _emit_events([notice for result in run.results.values() for notice in result.news])
    _leave_artifact("\n".join(lines))


def _emit_events(news: list[Notice]) -> None:
    if not run_history.is_kept.get():
        return
    with run_history.at_worst("Prefect lacks the events of this run's alerts"):
        for notice in news:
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


def _leave_artifact(text: str) -> None:
    if not run_history.is_kept.get():
        return
    with run_history.at_worst("Prefect's page lacks this run's summary"):
        create_markdown_artifact(text, key="erse-run", description="Summary of the run")


def new_months(result: UniverseResult) -> str:
    return {0: "no new month", 1: "1 new month"}.get(result.new_months, f"{result.new_months} new months")


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|!&#~]", r"\\\g<0>", text.replace("\n", " "))

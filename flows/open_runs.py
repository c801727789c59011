"""Ending the flow runs that Prefect would show as running for ever, since their process did not say how they ended.

A process leaves a note in the home before its flow begins, and holds a lock until the flow has ended. The system frees
that lock only when the process dies, so a run that is slow, suspended or in another container is never taken for dead.
The note's name is also the flow run's version, by which Prefect finds the run however early it was killed.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from secrets import token_hex
from typing import TYPE_CHECKING

from filelock import FileLock

from erse_engine.config.home import Home
from erse_engine.store.files.lock import is_held
from erse_engine.version import engine_version

from . import run_history

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient

# A run that this server does not know may be on another one, so its note waits this long.
SECONDS_KEPT = 30 * 24 * 3600


class Note:
    """An empty one stands for a crash."""

    def __init__(self, file: Path) -> None:
        self.file, self.lock, self.flow_version = file, file.with_suffix(".lock"), file.stem

    def record_end(self, *, completed: bool) -> None:
        self.file.write_text("COMPLETED" if completed else "FAILED")

    def is_abandoned(self) -> bool:
        # In this order, since a run that ends removes its note before it frees the lock.
        return not is_held(self.lock) and self.file.exists()

    def remove(self) -> None:
        self.file.unlink(missing_ok=True)


@contextmanager
def noted(home: Home) -> Iterator[Note]:
    """The note stays if the block does not end normally."""
    note = Note(_folder(home) / f"{engine_version()}+{token_hex(6)}.note")
    note.file.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(note.lock):
            note.file.touch()
            yield note
            note.remove()
    finally:
        if not note.file.exists():
            note.lock.unlink(missing_ok=True)


def end_abandoned(home: Home) -> None:
    """On the server that Prefect is set to use."""
    from prefect.client.orchestration import get_client

    with run_history.at_worst("Prefect's page may show a killed run as running"):
        for note in filter(Note.is_abandoned, map(Note, _folder(home).glob("*.note"))):
            # Another process may be seeing to the same note.
            with suppress(FileNotFoundError), get_client(sync_client=True) as client:
                if _end_run(client, note) or time.time() - note.file.stat().st_mtime > SECONDS_KEPT:
                    note.remove()
                    note.lock.unlink(missing_ok=True)


def _end_run(client: "SyncPrefectClient", note: Note) -> bool:
    """Also its unfinished tasks. Gives whether the server knows the run."""
    from prefect.client.schemas import filters
    from prefect.client.schemas.objects import StateType
    from prefect.states import Completed, Crashed, Failed

    ending = {"COMPLETED": Completed, "FAILED": Failed}.get(note.file.read_text(), Crashed)
    message = "Its process ended without telling Prefect."
    of_note = filters.FlowRunFilter(flow_version=filters.FlowRunFilterFlowVersion(any_=[note.flow_version]))
    runs = client.read_flow_runs(flow_run_filter=of_note)
    under_way = filters.TaskRunFilterStateType(any_=[StateType.PENDING, StateType.RUNNING])
    unfinished = filters.TaskRunFilter(state=filters.TaskRunFilterState(type=under_way))
    for task in client.read_task_runs(flow_run_filter=of_note, task_run_filter=unfinished):
        client.set_task_run_state(task.id, ending(message=message), force=True)
    for run in runs:
        if not (run.state and run.state.is_final()):
            client.set_flow_run_state(run.id, ending(message=message), force=True)
    return bool(runs)


def _folder(home: Home) -> Path:
    return home.prefect / "open-runs"

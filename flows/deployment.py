"""A home's one deployment, and the flow that it runs."""

import logging
import socket
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from hashlib import sha256
from secrets import token_hex
from typing import Any
from uuid import UUID

from prefect import State, flow, runtime
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from erse_engine.atomic_files import write_atomically
from erse_engine.config.home import Home
from erse_engine.config.loading import salvage_settings
from erse_engine.config.settings import Settings
from erse_engine.errors import StoreError
from erse_engine.store.files.lock import run_lock
from erse_engine.supervision import failures

from . import open_runs, run_history
from .monthly import monthly_run

log = logging.getLogger("erse_engine.flows")


def _report_crash(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
    """For a process that died before it had a watchdog, or together with that."""
    settings, cause = salvage_settings(), f"A scheduled run crashed. {state.message}"
    log.error("%s", cause)
    # The watchdog reports under the lock too, so only one of the two sends a message.
    with suppress(StoreError, OSError), run_lock(Home(settings.home), 30, quiet=True):
        failures.report(Home(settings.home), settings.notify, cause, flow_run.start_time or datetime.now(UTC))


@flow(name=monthly_run.name, persist_result=False, on_crashed=[_report_crash])
def scheduled_run(universes: list[str] | None = None) -> State[Any]:
    """The monthly run of `erse serve`. It takes no settings, so whoever can start it can do no more than that."""
    with run_history.at_worst("Slots that were missed may each get a run of their own"):
        _drop_missed_slots()
    home = Home(salvage_settings().home)
    open_runs.end_abandoned(home)
    with ExitStack() as stack:
        # Prefect's runner marks a run that is killed, unless it is killed too.
        with run_history.at_worst("If this run is killed, Prefect's page may show it as running"):
            note = stack.enter_context(open_runs.noted(home))
            with get_client(sync_client=True) as client:
                client.update_flow_run(UUID(runtime.flow_run.id), flow_version=note.flow_version)
        return monthly_run.fn(universes)


def _drop_missed_slots() -> None:
    """One run catches up on all, so slots that passed during a long run or a sleep need none."""
    if deployment := runtime.deployment.id:
        with get_client(sync_client=True) as client:
            for missed in list(_overdue(client, UUID(deployment))):
                if missed.auto_scheduled:
                    client.delete_flow_run(missed.id)


def deploy(settings: Settings, universes: list[str], *, own_server: bool) -> Any:
    """Register the schedule in place of any earlier one of this home, with one run for now."""
    deployment: Any = scheduled_run.to_deployment(
        name=f"serve-{_identity(Home(settings.home))}",
        description=f"erse serve, for {settings.home}",
        schedules=[Cron(settings.cron, timezone=settings.timezone)],
        parameters={"universes": universes},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    identifier: UUID = deployment.apply()
    # Release 0.1.0 named it after the host. On the home's own server, any other of ours is such a one.
    former = f"serve-{sha256(f'{socket.gethostname()}:{settings.home}'.encode()).hexdigest()[:6]}"
    with get_client(sync_client=True) as client:
        for other in client.read_deployments(
            flow_filter=filters.FlowFilter(name=filters.FlowFilterName(any_=[scheduled_run.name]))
        ):
            if other.id != identifier and (
                other.name == former or (own_server and other.name.startswith("serve-"))
            ):
                client.delete_deployment(other.id)
        for missed in list(_overdue(client, identifier)):
            with suppress(ObjectNotFound):
                client.delete_flow_run(missed.id)
        # One run at once fills the history, or catches up on the time that we were down.
        client.create_flow_run_from_deployment(identifier)
    return deployment


def _identity(home: Home) -> str:
    """Several homes can share a server, and a home's host name and path can both change."""
    file = home.prefect / "deployment"
    if not file.exists():
        write_atomically(file, token_hex(4).encode())
    return file.read_text().strip()


def _overdue(client: SyncPrefectClient, deployment: UUID) -> Iterator[FlowRun]:
    wanted = filters.FlowRunFilter(
        deployment_id=filters.FlowRunFilterDeploymentId(any_=[deployment]),
        state=filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=[StateType.SCHEDULED])),
        expected_start_time=filters.FlowRunFilterExpectedStartTime(before_=datetime.now(UTC)),  # type: ignore[arg-type]
    )
    offset = 0
    while page := client.read_flow_runs(flow_run_filter=wanted, offset=offset):
        yield from page
        offset += len(page)

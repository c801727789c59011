"""Serving the monthly flow on a schedule."""

import logging
import socket
from hashlib import sha256
from zoneinfo import available_timezones

from erse_engine.config.home import Home
from erse_engine.config.settings import Settings
from erse_engine.errors import SettingsError, unknown_name
from erse_engine.sources.fetch import without_secrets

from .server import prefect_server

log = logging.getLogger("erse_engine.flows")


def serve(settings: Settings, universes: list[str], port: int) -> None:
    """Until SIGTERM or Ctrl-C. Each run is a process of its own, and reads the settings anew."""
    if settings.timezone not in available_timezones():
        raise unknown_name("time zone", settings.timezone, sorted(available_timezones()))
    with prefect_server(Home(settings.home).prefect, port) as url:
        from prefect import serve as serve_deployments
        from prefect.client.orchestration import get_client
        from prefect.client.schemas.schedules import CronSchedule
        from prefect.deployments.runner import RunnerDeployment
        from prefect.types.entrypoint import EntrypointType

        from .monthly import monthly_run

        try:
            schedule = CronSchedule(cron=settings.cron, timezone=settings.timezone)
        except ValueError:
            raise SettingsError(f"{settings.cron!r} is not a cron schedule, such as '0 6 * * *'.") from None
        # Several homes can share one server.
        place = sha256(f"{socket.gethostname()}:{settings.home}".encode()).hexdigest()[:6]
        deployment = RunnerDeployment.from_flow(
            monthly_run,
            name=f"serve-{place}",
            description=f"erse serve, for {settings.home}",
            schedules=[schedule],
            parameters={"universes": universes},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        with get_client(sync_client=True) as client:
            # One run at once fills the history, or catches up on the time that we were down.
            client.create_flow_run_from_deployment(deployment.apply())  # type: ignore[arg-type]
        log.info(
            "Serving on '%s' (%s), and once now. Prefect: %s",
            settings.cron,
            settings.timezone,
            without_secrets(url).removesuffix("/api"),
        )
        serve_deployments(deployment, pause_on_shutdown=False, print_starting_message=False, limit=1)
    log.info("Stopped.")

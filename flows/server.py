"""The Prefect server for a command: the one that the user has configured, or one of our own on loopback."""

import logging
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from erse_engine.errors import ErseError, SettingsError
from erse_engine.sources.fetch import without_secrets

log = logging.getLogger("erse_engine.flows")

STARTUP_SECONDS = 300


@contextmanager
def prefect_server(folder: Path | None = None, port: int | None = None) -> Iterator[str]:
    """Give the API's address. Our own server keeps its records in `folder`; without one it forgets them."""
    # The engine reports to the terminal itself. Prefect's own lines still reach its server.
    if not any(name.startswith("PREFECT_LOGGING") for name in os.environ):
        os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
    from prefect.settings import get_current_settings, temporary_settings

    current = get_current_settings()
    quiet = {}
    if "enable_orchestration_telemetry" not in current.cloud.model_fields_set:
        quiet["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "false"
    if current.api.url:
        with temporary_settings(quiet):  # type: ignore[arg-type]
            _require_answer(current.api.url)
            yield current.api.url
        return

    with own_server(folder, port) as url:
        # A proxy of the user's is no way to our own machine.
        for name in ("NO_PROXY", "no_proxy"):
            os.environ[name] = ",".join(
                filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"])
            )
        with temporary_settings(quiet | {"PREFECT_API_URL": url}):  # type: ignore[arg-type]
            try:
                yield url
            finally:
                flush_to_server()


def _require_answer(url: str) -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise ErseError(
                f"The Prefect server at {without_secrets(url)} does not answer ({type(error).__name__}). Start it, "
                "or unset PREFECT_API_URL, also in your Prefect profile, to run without one."
            )


def flush_to_server() -> None:
    """Prefect would do this at exit, when the server is gone, and print tracebacks."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)


@contextmanager
def own_server(folder: Path | None, port: int | None) -> Iterator[str]:
    port = _free_port(port)
    url = f"http://127.0.0.1:{port}/api"
    records = folder or Path(tempfile.mkdtemp(prefix="erse-prefect-"))
    records.mkdir(parents=True, exist_ok=True)
    environment = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false"} | {
        **os.environ,
        "PREFECT_HOME": str(records),
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{records / 'prefect.db'}",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": str(folder is not None),
        "PREFECT_SERVER_UI_API_URL": url,
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(records / "ui"),
    }
    for name in ("PREFECT_PROFILE", "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"):
        environment.pop(name, None)
    log.info("Starting a %s Prefect server on loopback.", "persistent" if folder else "temporary")
    server_log = records / "server.log"
    with server_log.open("wb") as output:
        process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "erse_flows.server_process",
                str(port),
                *([] if folder else [str(records)]),
            ],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            # Ctrl-C must not end the server before its client has reported.
            start_new_session=True,
        )
    try:
        # Loading the client takes a while too, so that goes on beside the server's start.
        import prefect.flow_engine  # noqa: F401

        _await_health(process, url, server_log)
        yield url
    finally:
        process.communicate()


def _await_health(process: subprocess.Popen[bytes], url: str, server_log: Path) -> None:
    deadline = time.monotonic() + STARTUP_SECONDS
    with httpx.Client(trust_env=False) as client:
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if client.get(f"{url}/health").is_success:
                    return
            time.sleep(0.1)
    raise ErseError(f"The Prefect server did not start. Its log is {server_log}.")


def _free_port(wanted: int | None) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", wanted or 0))
        except OSError as error:
            raise SettingsError(
                f"Port {wanted} cannot be used: {error.strerror}. Choose another with --port or, if a Prefect "
                "server is there, use it by setting PREFECT_API_URL."
            ) from None
        return int(probe.getsockname()[1])

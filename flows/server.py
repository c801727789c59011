"""The Prefect server for a command: the user's, that of a running `erse serve`, or one of our own on loopback."""

import gc
import logging
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPException
from importlib import import_module
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from filelock import FileLock

from erse_engine.config.home import Home
from erse_engine.deadline import within
from erse_engine.errors import ErseError, SettingsError, without_secrets
from erse_engine.store.files.lock import is_held

from . import open_runs, run_history
from .proxies import prepare_proxies
from .server_process import CANNOT_BUILD, SECONDS_TO_STOP
from .server_records import Records

log = logging.getLogger("erse_engine.flows")

STARTUP_SECONDS = 300
SECONDS_TO_ANSWER = 20
SECONDS_TO_FLUSH = 5

# Set if Prefect still has records that it cannot send, and so would not let the process end.
records_stuck = threading.Event()


class OwnServerFailed(ErseError):
    """The server that we started did not come up. A run can do without it."""


@dataclass(frozen=True)
class Server:
    """`process` is None if another program started it."""

    url: str
    process: "subprocess.Popen[bytes] | None" = None

    def fault(self) -> str | None:
        """Why it cannot be used, or None."""
        if self.process and self.process.poll() is not None:
            return f"its process ended with code {self.process.returncode}"
        from prefect.client.orchestration import get_client

        # Made here, since the settings that name the server belong to this thread.
        client = get_client(sync_client=True)

        def check() -> Exception | None:
            with client:
                return client.api_healthcheck()

        try:
            error = within(SECONDS_TO_ANSWER, check)
        except TimeoutError:
            return f"no answer within {SECONDS_TO_ANSWER} s"
        return type(error).__name__ if error else None


@contextmanager
def prefect_server(home: Home, port: int | None = None, preload: Sequence[str] = ()) -> Iterator[Server]:
    """With a `port` our own server is a lasting one. The modules to `preload` are imported while it starts."""
    prepare_proxies()
    # The engine reports to the terminal itself. Prefect's own lines still reach its server.
    if not any(name.startswith("PREFECT_LOGGING") for name in os.environ):
        os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
        os.environ.setdefault("PREFECT_INTERNAL_LOGGING_LEVEL", "CRITICAL")
    with ExitStack() as stack:
        url = _configured_url() or (None if port is not None else _url_of_serve(home))
        server = Server(url) if url else stack.enter_context(own_server(home.prefect, port, preload))
        from prefect.settings import temporary_settings

        stack.enter_context(temporary_settings(_client_settings(server.url)))  # type: ignore[arg-type]
        if url and (fault := server.fault()):
            raise ErseError(
                f"The Prefect server at {without_secrets(url)} does not answer ({fault}). Start it, or unset "
                "PREFECT_API_URL, also in your Prefect profile, to run without one."
            )
        stack.callback(flush_to_server)
        open_runs.end_abandoned(home)
        yield server


def _configured_url() -> str | None:
    """Prefect takes a second to say, which our own server could spend on starting. So ask only if it may have one."""
    if not _may_be_configured():
        return None
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def _may_be_configured() -> bool:
    if "prefect" in sys.modules or any(
        name in os.environ for name in ("PREFECT_API_URL", "PREFECT_PROFILES_PATH")
    ):
        return True
    profiles = os.path.expanduser(Path(os.environ.get("PREFECT_HOME") or "~/.prefect") / "profiles.toml")  # noqa: PTH111
    return any(Path(name).exists() for name in (profiles, ".env", "prefect.toml", "pyproject.toml"))


def _url_of_serve(home: Home) -> str | None:
    with suppress(OSError):
        if is_held(home.serve_lock) and _is_healthy(url := home.serve_url.read_text()):
            log.info(
                "Using the Prefect server of `erse serve`, at %s.", without_secrets(url).removesuffix("/api")
            )
            return url
    return None


def _client_settings(url: str) -> dict[str, str]:
    from prefect.settings import get_current_settings

    current, settings = get_current_settings(), {"PREFECT_API_URL": url}
    if "enable_orchestration_telemetry" not in current.cloud.model_fields_set:
        settings["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "false"
    # By default each call would wait a minute for a server that has died.
    if "max_retries" not in current.client.model_fields_set:
        settings["PREFECT_CLIENT_MAX_RETRIES"] = "2"
    if not current.api.url and (password := os.environ.get("PREFECT_SERVER_API_AUTH_STRING")):
        settings["PREFECT_API_AUTH_STRING"] = password
    return settings


def flush_to_server() -> None:
    """Prefect would do this at exit, when the server may be gone, and for as long as it takes."""
    is_flushed = False
    with run_history.at_worst("Prefect's page may lack this run's last tasks and log lines"):
        # Private: Prefect's own way to flush covers only the log, and does not say whether it succeeded.
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker

        drains = [worker.drain_all(timeout=SECONDS_TO_FLUSH) for worker in (APILogWorker, EventsWorker)]
        is_flushed = not any(drain.not_done for drain in drains)  # type: ignore[union-attr]
    if not is_flushed:
        records_stuck.set()


@contextmanager
def own_server(folder: Path, port: int | None, preload: Sequence[str] = ()) -> Iterator[Server]:
    """Its records are in `folder`. Without a `port` it lasts for one command, and has no pages."""
    lasting, port, records = port is not None, _free_port(port), Records(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        # Two servers can share the records, but not migrate them at once.
        with FileLock(folder / "start.lock", timeout=STARTUP_SECONDS):
            records.tidy()
            log.info("Starting a Prefect server on loopback.")
            server = stack.enter_context(_started(records, port, lasting))
            _import(["prefect.flow_engine", *preload])
            if not _comes_up(server) and _may_be_due_to_records(server):
                records.discard("the server did not start on them")
                server = stack.enter_context(_started(records, port, lasting))
            if not _comes_up(server):
                raise OwnServerFailed(f"the Prefect server did not start; see {folder / 'server.log'}")
            records.mark_up_to_date()
        yield server


@contextmanager
def _started(records: Records, port: int, lasting: bool) -> Iterator[Server]:
    url, folder = f"http://127.0.0.1:{port}/api", records.file.parent
    defaults = {
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_EVENTS_RETENTION_PERIOD": "P90D",
        "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs" if lasting else "orphans",
    }
    environment = defaults | {
        **os.environ,
        "PREFECT_HOME": str(folder),
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{records.file}",
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(not records.up_to_date),
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": str(lasting),
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": url.removesuffix("/api"),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(folder / "ui"),
    }
    for name in (
        "PREFECT_PROFILE",
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL",
        "PREFECT_INTERNAL_LOGGING_LEVEL",
    ):
        environment.pop(name, None)
    with (folder / "server.log").open("wb") as output:
        process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "erse_flows.server_process",
                str(port),
                *(["lasting"] if lasting else []),
            ],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            # Ctrl-C must not end the server before its client has reported.
            start_new_session=True,
        )
    try:
        yield Server(url, process)
    finally:
        try:
            process.communicate(timeout=SECONDS_TO_STOP + 1)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _import(modules: Sequence[str]) -> None:
    # Imports make millions of objects and no garbage.
    gc.disable()
    try:
        for module in modules:
            # This only saves time. What is really needed fails where it is imported.
            with suppress(ImportError):
                import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def _comes_up(server: Server) -> bool:
    assert server.process
    deadline = time.monotonic() + STARTUP_SECONDS
    while server.process.poll() is None and time.monotonic() < deadline:
        if _is_healthy(server.url):
            return True
        time.sleep(0.05)
    server.process.kill()
    return False


def _may_be_due_to_records(failed: Server) -> bool:
    assert failed.process
    return failed.process.poll() != CANNOT_BUILD


def _is_healthy(url: str) -> bool:
    with (
        suppress(OSError, HTTPException),
        build_opener(ProxyHandler({})).open(f"{url}/health", timeout=SECONDS_TO_ANSWER),
    ):
        return True
    return False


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

"""`erse serve`: running the monthly flow on a schedule, for as long as that can be done."""

import contextvars
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import NoReturn

import psutil
from filelock import FileLock, Timeout

from erse_engine.config.home import Home
from erse_engine.config.settings import Settings
from erse_engine.errors import AlreadyServed, without_secrets
from erse_engine.supervision import failures, logbook
from erse_engine.supervision.missed_runs import check_schedule

from .server import Server, prefect_server

log = logging.getLogger("erse_engine.flows")

SECONDS_TO_STOP = 13
SECONDS_BETWEEN_CHECKS = 2
# Another's server may be restarting. Our own is given up as soon as its process has ended.
SECONDS_WITHOUT_SERVER = 30


@contextmanager
def _only_one(home: Home) -> Iterator[None]:
    home.root.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(home.serve_lock).acquire(timeout=1)
    except Timeout:
        raise AlreadyServed(f"Another `erse serve` is running for {home.root}.") from None
    with held:
        home.serve_url.unlink(missing_ok=True)
        yield


def serve(settings: Settings, universes: list[str], port: int) -> None:
    """Until SIGTERM or Ctrl-C. Each run is a process of its own, and reads the settings anew."""
    home = Home(settings.home)
    check_schedule(settings.cron, settings.timezone)
    with _ending_promptly() as stopping, _only_one(home), prefect_server(home, port) as server:
        from prefect import serve as serve_deployments

        from .deployment import deploy

        deployment = deploy(settings, universes, own_server=server.process is not None)
        if server.process:
            home.serve_url.write_text(server.url)
        with logbook.editing(home) as book:
            book.served = logbook.Schedule(
                cron=settings.cron, timezone=settings.timezone, since=datetime.now(UTC)
            )
        shown = without_secrets(server.url).removesuffix("/api")
        log.info("Serving on '%s' (%s), and once now. Prefect: %s", settings.cron, settings.timezone, shown)
        watching = (_watch_server, server, settings, stopping)
        threading.Thread(target=contextvars.copy_context().run, args=watching, daemon=True).start()
        try:
            serve_deployments(deployment, pause_on_shutdown=False, print_starting_message=False, limit=1)
        finally:
            stopping.set()
    log.info("Stopped.")


def _watch_server(server: Server, settings: Settings, stopping: threading.Event) -> None:
    """Prefect's runner would go on for minutes without its server, and say nothing."""
    last_answer = time.monotonic()
    while not stopping.wait(SECONDS_BETWEEN_CHECKS):
        if (fault := server.fault()) is None:
            last_answer = time.monotonic()
            continue
        gone = server.process is not None and server.process.poll() is not None
        if (gone or time.monotonic() > last_answer + SECONDS_WITHOUT_SERVER) and not stopping.is_set():
            cause = f"`erse serve` has ended, because its Prefect server is gone ({fault}). Start it again."
            log.error("%s", cause)
            failures.report(Home(settings.home), settings.notify, cause)
            _end_now(1)


@contextmanager
def _ending_promptly() -> Iterator[threading.Event]:
    """After SIGTERM the process ends in time, whoever handles the signal and whatever they wait for."""
    stopping, (listening, signalled) = threading.Event(), socket.socketpair()

    def count_down() -> None:
        while listening.recv(1) not in (bytes([signal.SIGTERM]), bytes([signal.SIGINT])):
            pass
        stopping.set()
        time.sleep(SECONDS_TO_STOP)
        log.info("Stopped.")
        _end_now(0)

    signalled.setblocking(False)
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(0)), signal.set_wakeup_fd(signalled.fileno())
    threading.Thread(target=count_down, daemon=True).start()
    try:
        yield stopping
    finally:
        signal.signal(signal.SIGTERM, previous[0])
        signal.set_wakeup_fd(previous[1])


def _end_now(code: int) -> NoReturn:
    """A run that is killed here loses only its work in progress, and its watchdog is no child of ours."""
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            child.kill()
    os._exit(code)

"""`erse serve`: running the monthly flow on a schedule, for as long as that can be done."""

import contextvars
import logging
import os
import signal
import socket
import subprocess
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
from erse_engine.supervision.missed_runs import check_schedule, next_slot

from . import run_history
from .flow_call import refuse_wrong_set_up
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
    with _ending_promptly() as stopping, _only_one(home):
        try:
            _serve_with_prefect(settings, universes, port, stopping)
        except Exception as error:
            if stopping.is_set():
                raise
            refuse_wrong_set_up(error)
            log.warning(
                "`erse serve` keeps its schedule without Prefect, and has no pages (%s).",
                run_history.cause_of(error),
            )
            _serve_plainly(settings, universes, stopping)
    log.info("Stopped.")


def _serve_with_prefect(
    settings: Settings, universes: list[str], port: int, stopping: threading.Event
) -> None:
    home = Home(settings.home)
    with prefect_server(home, port) as server:
        from prefect import serve as serve_deployments

        from .deployment import deploy

        deployment = deploy(settings, universes, own_server=server.process is not None)
        if server.process:
            home.serve_url.write_text(server.url)
        _begin_schedule(settings, prefect=without_secrets(server.url).removesuffix("/api"))
        with _watching(server, settings, stopping):
            serve_deployments(deployment, pause_on_shutdown=False, print_starting_message=False, limit=1)


def _serve_plainly(settings: Settings, universes: list[str], stopping: threading.Event) -> None:
    """Start `erse run` now and at each slot, as cron would. It reports its own failures."""
    Home(settings.home).serve_url.unlink(missing_ok=True)
    _begin_schedule(settings, prefect="none")
    command = [sys.executable, "-P", "-c", f"from {__package__}.cli import program; program()", "run"]
    command += [f"--universe={name}" for name in universes]
    while not stopping.is_set():
        _run_unattended(command)
        slot = next_slot(settings.cron, settings.timezone, datetime.now(UTC))
        # By the clock, since a single long wait would not count the time that the machine sleeps.
        while datetime.now(UTC) < slot and not stopping.wait(SECONDS_BETWEEN_CHECKS):
            pass


def _run_unattended(command: list[str]) -> None:
    """Its log comes through a pipe. At a terminal it would take wrong settings for a slip, and tell nobody."""
    nothing = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=subprocess.PIPE) as run:
        try:
            for line in run.stderr or ():
                with suppress(OSError):
                    os.write(sys.stderr.fileno(), line)
        except BaseException:
            # As that of SIGTERM. The run's watchdog reports the kill.
            run.kill()
            raise


def _begin_schedule(settings: Settings, prefect: str) -> None:
    with logbook.editing(Home(settings.home)) as book:
        book.served = logbook.Schedule(
            cron=settings.cron, timezone=settings.timezone, since=datetime.now(UTC)
        )
    log.info("Serving on '%s' (%s), and once now. Prefect: %s", settings.cron, settings.timezone, prefect)


@contextmanager
def _watching(server: Server, settings: Settings, stopping: threading.Event) -> Iterator[None]:
    done = threading.Event()
    arguments = (_watch_server, server, settings, stopping, done)
    threading.Thread(target=contextvars.copy_context().run, args=arguments, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _watch_server(
    server: Server, settings: Settings, stopping: threading.Event, done: threading.Event
) -> None:
    """Prefect's runner would go on for minutes without its server, and say nothing."""
    last_answer = time.monotonic()
    while not (done.wait(SECONDS_BETWEEN_CHECKS) or stopping.is_set()):
        if (fault := server.fault()) is None:
            last_answer = time.monotonic()
            continue
        gone = server.process is not None and server.process.poll() is not None
        is_wanted = not (done.is_set() or stopping.is_set())
        if is_wanted and (gone or time.monotonic() > last_answer + SECONDS_WITHOUT_SERVER):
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

"""A small process that outlives a run, to end one that hangs or ignores SIGTERM, and to report one that dies.

It listens on its standard input. The run's signal handler writes there too, from C, so a signal is
heard even while a solver keeps Python from handling it.
"""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from erse_engine.config.settings import Settings

SECONDS_TO_STOP = 8
# No signal has this number.
_DONE = 0


@contextmanager
def watched(settings: "Settings | None") -> Iterator[None]:
    """Without `settings` there is neither a time limit nor a report."""
    orders: dict[str, Any] = {"pid": os.getpid()}
    if settings:
        addresses = [address.get_secret_value() for address in settings.notify]
        orders |= {"home": str(settings.home), "notify": addresses, "seconds": settings.run_timeout}
    # A session of its own, so that it survives a signal to the run's whole group.
    watchdog = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,
    )
    assert watchdog.stdin
    with watchdog.stdin as pipe:
        pipe.write(f"{json.dumps(orders)}\n".encode())
        try:
            with _signals_written_to(pipe.fileno()):
                yield
        except BaseException as error:
            if has_witness(error):
                _dismiss(watchdog)
            raise
        _dismiss(watchdog)


def has_witness(error: BaseException) -> bool:
    """An error is reported where it is caught, and Ctrl-C is seen by whoever pressed it. The rest is a kill."""
    return isinstance(error, Exception) or (isinstance(error, KeyboardInterrupt) and at_terminal())


def at_terminal() -> bool:
    return any(map(os.isatty, range(3)))


def _dismiss(watchdog: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError):
        watchdog.communicate(bytes([_DONE]))


@contextmanager
def _signals_written_to(descriptor: int) -> Iterator[None]:
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    os.set_blocking(descriptor, False)
    previous = signal.set_wakeup_fd(descriptor)
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)


def _watch(pid: int, seconds: float | None) -> str | None:
    """How the run was ended, or None if it ended by itself."""
    heard: queue.Queue[int | None] = queue.Queue()

    def listen() -> None:
        while byte := os.read(0, 1):
            heard.put(byte[0])
        heard.put(None)

    threading.Thread(target=listen, daemon=True).start()
    how, stopping = "was killed, or stopped by a signal,", False
    deadline = time.monotonic() + (seconds or threading.TIMEOUT_MAX / 2)
    while True:
        try:
            news = heard.get(timeout=max(deadline - time.monotonic(), 0))
        except queue.Empty:
            if not stopping:
                how = f"took longer than run_timeout ({seconds:g} s), and was stopped"
            os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM) if stopping else signal.SIGTERM)
            stopping, deadline = True, time.monotonic() + SECONDS_TO_STOP
            continue
        if news in (None, _DONE):
            return how if news is None else None
        if news == signal.SIGTERM and not stopping:
            how, stopping, deadline = "was stopped by SIGTERM", True, time.monotonic() + SECONDS_TO_STOP


def _main() -> None:
    # Unbuffered, so that nothing after the first line is read ahead.
    orders = json.loads(os.fdopen(0, "rb", buffering=0, closefd=False).readline() or "{}")
    how = orders and _watch(orders["pid"], orders.get("seconds"))
    if not (how and "home" in orders):
        return
    with suppress(OSError):
        print(f"Error: The run {how} before it ended.", file=sys.stderr, flush=True)
    # Whoever reads the run's output must not have to wait for the message to be delivered.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)

    from pydantic import SecretStr

    from erse_engine.config.home import Home
    from erse_engine.pipeline.failures import report_kill

    report_kill(Home(Path(orders["home"])), [SecretStr(address) for address in orders["notify"]], how)


if __name__ == "__main__":
    _main()

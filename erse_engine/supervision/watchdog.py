"""Starting and dismissing a run's watchdog: a small process that outlives the run, and is in `watchdog_process`."""

import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from erse_engine.config.settings import Settings

SECONDS_TO_STOP = 8
# What a run sends its watchdog when it has ended by itself. No signal has this number.
DONE = 0


@contextmanager
def watched(settings: "Settings | None") -> Iterator[None]:
    """Without `settings` there is neither a time limit nor a report."""
    orders: dict[str, Any] = {"pid": os.getpid()}
    if settings:
        addresses = [address.get_secret_value() for address in settings.notify]
        orders |= {"home": str(settings.home), "notify": addresses, "seconds": settings.run_timeout}
    # A session of its own, so that it survives a signal to the run's whole group.
    watchdog = subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.watchdog_process"],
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
        watchdog.communicate(bytes([DONE]))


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

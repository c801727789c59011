"""The home's lock, which admits one writer at a time. The system frees it when its process dies."""

import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from erse_engine.config.home import Home
from erse_engine.errors import StoreError

log = logging.getLogger(__name__)


@contextmanager
def run_lock(home: Home, timeout: float, *, quiet: bool = False) -> Iterator[None]:
    """Wait up to `timeout` seconds. A thread that holds the lock can take it again."""
    home.root.mkdir(parents=True, exist_ok=True)
    lock = FileLock(home.lock, is_singleton=True)
    note = home.lock.with_suffix(".holder")

    def holder() -> str:
        with suppress(OSError):
            return note.read_text("utf-8")
        return "another process"

    try:
        lock.acquire(timeout=min(timeout, 0.5))
    except Timeout:
        if timeout and not quiet:
            log.warning("%s is locked by %s. Waiting up to %g s.", home.root, holder(), timeout)
        try:
            lock.acquire(timeout=timeout)
        except Timeout:
            raise StoreError(f"{home.root} is locked by {holder()}. Try again when it has ended.") from None
    try:
        # A full disk must fail the run later, where it can still be reported.
        with suppress(OSError):
            since = datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
            note.write_text(f"process {os.getpid()} on {socket.gethostname()}, since {since}", "utf-8")
        yield
    finally:
        lock.release()


def is_held(path: Path) -> bool:
    """Whether some process has this lock. It needs no right to write."""
    if not path.exists():
        return False
    try:
        if sys.platform == "win32":
            with FileLock(path, timeout=0):
                return False
        import fcntl

        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return False
    except FileNotFoundError:
        return False
    except OSError:
        return True

"""Waiting for something outside, for no longer than a stated time.

A socket's time-out counts silence only, so a peer that sends a byte a second never trips it.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from time import monotonic
from typing import Any, TypeVar

Result = TypeVar("Result")

SECONDS_TO_STOP = 5
_SECONDS_BETWEEN_INTERRUPTS = 0.5


def within(
    seconds: float, work: Callable[[], Result], interrupt: Callable[[], object] | None = None
) -> Result:
    """Raises `TimeoutError`, and leaves `work` behind on a thread that does not keep the process alive.

    With an `interrupt`, unfinished work first gets `SECONDS_TO_STOP` to end, also after Ctrl-C.
    """
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    try:
        return future.result(max(seconds, 0))
    finally:
        if interrupt:
            _stop(future, interrupt)


def _stop(future: Future[Any], interrupt: Callable[[], object]) -> None:
    """Interrupts repeatedly, since an interrupt that comes between two steps of the work is lost."""
    end = monotonic() + SECONDS_TO_STOP
    while not future.done() and monotonic() < end:
        # A failed interrupt must not hide why the work is being stopped.
        with suppress(Exception):
            within(end - monotonic(), interrupt)
        wait([future], _SECONDS_BETWEEN_INTERRUPTS)

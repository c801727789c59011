"""Spreading jobs over workers, with results in order and only a few in memory."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from erse_engine.errors import ErseError
from erse_engine.version import engine_version

Job = TypeVar("Job")
Result = TypeVar("Result")

# Beyond this the interpreter's lock and the single writer leave further threads idle.
MAX_THREADS = 4
MAX_PROCESSES = 16

# Told what is being worked on, how much is done, and of how much.
Progress = Callable[[str, int, int], None]


class ParallelMap(Protocol):
    """Like `map`. The function and the jobs must be picklable, since a cluster may run them."""

    def __call__(self, function: Callable[[Job], Result], jobs: Iterable[Job], /) -> Iterator[Result]: ...


def on_threads(function: Callable[[Job], Result], jobs: Iterable[Job], /) -> Iterator[Result]:
    """At these sizes whole months in parallel beat BLAS's threads, and give the same bits on any core count."""
    threads = min(_cores(), MAX_THREADS)
    with threadpool_limits(1, user_api="blas"):
        pool = ThreadPoolExecutor(threads)
        try:
            yield from in_order(lambda job: pool.submit(function, job), jobs, ahead=threads)
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def on_processes() -> Iterator[ParallelMap]:
    """Slower to start than threads, but free of the interpreter's lock. It suits jobs with small results."""
    workers = min(_cores(), MAX_PROCESSES)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)

    def parallel_map(function: Callable[[Job], Result], jobs: Iterable[Job], /) -> Iterator[Result]:
        return in_order(
            lambda job: pool.submit(on_one_thread, function, job, engine_version()), jobs, ahead=2 * workers
        )

    try:
        yield parallel_map
    finally:
        pool.shutdown(cancel_futures=True)


def on_one_thread(function: Callable[[Job], Result], job: Job, expected_version: str) -> Result:
    """What a worker in another process runs."""
    if engine_version() != expected_version:
        raise ErseError(f"A worker has erse-engine {engine_version()}, and this run {expected_version}.")
    # Left in place, since the limit is the whole process's and the worker's other threads rely on it.
    threadpool_limits(1, user_api="blas")
    return function(job)


def in_order(submit: Callable[[Job], Any], jobs: Iterable[Job], ahead: int) -> Iterator[Any]:
    """The results of the futures that `submit` gives, with at most `ahead` more of them under way."""
    futures: deque[Any] = deque()
    for job in jobs:
        futures.append(submit(job))
        if len(futures) > ahead:
            yield futures.popleft().result()
    while futures:
        yield futures.popleft().result()


def no_progress(_label: str, _done: int, _total: int) -> None:
    return None


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker() -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it even if that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()

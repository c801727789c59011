"""Spreading jobs over workers, with results in order and only a few in memory."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from erse_engine.errors import ErseError

Job = TypeVar("Job")
Result = TypeVar("Result")

# Beyond this the interpreter's lock and the single writer leave further threads idle.
MAX_THREADS = 4

# Told what is being worked on, how much is done, and of how much.
Progress = Callable[[str, int, int], None]


class Spread(Protocol):
    """Like `map`. The function and the jobs must be picklable, since a cluster may run them."""

    def __call__(self, function: Callable[[Job], Result], jobs: Iterable[Job], /) -> Iterator[Result]: ...


def on_threads(function: Callable[[Job], Result], jobs: Iterable[Job], /) -> Iterator[Result]:
    """At these sizes whole months in parallel beat BLAS's threads, and give the same bits on any core count."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(cores, MAX_THREADS)
    with threadpool_limits(1, user_api="blas"):
        pool = ThreadPoolExecutor(threads)
        try:
            yield from in_order(lambda job: pool.submit(function, job), jobs, ahead=threads)
        finally:
            pool.shutdown(cancel_futures=True)


def on_one_thread(function: Callable[[Job], Result], job: Job, engine_version: str) -> Result:
    """What a cluster's worker runs."""
    if version("erse-engine") != engine_version:
        raise ErseError(f"A worker has erse-engine {version('erse-engine')}, and this run {engine_version}.")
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

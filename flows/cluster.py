"""Spreading blocks of months and study draws over a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from erse_engine.errors import ErseError, SettingsError, without_secrets
from erse_engine.parallel import Job, ParallelMap, Result, in_order, on_one_thread
from erse_engine.version import engine_version

WAIT_FOR_WORKERS_SECONDS = 120


@contextmanager
def on_dask(dask_address: str) -> Iterator[ParallelMap]:
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise SettingsError("ERSE_DASK_ADDRESS needs the dask extra: install erse-engine[dask].") from None

    with DaskTaskRunner(address=dask_address) as runner:
        try:
            client: Any = runner.client
        except (OSError, ValueError):
            raise ErseError(f"No Dask scheduler answers at {without_secrets(dask_address)}.") from None

        def parallel_map(function: Callable[[Job], Result], jobs: Iterable[Job], /) -> Iterator[Result]:
            # Plain functions, not Prefect tasks: a worker then needs no way to the Prefect server.
            def submit(job: Job) -> _Watched:
                return _Watched(
                    client, client.submit(on_one_thread, function, job, engine_version(), pure=False)
                )

            return in_order(submit, jobs, ahead=max(1, sum(client.nthreads().values())))

        yield parallel_map


class _Watched:
    """A Dask future that does not wait for ever when no worker is left."""

    def __init__(self, client: Any, future: Any) -> None:
        self._client, self._future = client, future

    def result(self) -> Any:
        while True:
            try:
                return self._future.result(timeout=WAIT_FOR_WORKERS_SECONDS)
            except TimeoutError:
                if not self._client.nthreads():
                    raise ErseError("The Dask cluster has no workers.") from None

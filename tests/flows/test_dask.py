import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import Client

from erse_engine.parallel import in_order
from support.project import Project, assert_same_results
from support.servers import free_port, wait_for
from support.synthetic import frame

SCRIPT = Path(__file__).parents[2] / "deploy" / "dask-cluster.sh"


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two worker processes, started as deploy/ says, in a folder with none of the project's files."""
    port, folder = free_port(), tmp_path_factory.mktemp("cluster")
    address = f"tcp://127.0.0.1:{port}"
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with (folder / "log").open("w") as log:
        parts = [
            subprocess.Popen(
                [SCRIPT, *map(str, arguments)], cwd=folder, env=environment, stdout=log, stderr=log
            )
            for arguments in (["scheduler", "127.0.0.1", port], ["worker", address, 2])
        ]
    try:
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield address, client
    finally:
        for part in parts:
            for process in [*psutil.Process(part.pid).children(recursive=True), part]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            part.wait()


@pytest.mark.long
@pytest.mark.usefixtures("prefect_api")
def test_a_cluster_gives_the_rows_of_a_local_run_even_when_a_worker_is_killed(cluster, tmp_path):
    address, client = cluster
    local, spread = Project(tmp_path / "local"), Project(tmp_path / "spread")
    for project in (local, spread):
        project.configure(top='estimators = ["erse", "erse-adaptive", "linm"]')
        project.release(frame(390, 8, start="1980-01"))
    local.run()

    pids = client.run(os.getpid)
    run = spread.start("run", ERSE_DASK_ADDRESS=address)
    busy = wait_for(
        lambda: run.poll() is not None or [worker for worker, tasks in client.processing().items() if tasks]
    )
    os.kill(pids[busy[0]], signal.SIGKILL)
    _, errors = run.communicate(timeout=300)
    assert run.returncode == 0, errors
    assert_same_results(spread.results(), local.results())
    loaded = client.run(lambda: {"duckdb", "erse_engine.universes.batches"} & set(sys.modules))
    assert set().union(*loaded.values()) == {"erse_engine.universes.batches"}

    study = "study", "subsets", "-u", "u", "--assets", 4, "--draws", 3, "--estimator", "qis", "--out", "out"
    spread.command(*study, ERSE_DASK_ADDRESS=address)
    assert any(client.run(lambda: "erse_engine.studies.lab" in sys.modules).values())
    local.command(*study)
    pd.testing.assert_frame_equal(
        *(pd.read_csv(project.folder / "out" / "subset_draws.csv") for project in (spread, local))
    )


def test_only_a_few_results_are_ever_under_way():
    submitted = []

    class Future(int):
        def result(self):
            return int(self)

    def submit(job):
        submitted.append(job)
        return Future(job)

    assert [(result, len(submitted)) for result in in_order(submit, range(5), ahead=2)] == [
        (0, 3),
        (1, 4),
        (2, 5),
        (3, 5),
        (4, 5),
    ]

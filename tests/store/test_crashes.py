"""Whenever a run dies, the database opens, holds whole months, and the next run makes it right."""

import json
import resource
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import duckdb
import pytest

from support.processes import children_of, has_ended, mounted
from support.project import ERSE, Project, assert_same_results
from support.servers import http_server, wait_for
from support.synthetic import frame

pytestmark = pytest.mark.long

MANDATE = '[mandates.core]\nuniverse = "u"\nlong_only = true'
ESTIMATORS = 'estimators = ["erse", "qis"]'
OLD, NEW = frame(40)[:30], frame(40) + 1e-4

# The kind of moment, how far through those of its kind, and the signal's delay in seconds.
FIRST_RUN = [("migration", 0, 0), ("migration", 0.1, 0.005), ("migration", 0.6, 0), ("migration", 1, 0.002)]
FIRST_RUN += [
    ("file", 0, 0),
    ("file", 0.2, 0.001),
    ("write", 0, 0),
    ("write", 0.3, 0),
    ("commit", 0.4, 0.001),
]
LATER_RUN = [("write", share, 0) for share in (0.1, 0.3, 0.45, 0.7, 1)]
LATER_RUN += [("commit", share, 0.002) for share in (0.3, 0.4, 0.65)]
LATER_RUN += [("file", share, 0) for share in (0, 0.3, 0.6, 0.8, 1)]


def set_up(folder, returns):
    project = Project(folder)
    project.configure(MANDATE, top=ESTIMATORS)
    project.release(returns)
    return project


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """For a first and a later run: the folder before it, its moments, and its results."""
    project, stages = set_up(tmp_path_factory.mktemp("undisturbed"), OLD), {}
    for stage, returns in (("first", OLD), ("later", NEW)):
        project.release(returns)
        before = shutil.copytree(project.folder, tmp_path_factory.mktemp(stage) / "before")
        stages[stage] = (
            before,
            json.loads(project.doomed_run(0).stdout),
            project.results(),
            files_of(project),
        )
    return stages


def files_of(project):
    names = sorted(str(path.relative_to(project.home)) for path in project.home.rglob("*") if path.is_file())
    return names, (project.home / "targets" / "core.csv").read_text()


def assert_whole_months(project):
    for file in (project.database, project.home / "private" / "erse.duckdb"):
        if file.exists():
            with duckdb.connect(file, read_only=True) as client:
                counts = [
                    client.sql(f"SELECT count(*) FROM {view}").fetchone()[0]
                    for view in ("diagnostics", "estimates", "weights", "covariances")
                ]
            assert counts[0] in (0, 7, 17)
            assert counts[1:] == [2 * counts[0], 2 * 6 * counts[0], 2 * 36 * counts[0]]


@pytest.mark.parametrize(
    ("stage", "kind", "share", "delay"),
    [("first", *m) for m in FIRST_RUN] + [("later", *m) for m in LATER_RUN],
)
def test_sigkill_loses_nothing(undisturbed, project, stage, kind, share, delay):
    before, moments, results, files = undisturbed[stage]
    shutil.copytree(before, project.folder, dirs_exist_ok=True)
    of_kind = [number for number, name in enumerate(moments, 1) if name == kind]
    assert project.doomed_run(of_kind[round(share * (len(of_kind) - 1))], delay).returncode == -signal.SIGKILL
    assert_whole_months(project)
    project.run(pages=True)
    assert_same_results(project.results(), results)
    assert files_of(project) == files
    assert {status for (status,) in project.rows("SELECT status FROM runs")} <= {"ok", "interrupted"}


@pytest.fixture
def small_disk(project):
    """The home, on a file system of its own that can be filled."""
    project.home.mkdir()
    with mounted(project.home, "-t", "tmpfs", "-o", "size=64m", "tmpfs"):
        yield


@pytest.mark.usefixtures("small_disk", "prefect_api")
@pytest.mark.parametrize("kilobytes_free", [0, 300, 4000])
def test_a_full_disk_loses_nothing_and_is_reported(undisturbed, project, kilobytes_free):
    before, _, results, _ = undisturbed["later"]
    shutil.copytree(before, project.folder, dirs_exist_ok=True)
    filler = project.home / "filler"
    filler.write_bytes(b"x" * (shutil.disk_usage(project.home).free - 1024 * kilobytes_free))
    with http_server(lambda _: (200, {}, b"")) as hook:
        _, errors = project.command("run", code=1, ERSE_NOTIFY=f"json://{hook.address}")
    assert "No space left on device" in errors
    assert "failed_run" in json.loads(hook.requests[-1].body)["title"]
    assert_whole_months(project)
    filler.unlink()
    project.run()
    views = set(results) - {"alerts"}
    assert_same_results(project.results(views), {view: results[view] for view in views})
    assert project.open_alerts() == []


@pytest.mark.usefixtures("prefect_api")
def test_a_limit_on_file_size_loses_nothing(undisturbed, project):
    """A full disk for those who may not mount one."""
    before, _, results, _ = undisturbed["later"]
    shutil.copytree(before, project.folder, dirs_exist_ok=True)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    ended = subprocess.run(
        [ERSE, "run"], cwd=project.folder, preexec_fn=limit, capture_output=True, text=True
    )
    assert (ended.returncode, "File too large" in ended.stderr, "Traceback" in ended.stderr) == (
        1,
        True,
        False,
    )
    assert_whole_months(project)
    project.run()
    assert_same_results(
        project.results(["estimates", "weights"]), {view: results[view] for view in ("estimates", "weights")}
    )


def test_a_runs_own_prefect_server_does_not_outlive_it_and_leaves_nothing_behind(tmp_path):
    run = set_up(tmp_path, OLD).start("run")
    (server,) = wait_for(lambda: children_of(run.pid, "erse_flows.server_process"))
    run.kill()
    run.communicate()
    wait_for(lambda: has_ended(server))
    assert list(Path(tempfile.gettempdir()).iterdir()) == []

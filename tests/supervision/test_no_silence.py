"""Whatever stops a run shows in the status and sends one message, and the next sound run makes it right."""

import os
import shutil
import signal
import threading
import time
from contextlib import ExitStack, contextmanager

import psutil
import pytest

from erse_engine.store.files import integrity
from support.processes import children_of, has_ended, mounted
from support.project import Project, assert_same_results
from support.servers import dripping_server, free_port, http_server, wait_for, webhook
from support.synthetic import frame

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("prefect_api")]

MANDATE = '[mandates.core]\nuniverse = "u"\nlong_only = true\n'
TOP = 'estimators = ["erse"]'
RESULTS = ["estimates", "weights", "covariances", "targets"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """A folder whose next run adds two months, and its results before and after that."""
    project = Project(tmp_path_factory.mktemp("undisturbed"))
    project.configure(MANDATE, top=TOP)
    project.release(frame(30))
    project.run(through="2002-04")
    folder, before = (
        shutil.copytree(project.folder, tmp_path_factory.mktemp("before") / "copy"),
        project.results(RESULTS),
    )
    project.run()
    return folder, before, project.results(RESULTS)


@pytest.fixture
def stored(undisturbed, project):
    shutil.copytree(undisturbed[0], project.folder, dirs_exist_ok=True)
    os.chdir(project.folder)
    return project


@contextmanager
def stuck_in_fetch(project, **variables):
    """A run that has got as far as its download, and stays there."""
    go_on = threading.Event()
    with http_server(lambda _: go_on.wait(120)) as library:
        run = project.start(
            "run", "--source", f"http://{library.address}", ERSE_FETCH_TIMEOUT="120", **variables
        )
        wait_for(lambda: library.requests)
        try:
            yield run
        finally:
            go_on.set()


# Each fault makes runs fail, twice where that shows something, and is mended when its block ends.


@contextmanager
def kill(project):
    for _ in range(2):
        with stuck_in_fetch(project) as run:
            (watchdog,) = children_of(run.pid, "erse_engine.supervision.watchdog_process")
            run.kill()
            assert "was killed" in run.communicate()[1]
            wait_for(lambda watchdog=watchdog: has_ended(watchdog))
    yield


@contextmanager
def hang(project):
    with stuck_in_fetch(project, ERSE_RUN_TIMEOUT="20") as run:
        assert "took longer than run_timeout" in run.communicate(timeout=60)[1]
    yield


@contextmanager
def full_disk(project):
    aside = shutil.copytree(project.home, project.folder / "aside")
    with mounted(project.home, "-t", "tmpfs", "-o", "size=64m", "tmpfs"):
        shutil.copytree(aside, project.home, dirs_exist_ok=True)
        (project.home / "filler").write_bytes(b"x" * shutil.disk_usage(project.home).free)
        for _ in range(2):
            project.command("run", code=1)
        yield
        (project.home / "filler").unlink()
        shutil.copytree(project.home, aside, dirs_exist_ok=True)
    shutil.copytree(aside, project.home, dirs_exist_ok=True)


@contextmanager
def read_only_home(project):
    with mounted(project.home, "-o", "bind,ro", project.home):
        for _ in range(2):
            project.command("run", code=1)
        yield


@contextmanager
def misspelt_universe(project):
    project.configure(MANDATE.replace('"u"', '"uu"'), top=TOP)
    for _ in range(2):
        project.command("run", code=1)
    yield
    project.configure(MANDATE, top=TOP)


@contextmanager
def broken_toml(project):
    project.configure(MANDATE + "oops", top=f'{TOP}\nnotify = [\n  "{os.environ["ERSE_NOTIFY"]}",\n]')
    project.command("run", code=1, ERSE_NOTIFY="")
    yield
    project.configure(MANDATE, top=TOP)


@contextmanager
def damaged_file(project):
    """The run recovers by itself, and stops where the stored months do."""
    with (project.home / "private" / "erse.duckdb").open("r+b") as file:
        for block in range(8, 30):
            file.seek(block * 2**18 + 2**17)
            file.write(b"noise" * 800)
    project.command("run", "--through", "2002-04")
    assert (project.home / "private" / "damaged.duckdb").exists()
    yield


@contextmanager
def dead_source(project):
    project.command("run", "--source", f"http://127.0.0.1:{free_port()}", code=1)
    yield


@contextmanager
def dead_prefect(project):
    project.command("run", code=1, PREFECT_API_URL=f"http://127.0.0.1:{free_port()}/api")
    yield


FAULTS = [
    (kill, 2, "was killed"),
    (hang, 2, "took longer than run_timeout"),
    (full_disk, 2, "No space left on device"),
    (read_only_home, 2, "Read-only file system"),
    (misspelt_universe, 2, "Unknown universe 'uu'"),
    (broken_toml, 2, "is not valid TOML"),
    (damaged_file, 0, "was damaged"),
    (dead_source, 2, "no connection"),
    (dead_prefect, 2, "does not answer"),
]


@pytest.mark.parametrize(("fault", "code", "cause"), FAULTS, ids=[fault.__name__ for fault, *_ in FAULTS])
def test_a_fault_shows_is_told_once_and_loses_nothing(
    undisturbed, stored, erse, monkeypatch, fault, code, cause
):
    _, before, after = undisturbed
    with webhook() as hook:
        monkeypatch.setenv("ERSE_NOTIFY", hook.url)
        with fault(stored):
            (message,) = wait_for(hook.messages, 60)
            assert cause in message["message"]
            shown = " ".join(erse("status", code=code).out.split())
            assert cause in shown or code == 0
            assert integrity.damage(stored.database) is None
            assert_same_results(stored.results(RESULTS), before)
        stored.run(pages=True)
    erse("status")
    assert_same_results(stored.results(RESULTS), after)
    assert ["resolved" in title for title in hook.titles()] == ([False, True] if code else [False])


def test_a_run_that_dies_with_its_watchdog_shows_at_once_and_is_told_by_the_next(stored, erse, monkeypatch):
    with webhook() as hook:
        monkeypatch.setenv("ERSE_NOTIFY", hook.url)
        with stuck_in_fetch(stored) as run:
            erse("status")
            for process in [*psutil.Process(run.pid).children(), run]:
                process.kill()
            run.communicate()
        assert "was killed" in erse("status", code=2).out
        stored.run()
    assert hook.titles() == ["[erse] CRITICAL failed_run", "[erse] failed_run resolved"]


def test_sigterm_is_answered_in_time_even_by_a_run_that_cannot_handle_it(stored, erse):
    # On opening the file, Python never gets back to its signal handlers, as inside a solver.
    (stored.folder / "sitecustomize.py").write_text(
        "import pathlib, sys\n"
        "def hook(event, arguments):\n"
        "    if event == 'open' and str(arguments[0]).endswith('Six_CSV.zip'):\n"
        "        pathlib.Path('stuck').touch()\n"
        "        sum(range(10**12))\n"
        "sys.addaudithook(hook)\n"
    )
    run = stored.start("run", PYTHONPATH=str(stored.folder))
    wait_for((stored.folder / "stuck").exists)
    time.sleep(0.2)
    run.terminate()
    assert "stopped by SIGTERM" in run.communicate(timeout=15)[1]
    assert run.returncode == -signal.SIGKILL
    wait_for(lambda: "SIGTERM" in stored.start("status").communicate()[0], 30)


@pytest.mark.parametrize("terminated", [False, True])
def test_a_target_that_drips_its_answer_holds_no_run(stored, erse, terminated):
    with ExitStack() as stack:
        slow, sound = stack.enter_context(dripping_server()), stack.enter_context(webhook())
        run = stored.start(
            "run", ERSE_NOTIFY=f"json://{slow.address} {sound.url}", ERSE_ALERTS__STALE_MONTHS="3"
        )
        wait_for(lambda: slow.requests)
        if terminated:
            run.terminate()
            assert "stopped by SIGTERM" in run.communicate(timeout=15)[1]
            return
        assert "did not answer within 20 s" in run.communicate(timeout=60)[1]
        assert (run.returncode, len(sound.titles())) == (0, 1)
        assert "was given up" in erse("status", code=1).out
        stored.run(notify=[f"json://{slow.address}"], alerts={"stale_months": 3})
        assert len(slow.requests) == 1

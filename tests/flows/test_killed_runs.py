"""Prefect shows a run that was killed as crashed, and never one that is alive."""

import os
import signal
import threading
from contextlib import contextmanager

import psutil
import pytest

from erse_engine.config.home import Home
from erse_flows.server import prefect_server
from support.own_server import recorded, serving
from support.processes import children_of, has_ended
from support.servers import http_server, post, wait_for
from support.synthetic import frame, library_zip

pytestmark = pytest.mark.long


@contextmanager
def slow_library():
    """It answers once `.go_on` is set."""
    go_on = threading.Event()
    with http_server(lambda _: go_on.wait(120) and (200, {}, library_zip(frame(30)))) as library:
        library.go_on, library.url = go_on, f"http://{library.address}"
        try:
            yield library
        finally:
            go_on.set()


def kill_with_all_its_children(process):
    family = [*psutil.Process(process.pid).children(recursive=True), psutil.Process(process.pid)]
    for act in (psutil.Process.suspend, psutil.Process.kill):
        for member in family:
            act(member)
    process.communicate()


def newest_run(api):
    """A function that gives the states of the flow run that began last, and of its tasks."""
    running = {"state": {"type": {"any_": ["RUNNING"]}}}
    run = post(api, "flow_runs/filter", flow_runs=running, sort="START_TIME_DESC")[0]
    this = {"id": {"any_": [run["id"]]}}
    return lambda kind="flow_runs": {
        found["state_name"] for found in post(api, f"{kind}/filter", flow_runs=this)
    }


@pytest.mark.parametrize("command", [["run"], ["study", "data", "-u", "u"]], ids=["run", "study"])
def test_a_killed_command_is_crashed_on_the_users_server_and_so_is_its_task(ran_once, prefect_api, command):
    with slow_library() as library:
        run = ran_once.start(*command, "--source", library.url)
        wait_for(lambda: library.requests)
        states = newest_run(prefect_api)
        wait_for(lambda: "Running" in states("task_runs"))
        run.kill()
        run.communicate()
        wait_for(lambda: states() == {"Crashed"}, 90)
    assert states("task_runs") - {"Completed"} == {"Crashed"}


def test_a_killed_run_is_crashed_in_the_records_of_its_own_server(ran_once):
    with slow_library() as library:
        run = ran_once.start("run", "--source", library.url)
        wait_for(lambda: library.requests)
        (reporter,) = children_of(run.pid, "erse_flows.crash_reporter")
        run.kill()
        run.communicate()
        wait_for(lambda: has_ended(reporter))
    states = recorded(ran_once, "SELECT state_name FROM flow_run ORDER BY created")
    assert states == [("Completed",), ("Crashed",)]
    assert list((ran_once.home / "prefect" / "open-runs").iterdir()) == []


def test_after_a_power_cut_under_serve_the_next_run_marks_the_crash(ran_once):
    with slow_library() as library, serving(ran_once, "--source", library.url) as serve:
        wait_for(lambda: library.requests)
        kill_with_all_its_children(serve)
    ran_once.command("run")
    states = recorded(
        ran_once, "SELECT state_name FROM flow_run WHERE start_time NOT NULL ORDER BY start_time"
    )
    assert states == [("Completed",), ("Crashed",), ("Completed",)]


def test_a_run_that_stands_still_is_not_taken_for_dead(ran_once, prefect_api):
    with slow_library() as library:
        run = ran_once.start("run", "--source", library.url)
        wait_for(lambda: library.requests)
        states = newest_run(prefect_api)
        os.kill(run.pid, signal.SIGSTOP)
        try:
            with prefect_server(Home(ran_once.home)):
                assert states() == {"Running"}
        finally:
            os.kill(run.pid, signal.SIGCONT)
        library.go_on.set()
        run.communicate()
    assert (run.returncode, states()) == (0, {"Completed"})
    assert list((ran_once.home / "prefect" / "open-runs").iterdir()) == []


def test_a_killed_run_is_crashed_on_the_pages_of_serve(ran_once):
    with serving(ran_once) as serve, slow_library() as library:
        completed = {"state": {"type": {"any_": ["COMPLETED"]}}}
        wait_for(lambda: len(post(serve.api, "flow_runs/filter", flow_runs=completed)) == 2)
        run = ran_once.start("run", "--source", library.url)
        wait_for(lambda: library.requests)
        states = newest_run(serve.api)
        run.kill()
        run.communicate()
        wait_for(lambda: states() != {"Running"}, 90)
        assert states() == {"Crashed"}

"""The Prefect server that `erse run` and `erse serve` start, and what becomes of `erse serve` without it."""

import socket
import sqlite3
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import httpx
import psutil
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from erse_flows import server_records
from support.own_server import recorded, serving
from support.processes import children_of, has_ended
from support.servers import dripping_server, http_server, post, wait_for, webhook
from support.synthetic import frame, library_zip

pytestmark = pytest.mark.long


def runs_in(api, state):
    return post(api, "flow_runs/filter", flow_runs={"state": {"type": {"any_": [state]}}})


def test_a_runs_records_stay_in_the_home_and_are_bounded(ran_once, monkeypatch):
    ran_once.command("run")
    assert recorded(ran_once, "SELECT count(*) FROM task_run WHERE state_name = 'Completed'") == [(16,)]
    ran_once.command("run")
    monkeypatch.setattr(server_records, "MOST_BYTES", 0)
    newest = recorded(ran_once, "SELECT id FROM flow_run ORDER BY created DESC LIMIT 1")
    server_records.Records(ran_once.home / "prefect").tidy()
    assert recorded(ran_once, "SELECT id FROM flow_run") == newest


def test_damaged_records_stop_no_run(ran_once):
    (ran_once.home / "prefect" / "prefect.db").write_bytes(b"noise" * 5000)
    assert "records of earlier runs are discarded" in ran_once.command("run")[1]


def test_serve_shares_its_server_with_runs_and_with_no_web_page(ran_once):
    with serving(ran_once) as serve:
        wait_for(lambda: len(runs_in(serve.api, "COMPLETED")) == 2)
        assert "Using the Prefect server of `erse serve`" in ran_once.command("run")[1]
        assert len(runs_in(serve.api, "COMPLETED")) == 3
        assert "Another `erse serve` is running" in ran_once.command("serve", "--port", 0, code=1)[1]
        ran_once.command("status")

        (deployment,) = post(serve.api, "deployments/filter")
        assert list(deployment["parameter_openapi_schema"]["properties"]) == ["universes"]
        own, start = (
            serve.api.removesuffix("/api"),
            f"{serve.api}/deployments/{deployment['id']}/create_flow_run",
        )
        foreign = [
            {"Origin": "https://example.com"},
            {"Origin": "null"},
            {"Origin": "http://127.0.0.1:1"},
            {"Host": "example.com:80", "Origin": "http://example.com:80"},
            {"Sec-Fetch-Site": "cross-site"},
        ]
        with httpx.Client(trust_env=False) as client:
            for headers in foreign:
                for method in ("OPTIONS", "POST"):
                    answer = client.request(method, start, json={}, headers=headers)
                    assert (answer.status_code, answer.headers.get("access-control-allow-origin")) == (
                        403,
                        None,
                    )
            wait_for(lambda: client.post(start, json={}, headers={"Origin": own}).status_code == 201, 20)
            assert client.get(own).headers["X-Frame-Options"] == "DENY"
        with pytest.raises(InvalidStatus):
            connect(f"{serve.api.replace('http', 'ws')}/events/in", origin="https://example.com", proxy=None)


def test_a_restart_under_another_host_name_keeps_one_deployment_and_makes_up_missed_slots_in_one_run(
    ran_once,
):
    with serving(ran_once) as serve:
        wait_for(lambda: len(runs_in(serve.api, "COMPLETED")) == 2)
        (deployment,) = post(serve.api, "deployments/filter")
        soon = datetime.now(UTC) + timedelta(hours=1)
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": soon.isoformat()}}
        for _ in range(7):
            post(serve.api, f"deployments/{deployment['id']}/create_flow_run", state=state)
    with closing(sqlite3.connect(ran_once.home / "prefect" / "prefect.db")) as records, records:
        past = "'2020-01-01 00:00:00.000000'"
        records.execute(
            f"UPDATE flow_run SET expected_start_time = {past}, next_scheduled_start_time = {past} "
            "WHERE state_type = 'SCHEDULED'"
        )
    (ran_once.folder / "sitecustomize.py").write_text(
        "import socket; socket.gethostname = lambda: 'container-2'"
    )
    with serving(ran_once, PYTHONPATH=str(ran_once.folder)) as serve:
        wait_for(lambda: len(runs_in(serve.api, "COMPLETED")) == 3)
        assert [d["id"] for d in post(serve.api, "deployments/filter")] == [deployment["id"]]
        assert [run for run in runs_in(serve.api, "SCHEDULED") if run["expected_start_time"] < "2021"] == []
    assert ran_once.value("SELECT count(*) FROM runs") == 3


def test_a_killed_scheduled_run_is_told_once_and_so_is_the_death_of_the_server(ran_once):
    with (
        webhook() as hook,
        dripping_server() as library,
        serving(ran_once, "--source", f"http://{library.address}", ERSE_NOTIFY=hook.url) as serve,
    ):
        wait_for(lambda: library.requests)
        (watchdog,) = children_of(serve.pid, "erse_engine.supervision.watchdog_process")
        watchdog.parent().kill()
        wait_for(lambda: has_ended(watchdog) and runs_in(serve.api, "CRASHED"))
        assert "CRITICAL failed_run" in ran_once.command("status", code=2)[0]

        (server,) = children_of(serve.pid, "erse_flows.server_process")
        server.kill()
        errors = serve.communicate(timeout=30)[1]
    assert (serve.returncode, "Traceback" in errors, "was killed" in errors) == (1, False, True)
    assert "its Prefect server is gone" in errors
    assert len(hook.messages()) == 2
    assert "its Prefect server is gone" in hook.messages()[1]["message"]


@pytest.mark.parametrize("moment", ["starting", "running"])
def test_serve_answers_sigterm_in_time(ran_once, moment):
    with dripping_server() as library:
        serve = ran_once.start("serve", "--port", 0, "--source", f"http://{library.address}")
        wait_for(
            lambda: (
                library.requests
                if moment == "running"
                else children_of(serve.pid, "erse_flows.server_process")
            )
        )
        children = psutil.Process(serve.pid).children(recursive=True)
        serve.terminate()
        errors = serve.communicate(timeout=15)[1]
    assert (serve.returncode, "Traceback" in errors) == (0, False), errors
    wait_for(lambda: all(map(has_ended, children)), 30)


def test_serve_that_cannot_start_says_so_once(ran_once):
    with webhook() as hook, socket.create_server(("127.0.0.1", 0)) as taken:
        for _ in range(2):
            ran_once.command("serve", "--port", taken.getsockname()[1], code=1, ERSE_NOTIFY=hook.url)
    (message,) = hook.messages()
    assert "cannot be used" in message["message"]


def test_a_run_whose_server_dies_under_it_still_publishes(ran_once):
    go_on = threading.Event()
    with http_server(lambda _: go_on.wait(120) and (200, {}, library_zip(frame(30)))) as library:
        run = ran_once.start("run", "--source", f"http://{library.address}")
        wait_for(lambda: library.requests)
        (server,) = children_of(run.pid, "erse_flows.server_process")
        server.kill()
        go_on.set()
        errors = run.communicate(timeout=120)[1]
    assert (run.returncode, "Traceback" in errors) == (0, False), errors
    assert "2002-06" in ran_once.command("status")[0]
    ran_once.command("run")
    assert recorded(ran_once, "SELECT state_name FROM flow_run") == [("Completed",)] * 3

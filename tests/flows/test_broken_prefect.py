"""A change in the private parts of Prefect costs the history on its pages, and never the run."""

import os
import pty
import sqlite3
import subprocess
from contextlib import closing

import pytest

from erse_engine.config.home import Home
from erse_engine.supervision import logbook
from erse_flows import server_records
from support.own_server import recorded, serving
from support.project import ERSE
from support.servers import http_server, wait_for
from support.synthetic import frame, library_zip

pytestmark = pytest.mark.long

NO_SERVER_MODULE = "sys.modules['prefect.server.api.server'] = None"


def changed(project, code, program):
    """Variables under which `code` runs first in each process whose command line has the word `program`."""
    script = f"import sys\nif {program!r} in sys.orig_argv:\n    {code}\n"
    (project.folder / "sitecustomize.py").write_text(script)
    return {"PYTHONPATH": str(project.folder)}


def newest_month(project):
    return project.value("SELECT strftime(max(as_of), '%Y-%m') FROM estimates")


def assert_published_once(project):
    assert newest_month(project) == "2002-06"
    assert project.rows("SELECT status FROM runs") == [("ok",), ("ok",)]
    assert "2002-06" in (project.home / "reports" / "u.html").read_text("utf-8")


@pytest.mark.parametrize(
    "change",
    [NO_SERVER_MODULE, "import prefect.server.api.server as server; server.create_app = lambda: None"],
    ids=["import", "signature"],
)
def test_a_run_does_without_a_server_that_cannot_be_built_and_keeps_the_old_records(ran_once, erse, change):
    errors = ran_once.command("run", **changed(ran_once, change, "erse_flows.server_process"))[1]
    assert "goes on without Prefect, whose pages will not show it" in errors
    assert_published_once(ran_once)
    assert recorded(ran_once, "SELECT state_name FROM flow_run") == [("Completed",)]
    assert "Note: Prefect's pages do not show the last run" in erse("status").out
    ran_once.run()
    assert "Prefect" not in erse("status").out


def test_without_prefect_a_fetch_is_still_retried_and_a_failure_still_fails(ran_once):
    broken = changed(ran_once, NO_SERVER_MODULE, "erse_flows.server_process")
    answers = iter([(503, {}, b""), (200, {}, library_zip(frame(30))), (404, {}, b"")])
    with http_server(lambda _: next(answers)) as library:
        ran_once.command("run", "--source", f"http://{library.address}", **broken)
        assert_published_once(ran_once)
        assert (
            "HTTP 404"
            in ran_once.command("run", "--source", f"http://{library.address}", code=1, **broken)[1]
        )


def test_a_restatement_and_a_study_do_without_prefect_too(ran_once):
    broken = changed(ran_once, NO_SERVER_MODULE, "erse_flows.server_process")
    ran_once.command("restate", "-u", "u", "--window", 20, **broken)
    assert ran_once.value("SELECT max(edition) FROM estimates_history") == 2
    assert "Page: " in ran_once.command("study", "data", "-u", "u", "--window", 24, **broken)[0]


@pytest.mark.usefixtures("prefect_api")
@pytest.mark.parametrize(
    ("change", "loss"),
    [
        ("import prefect.events.worker as w; del w.EventsWorker", "may lack this run's last tasks"),
        (
            "import prefect.events.worker as w; w.EventsWorker.drain_all = lambda: None",
            "may lack this run's last tasks",
        ),
        ("import prefect.logging.handlers as h; del h.APILogHandler", "lacks this run's log"),
        (
            "import prefect.artifacts as a; a.create_markdown_artifact = lambda: None",
            "lacks this run's summary",
        ),
    ],
    ids=["no worker", "signature of the worker", "no log handler", "signature of artifacts"],
)
def test_a_run_says_which_of_its_records_a_changed_client_has_lost(ran_once, change, loss):
    assert ran_once.command("run", **changed(ran_once, change, "run"))[1].count(loss) == 1
    assert_published_once(ran_once)


@pytest.mark.parametrize(
    ("change", "loss"),
    [
        ("ALTER TABLE flow_run RENAME TO other", "records of earlier runs are discarded"),
        ("ALTER TABLE flow_run RENAME COLUMN parameters TO other", "goes on without Prefect"),
        (
            "CREATE TRIGGER no_end BEFORE INSERT ON flow_run_state WHEN NEW.type = 'COMPLETED' "
            "BEGIN SELECT RAISE(ABORT, 'changed'); END",
            "may lack the end of this run",
        ),
    ],
    ids=["table", "column", "after the work"],
)
def test_a_changed_table_stops_no_run(ran_once, change, loss):
    with closing(sqlite3.connect(ran_once.home / "prefect" / "prefect.db")) as records:
        records.execute(change)
    assert loss in ran_once.command("run")[1]
    assert_published_once(ran_once)
    if "goes on without" in loss:
        assert not list((ran_once.home / "prefect" / "open-runs").iterdir())


def test_records_that_cannot_be_thinned_out_are_discarded(ran_once, monkeypatch, caplog):
    records = server_records.Records(ran_once.home / "prefect")
    recorded(ran_once, "ALTER TABLE log RENAME TO other")
    monkeypatch.setattr(server_records, "MOST_BYTES", 0)
    records.tidy()
    assert not records.file.exists()
    assert "no such table: log" in caplog.text


@pytest.mark.parametrize(
    ("change", "program"),
    [
        (NO_SERVER_MODULE, "erse_flows.server_process"),
        ("import prefect; prefect.Flow.to_deployment = lambda: None", "serve"),
    ],
    ids=["server", "deployment"],
)
def test_serve_keeps_its_schedule_without_prefect(ran_once, change, program):
    with serving(ran_once, "--cron", "* * * * * */2", **changed(ran_once, change, program)) as serve:
        assert "keeps its schedule without Prefect" in serve.said
        wait_for(lambda: newest_month(ran_once) == "2002-06")
        ran_once.release(frame(31))
        wait_for(lambda: newest_month(ran_once) == "2002-07")
    assert serve.returncode == 0


def test_serve_without_prefect_reports_wrong_settings_even_at_a_terminal(ran_once):
    environment = os.environ | changed(ran_once, NO_SERVER_MODULE, "erse_flows.server_process")
    screen, terminal = pty.openpty()
    command = [ERSE, "serve", "--port", "0", "--cron", "* * * * * */2"]
    with subprocess.Popen(command, cwd=ran_once.folder, env=environment, stderr=terminal) as serve:
        try:
            wait_for(lambda: newest_month(ran_once) == "2002-06")
            ran_once.configure(top="windwo = 3")
            wait_for(lambda: logbook.read(Home(ran_once.home)).failure)
        finally:
            serve.terminate()
    assert "windwo" in logbook.read(Home(ran_once.home)).failure.cause
    os.close(screen)
    os.close(terminal)


def test_a_named_server_that_refuses_us_or_has_no_valid_address_fails_the_run(ran_once):
    with http_server(
        lambda request: (200, {}, b"true") if "health" in request.path else (403, {}, b"{}")
    ) as api:
        assert "HTTP 403" in ran_once.command("run", code=1, PREFECT_API_URL=f"http://{api.address}/api")[1]
        errors = ran_once.command("run", code=1, PREFECT_API_URL=f"http://me:Secret/x@{api.address}/api")[1]
    assert "no valid address" in errors
    assert "Secret" not in errors + (ran_once.home / "logbook.json").read_text()

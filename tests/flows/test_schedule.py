import os
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import psutil
import pytest

from support.servers import free_port, post, wait_for
from support.synthetic import frame

pytestmark = pytest.mark.long

PREFECT = str(Path(sys.executable).with_name("prefect"))
DEPLOY = Path(__file__).parents[2] / "deploy"


def newest(project):
    return project.database.exists() and project.value("SELECT strftime(max(as_of), '%Y-%m') FROM estimates")


def test_serve_starts_a_server_fires_scheduled_runs_and_stops_on_one_sigterm(project):
    project.configure(top='estimators = ["erse"]')
    project.release(frame(40)[:30])
    port = free_port()
    # The sixth field is seconds.
    serving = project.start(
        "serve",
        "--cron",
        "* * * * * */15",
        "--timezone",
        "Europe/Zurich",
        "--port",
        port,
        PREFECT_RUNNER_POLL_FREQUENCY="1",
        PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS="2",
    )
    try:
        wait_for(lambda: serving.poll() is not None or newest(project) == "2002-06")
        project.release(frame(40)[:33])
        wait_for(lambda: serving.poll() is not None or newest(project) == "2002-09")
        api = f"http://127.0.0.1:{port}/api"
        (deployment,) = post(api, "deployments/filter")
        assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Zurich"
        (summary,) = wait_for(
            lambda: [a for a in post(api, "artifacts/filter") if "3 new months" in a["data"]]
        )
        assert httpx.get(f"{api}/flow_runs/{summary['flow_run_id']}", trust_env=False).json()[
            "auto_scheduled"
        ]
    finally:
        children = psutil.Process(serving.pid).children(recursive=True)
        serving.send_signal(signal.SIGTERM)
        _, errors = serving.communicate(timeout=90)
    assert (serving.returncode, "Traceback" in errors) == (0, False), errors
    wait_for(
        lambda: all(not child.is_running() or child.status() == psutil.STATUS_ZOMBIE for child in children),
        30,
    )
    assert (project.home / "prefect" / "prefect.db").exists()


@pytest.mark.usefixtures("prefect_api")
def test_a_wrong_schedule_is_explained(project):
    assert "Did you mean 'Europe/Zurich'" in project.command("serve", "--timezone", "Europe/Zurch", code=1)[1]
    assert "'daily' is not a cron schedule" in project.command("serve", "--cron", "daily", code=1)[1]


def test_a_run_leaves_events_and_a_summary_and_no_secret_in_prefect(project, prefect_api):
    returns = frame(30)
    project.configure('[universes.gone]\nfiles = ["Gone"]', top='estimators = ["erse"]')
    project.release(returns.assign(A0=-returns["A0"]))
    _, errors = project.command(
        "run", "-u", "gone", "-u", "u", code=1, ERSE_NOTIFY=f"json://me:hunter2@127.0.0.1:{free_port()}"
    )
    assert "Error: gone: Neither Gone_CSV.zip" in errors
    assert "u: 7 new months" in errors

    (run,) = [
        r for r in post(prefect_api, "flow_runs/filter") if str(project.folder) in str(r["state"]["message"])
    ]
    assert run["state"]["type"] == "FAILED"
    (artifact,) = post(prefect_api, "artifacts/filter", artifacts={"flow_run_id": {"any_": [run["id"]]}})
    assert "| u | 7 new months | 2002-06 | positive\\_correlation opened" in artifact["data"]
    of_run = {"event": {"prefix": ["erse.alert."]}, "related": {"id": [f"prefect.flow-run.{run['id']}"]}}

    def alerts():
        events = post(prefect_api, "events/filter", filter=of_run)["events"]
        return {
            (event["event"], event["resource"]["prefect.resource.id"], event["resource"]["erse.rule"])
            for event in events
        }

    wait_for(lambda: len(alerts()) >= 2, 60)
    assert alerts() == {
        ("erse.alert.opened", "erse.universe.gone", "failed_run"),
        ("erse.alert.opened", "erse.universe.u", "positive_correlation"),
    }
    assert "hunter2" not in f"{errors}{run}{artifact}{post(prefect_api, 'logs/filter')}"


def test_a_configured_server_that_is_down_is_named(project):
    url = f"http://127.0.0.1:{free_port()}/api"
    assert (
        f"The Prefect server at {url} does not answer"
        in project.command("run", code=1, PREFECT_API_URL=url)[1]
    )


def test_prefect_yaml_deploys_to_a_work_pool_whose_worker_runs_it(project, prefect_api, tmp_path_factory):
    project.configure(top='estimators = ["erse"]')
    project.release(frame(30))
    elsewhere = tmp_path_factory.mktemp("elsewhere")

    def prefect(*arguments, **variables):
        done = subprocess.run(
            [PREFECT, *map(str, arguments)],
            cwd=elsewhere,
            env=os.environ | variables,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stdout + done.stderr

    prefect("work-pool", "create", "--type", "process", "erse")
    prefect(
        "deploy",
        "--prefect-file",
        DEPLOY / "prefect.yaml",
        "--all",
        ERSE_CONFIG=str(project.folder / "erse.toml"),
    )
    prefect("deployment", "run", "erse-monthly/daily")
    prefect("worker", "start", "--pool", "erse", "--run-once")
    assert newest(project) == "2002-06"

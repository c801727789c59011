"""What a user sees of a run in Prefect."""

from erse_flows import monthly
from erse_flows.server import flush_to_server
from support.servers import http_server, post, wait_for
from support.synthetic import frame, library_zip


def test_each_step_of_each_universe_is_a_task_with_its_state_time_and_log(project, prefect_api, monkeypatch):
    monkeypatch.setattr(monthly.fetch, "retry_delay_seconds", [0.01])
    project.configure(
        '[universes.gone]\nfiles = ["Gone"]\n[mandates.core]\nuniverse = "u"', top='estimators = ["erse"]'
    )
    answers = iter([(503, {}, b""), (200, {}, library_zip(frame(30))), (404, {}, b"")])
    with http_server(lambda _: next(answers)) as library:
        monkeypatch.setenv("ERSE_SOURCE", f"http://me:hunter2@{library.address}")
        state = monthly.monthly_run(return_state=True)
    flush_to_server()
    of_run = {"id": {"any_": [str(state.state_details.flow_run_id)]}}

    def finished_tasks():
        found = post(prefect_api, "task_runs/filter", flow_runs=of_run, sort="EXPECTED_START_TIME_ASC")
        return len(found) == 12 and all(task["end_time"] for task in found) and {t["name"]: t for t in found}

    tasks = wait_for(finished_tasks, 60)
    assert [(name, task["state_name"], task["run_count"]) for name, task in tasks.items()] == [
        ("u: plan", "Completed", 1),
        ("u: fetch Six", "Completed", 2),
        ("u: ingest", "Completed", 1),
        ("u: estimate", "Completed", 1),
        ("u: rebalance core", "Completed", 1),
        ("u: monitor", "Completed", 1),
        ("gone: plan", "Completed", 1),
        ("gone: fetch Gone", "Failed", 1),
        ("gone: monitor", "Completed", 1),
        ("notify", "Completed", 1),
        ("publish", "Completed", 1),
        ("conclude", "Completed", 1),
    ]
    assert all(task["total_run_time"] > 0 for task in tasks.values())

    logs = post(prefect_api, "logs/filter", logs={"flow_run_id": of_run["id"]})

    def log_of(name):
        return "\n".join(line["message"] for line in logs if line["task_run_id"] == tasks[name]["id"])

    assert "HTTP 503 Service Unavailable; trying again" in log_of("u: fetch Six")
    assert "Mandate core: targets for 2002-07" in log_of("u: rebalance core")
    assert "HTTP 404" in log_of("gone: fetch Gone")
    assert "Traceback" not in str(logs)
    assert "hunter2" not in f"{logs}{tasks}"

"""A message fits its target and arrives once."""

import time
from contextlib import redirect_stderr
from datetime import UTC, date, datetime, timedelta
from io import TextIOWrapper
from pathlib import Path

import pytest
import time_machine
from pydantic import SecretStr

from erse_engine.config.home import Home
from erse_engine.config.loading import load_settings
from erse_engine.monitoring.episodes import Episodes, Finding
from erse_engine.monitoring.notices import Message, compose, notices
from erse_engine.pipeline.run import Restatement
from erse_engine.supervision import delivery, failures
from erse_engine.supervision.delivery import Answer
from erse_flows import terminal
from support.servers import free_port, http_server, smtp_server, webhook
from support.synthetic import frame

LONG = Message("critical", "[erse] u: CRITICAL rule opened", "The worst comes first. " + "Größe ≥ 1. " * 300)


@pytest.fixture(autouse=True)
def _no_pause_between_messages(monkeypatch):
    monkeypatch.setattr("apprise.plugins.base.NotifyBase.throttle", lambda *_, **__: None)


def send(address, message):
    (answer,) = delivery.send_now([SecretStr(address)], message).values()
    return answer


def test_a_long_message_is_cut_for_a_target_that_refuses_it_and_is_whole_for_one_that_does_not():
    port = free_port()
    with (
        webhook(lambda request: 200 if len(request.body) <= 2000 else 400) as hook,
        smtp_server(port) as inbox,
    ):
        assert send(hook.url, LONG) is Answer.TAKEN
        send(f"mailto://127.0.0.1:{port}?from=erse@example.com&to=risk@example.com", LONG)
    (message,) = hook.messages()
    assert message["message"].startswith("The worst comes first.")
    assert message["message"].endswith("`erse alerts` has it all.")
    assert inbox[0].get_content().count("Größe") == 300


def test_a_service_with_a_known_limit_gets_no_more_than_that(monkeypatch):
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", 500)
    with webhook() as hook:
        send(hook.url, LONG)
    (message,) = hook.messages()
    assert 400 < len(message["title"] + message["message"]) <= 500


def test_a_slow_answer_is_waited_for():
    with webhook(lambda _: time.sleep(4.5) or 200) as hook:
        assert send(hook.url, LONG) is Answer.TAKEN
    assert len(hook.requests) == 1


def test_a_refused_message_holds_up_no_other_and_is_given_up_visibly_after_a_week(project, erse):
    today = datetime.now(UTC)
    with webhook(lambda request: 400 if b"CRITICAL" in request.body else 200) as hook:
        project.run(notify=[hook.url], fails=True)
        project.release(frame(25))
        assert project.run(notify=[hook.url], estimators="ew").undelivered == 1
        assert hook.titles() == ["[erse] u: failed_run resolved"]
        with time_machine.travel(today + timedelta(days=8)):
            for _ in range(2):
                project.run(notify=[hook.url])
            assert "'[erse] u: CRITICAL failed_run opened' was given up" in erse("status", code=1).out
    assert len(hook.requests) == 4
    assert b"Delivered late" in hook.requests[-1].body
    assert project.rows("SELECT message_id, reason FROM messages_given_up") == [
        (1, "The target did not take the message")
    ]
    with time_machine.travel(today + timedelta(days=16)):
        erse("status")


@pytest.mark.parametrize(
    ("found", "title"),
    [
        (
            [("positive_correlation", "critical", True), ("failed_run", "critical", True)],
            "CRITICAL failed_run opened",
        ),
        (
            [("low_correlation", "warning", True), ("failed_run", "critical", False)],
            "CRITICAL failed_run opened and resolved",
        ),
        (
            [("failed_run", "critical", False), ("positive_correlation", "critical", True)],
            "CRITICAL positive_correlation opened",
        ),
    ],
)
def test_the_title_names_the_most_serious_thing(found, title):
    episodes = Episodes([])
    for rule, severity, still_open in found:
        episodes.observe(rule, date(2020, 1, 31), Finding(severity, ""))
        episodes.observe(rule, date(2020, 2, 29), Finding(severity, "") if still_open else None)
    assert (
        compose(notices("u", [], episodes.all(), backfill=False)).title == f"[erse] u: {title} (and 1 more)"
    )


def test_an_address_may_have_a_space_between_its_recipients(monkeypatch):
    port = free_port()
    mail = f"mailto://127.0.0.1:{port}?from=erse@example.com&to=a@example.com, b@example.com"
    with smtp_server(port) as inbox, webhook() as hook:
        monkeypatch.setenv("ERSE_NOTIFY", f"{mail} {hook.url}")
        assert list(delivery.send_now(load_settings().notify, LONG).values()) == [Answer.TAKEN] * 3
    assert sorted(message["To"] for message in inbox) == ["a@example.com", "b@example.com"]


def test_the_heartbeat_follows_each_good_run_and_no_other_and_stays_secret(project, caplog):
    statuses = iter([200, 500])
    with http_server(lambda _: (next(statuses), {}, b"")) as switch:
        settings = {"heartbeat": f"http://{switch.address}/ping/hunter2", "estimators": "ew"}
        project.run(fails=True, **settings)
        project.release(frame(25))
        project.run(**settings)
        project.run("u", restatement=Restatement(), **settings)
        project.run(**settings)
    assert [request.path for request in switch.requests] == ["/ping/hunter2"] * 2
    assert "could not be pinged (HTTP 500)" in caplog.text
    assert "hunter2" not in caplog.text + project.query("FROM runs").to_csv()


def test_one_unknown_recipient_makes_no_other_get_a_mail_twice(project):
    port = free_port()
    address = f"mailto://127.0.0.1:{port}?from=erse@example.com&to=gone@example.com,risk@example.com"
    with smtp_server(port) as inbox:
        for _ in range(2):
            assert project.run(notify=[address], fails=True).undelivered == 1
    assert [message["To"] for message in inbox] == ["risk@example.com"]


def test_a_kill_is_news_after_a_failure_of_an_earlier_run_but_not_of_its_own(project):
    home, began = Home(project.home), datetime.now(UTC)
    with webhook() as hook:
        failures.report(home, [SecretStr(hook.url)], "A typo.")
        failures.report(home, [SecretStr(hook.url)], "Killed as a result.", began)
        for _ in range(2):
            failures.report(home, [SecretStr(hook.url)], "Killed later.", datetime.now(UTC))
    assert [message["message"].splitlines()[0] for message in hook.messages()] == ["A typo.", "Killed later."]


def test_a_run_that_publishes_with_a_failure_gives_no_all_clear(project):
    failures.report(Home(project.home), [], "A typo.")
    with webhook() as hook:
        project.run(notify=[hook.url], fails=True)
    assert hook.titles()[-1] == "[erse] WARNING failed_run resolved in part"
    assert "Neither Six_CSV.zip" in hook.messages()[-1]["message"]


def test_a_failure_that_no_target_has_heard_of_still_shows_after_the_recovery(project, erse):
    project.release(frame(25))
    with webhook(lambda _: 503) as hook:
        failures.report(Home(project.home), [SecretStr(hook.url)], "A typo.")
        project.run(notify=[hook.url], estimators="ew")
    assert "Undelivered messages: 1" in erse("status", code=1).out


def test_a_log_that_cannot_be_written_stops_no_run_and_no_message(project):
    terminal.log_to_standard_error()
    with Path("/dev/full").open("wb", buffering=0) as full, webhook(lambda _: 503) as bad, webhook() as good:
        unwritable = redirect_stderr(TextIOWrapper(full, write_through=True))
        with unwritable:
            project.run(notify=[bad.url, good.url], fails=True)
    assert good.titles() == ["[erse] u: CRITICAL failed_run opened"]

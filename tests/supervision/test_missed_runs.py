"""A scheduler that has stopped shows within two of its periods."""

from datetime import UTC, datetime, timedelta

import pytest
import time_machine

from erse_engine.supervision.missed_runs import broken_rhythm, missed_slot
from support.synthetic import frame

MONDAY = datetime(2026, 3, 2, 6, 0, 20, tzinfo=UTC)


@pytest.mark.parametrize(
    ("cron", "zone", "hours_later", "late"),
    [
        ("0 6 * * *", "UTC", 30, False),
        ("0 6 * * *", "UTC", 47, True),
        ("0 7 * * *", "Europe/Zurich", 30, False),
        ("0 6 * * 1", "UTC", 24 * 8, False),
        ("0 6 * * 1", "UTC", 24 * 13, True),
        ("0 6 2 * *", "UTC", 24 * 35, False),
        ("* * * * * */15", "UTC", 0.01, True),
    ],
)
def test_a_known_schedule_is_late_between_its_first_and_second_missed_slot(cron, zone, hours_later, late):
    assert bool(missed_slot(cron, zone, MONDAY, MONDAY + timedelta(hours=hours_later))) == late


def test_runs_by_hand_have_no_rhythm_to_break():
    starts = [MONDAY + timedelta(minutes=minutes) for minutes in (0, 1, 2, 3, 95, 260, 1511, 2000)]
    assert broken_rhythm(starts, MONDAY + timedelta(days=80)) is None


@pytest.mark.parametrize(
    ("top", "days", "code"), [('cron = "0 6 * * *"', 1, 2), ("", 4, 1), ('cron = "none"', 4, 0)]
)
def test_status_notices_that_daily_runs_have_stopped(project, erse, top, days, code):
    project.configure(top=top)
    project.release(frame(25))
    for day in range(days):
        with time_machine.travel(last := MONDAY + timedelta(days=day)):
            project.run(estimators="ew")
    with time_machine.travel(last + timedelta(hours=25)):
        erse("status")
    with time_machine.travel(last + timedelta(hours=47)):
        erse("status", code=code)


def test_a_restored_home_is_late_by_the_runs_in_its_database(project, erse, monkeypatch):
    project.configure(top='cron = "0 6 * * *"')
    project.release(frame(25))
    with time_machine.travel(MONDAY):
        project.run(estimators="ew")
    (project.home / "logbook.json").unlink()
    with time_machine.travel(MONDAY + timedelta(days=2)):
        assert "had due at 2026-03-03 06:00 UTC" in erse("status", code=2).out
        monkeypatch.setenv("ERSE_CRON", "0 6 * *")
        assert "is not a cron schedule" in erse("status", code=1).out

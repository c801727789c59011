"""A scheduler that has stopped shows within two of its periods."""

from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
import time_machine
from filelock import FileLock

from erse_engine.config.home import Home
from erse_engine.supervision import logbook
from erse_engine.supervision.missed_runs import broken_rhythm, missed_slot, next_slot
from support.synthetic import frame

MONDAY = datetime(2026, 3, 2, 6, 0, 20, tzinfo=UTC)
BERLIN = ZoneInfo("Europe/Berlin")
SECOND, HOUR = timedelta(seconds=1), timedelta(hours=1)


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


def starts_by_the_clock(is_due, zone, first_day, repeats):
    """Those of a scheduler that looks at its clock each quarter of an hour for nine days, and makes up for nothing."""
    midnight = datetime.fromisoformat(first_day).replace(tzinfo=UTC)
    shown = [(midnight + step * HOUR / 4).astimezone(ZoneInfo(zone)) for step in range(9 * 96)]
    return [t.astimezone(UTC) + 5 * SECOND for t in shown if is_due(t) and (repeats or not t.fold)]


SCHEDULES = {
    "0 6 * * *": lambda t: (t.hour, t.minute) == (6, 0),
    "30 2 * * *": lambda t: (t.hour, t.minute) == (2, 30),
    "0 6,7 * * *": lambda t: t.hour in (6, 7) and t.minute == 0,
    "0 9-17 * * 1-5": lambda t: 9 <= t.hour <= 17 and t.minute == 0 and t.weekday() < 5,
    "30 0-4 * * *": lambda t: t.hour <= 4 and t.minute == 30,
    "0 6 */2 * 1-5": lambda t: (t.hour, t.minute) == (6, 0) and t.day % 2 and t.weekday() < 5,
}


@pytest.mark.parametrize("cron", SCHEDULES)
@pytest.mark.parametrize(
    ("zone", "first_day", "repeats"),
    [
        ("Europe/Berlin", "2026-03-25", False),
        ("Europe/Berlin", "2026-10-21", False),
        ("Europe/Berlin", "2026-10-21", True),
        ("America/New_York", "2026-03-04", False),
        ("Australia/Lord_Howe", "2026-04-01", False),
    ],
)
def test_a_scheduler_that_works_is_never_late_when_the_clocks_change(cron, zone, first_day, repeats):
    starts = starts_by_the_clock(SCHEDULES[cron], zone, first_day, repeats)
    assert len(starts) > 2
    for last, following in pairwise(starts):
        assert missed_slot(cron, zone, last, following) is None
        assert missed_slot(cron, None, last, following) is None


@pytest.mark.parametrize("zone", ["Europe/Berlin", None])
@pytest.mark.parametrize(
    ("cron", "last", "hours_later"),
    [
        ("0 6 * * *", "2026-03-28 06:00:05", 43),
        ("0 6 * * *", "2026-10-24 06:00:05", 44),
        ("0 6 * * *", "2026-07-01 15:12:00", 43),
        ("30 2 * * *", "2026-10-24 02:30:05", 44),
        ("30 2 * * *", "2026-03-28 02:30:05", 66),
        ("0 6 * * 1-5", "2026-07-06 06:00:05", 43),
        ("0 * * * *", "2026-07-06 06:00:05", 2),
        ("0 6 2 * *", "2026-07-02 06:00:05", 24 * 55),
    ],
)
def test_a_scheduler_that_has_stopped_is_noticed_with_or_without_its_zone(cron, zone, last, hours_later):
    last = datetime.fromisoformat(last).replace(tzinfo=BERLIN).astimezone(UTC)
    assert missed_slot(cron, zone, last, last + hours_later * HOUR)


@pytest.mark.parametrize("zone", ["", 'timezone = "Europe/Berlin"'])
def test_status_is_quiet_between_the_runs_of_plain_cron_in_berlin(project, erse, zone):
    project.configure(top=f'cron = "0 6 * * *"\n{zone}')
    project.release(frame(25))
    last = datetime(2026, 7, 1, 4, 0, 5, tzinfo=UTC)
    with time_machine.travel(last):
        project.run(estimators="ew")
    with time_machine.travel(last + 23 * HOUR):
        erse("status")
    with time_machine.travel(last + 43 * HOUR):
        due = "06:00 CEST did not begin" if zone else "04:00 UTC at the latest did not begin"
        assert f"2026-07-02 {due}" in erse("status", code=2).out


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ("2026-03-28 01:30:05", "2026-03-29 01:30"),
        ("2026-10-24 00:30:05", "2026-10-25 00:30"),
        ("2026-10-25 01:10:00", "2026-10-26 01:30"),
    ],
)
def test_half_past_two_in_berlin_comes_once_on_the_days_when_the_clocks_change(after, expected):
    slot = next_slot("30 2 * * *", "Europe/Berlin", datetime.fromisoformat(f"{after}Z"))
    assert slot == datetime.fromisoformat(f"{expected}Z")


@pytest.mark.parametrize(("under_serve", "code"), [(True, 2), (False, 0)])
def test_the_zone_of_serve_counts_until_another_scheduler_takes_over(project, erse, under_serve, code):
    """Plain cron may keep a zone in which Friday's last slot is past."""
    friday, cron, home = datetime(2026, 3, 6, 9, 0, 20, tzinfo=UTC), "0 9-17 * * 1-5", Home(project.home)
    project.configure(top=f'cron = "{cron}"')
    project.release(frame(25))
    with time_machine.travel(friday - HOUR):
        project.run(estimators="ew")
    with logbook.editing(home) as book:
        book.served = logbook.Schedule(cron=cron, timezone="UTC", since=friday - HOUR)
    with time_machine.travel(friday), FileLock(home.serve_lock) if under_serve else nullcontext():
        project.run(estimators="ew")
    with time_machine.travel(friday + 3 * HOUR):
        erse("status", code=code)

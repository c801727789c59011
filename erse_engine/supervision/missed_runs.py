"""Whether runs have stopped coming."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from croniter import CroniterError, croniter

from erse_engine.errors import SettingsError, unknown_name

# A run is missed once this share of the time until the next one has passed too.
GRACE = 0.75
MIN_GAPS = 3
# Starts of a scheduled job fall on the same minute of the hour, give or take this.
JITTER = timedelta(minutes=2)
HOUR = timedelta(hours=1)


def check_schedule(cron: str, timezone: str) -> None:
    if timezone != "UTC" and timezone not in _zone_names():
        raise unknown_name("time zone", timezone, _zone_names())
    try:
        croniter(cron).get_next()
    except CroniterError:
        raise SettingsError(f"{cron!r} is not a cron schedule, such as '0 6 * * *'.") from None


def missed_slot(cron: str, timezone: str | None, last: datetime, now: datetime) -> datetime | None:
    """The first time after the `last` run at which another was due, if it is clearly past.

    Without a `timezone`, the scheduler may keep any: cron keeps its machine's, which need not be that of a container
    or of the shell that asks. So the run must be overdue in every zone, and the latest of their times is given, in UTC.
    """
    check_schedule(cron, timezone or "UTC")
    if timezone:
        return _missed_in(ZoneInfo(timezone), cron, last, now)
    slots = []
    for zone in _all_zones():
        if (slot := _missed_in(zone, cron, last, now)) is None:
            return None
        slots.append(slot.astimezone(UTC))
    return max(slots)


def next_slot(cron: str, timezone: str, after: datetime) -> datetime:
    """When to start the next run, in UTC. As in Prefect, a time that the clock repeats counts once."""
    zone = ZoneInfo(timezone)
    slots = (time.replace(tzinfo=zone).astimezone(UTC) for time in _clock_times(cron, zone, after))
    return next(slot for slot in slots if slot > after)


def _missed_in(zone: tzinfo, cron: str, last: datetime, now: datetime) -> datetime | None:
    """Schedulers differ where daylight saving begins or ends, so this asks only for what all of them do.

    No run is due at a time that the clock skips. At a time that it repeats, one run is due, by the second occurrence.
    """
    # Cron reads "0 6 */2 * 1" as Mondays with an odd date, where Prefect adds all other Mondays and odd dates.
    for time, following in pairwise(_clock_times(cron, zone, last, implement_cron_bug=True)):
        slot = time.replace(tzinfo=zone, fold=1)
        if now <= slot.astimezone(UTC) + GRACE * (following - time):
            break
        if not _is_skipped(slot):
            return slot
    return None


def _clock_times(cron: str, zone: tzinfo, after: datetime, **options: Any) -> Iterator[datetime]:
    """The schedule's times as the zone's clock shows them, without a zone."""
    times = croniter(cron, after.astimezone(zone).replace(tzinfo=None), **options)
    while True:
        yield times.get_next(datetime)


def _is_skipped(slot: datetime) -> bool:
    return slot.astimezone(UTC).astimezone(slot.tzinfo).time() != slot.time()


def _all_zones() -> Iterator[tzinfo]:
    yield UTC
    yield from map(ZoneInfo, _zone_names())


@cache
def _zone_names() -> list[str]:
    return sorted(available_timezones())


def broken_rhythm(starts: Sequence[datetime], now: datetime) -> timedelta | None:
    """Without a known schedule: the longest gap between runs that came like clockwork, if it is clearly exceeded."""
    on_the_clock = max(
        ([s for s in starts if _same_minute(s, start)] for start in starts), key=len, default=[]
    )
    gaps = [later - earlier for earlier, later in pairwise(on_the_clock) if later - earlier > HOUR - JITTER]
    if len(gaps) < MIN_GAPS or now - starts[-1] <= (1 + GRACE) * max(gaps):
        return None
    return max(gaps)


def _same_minute(one: datetime, other: datetime) -> bool:
    return (one - other + JITTER) % HOUR <= 2 * JITTER

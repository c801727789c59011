"""Whether runs have stopped coming."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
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
    if timezone != "UTC" and timezone not in available_timezones():
        raise unknown_name("time zone", timezone, sorted(available_timezones()))
    try:
        croniter(cron).get_next()
    except CroniterError:
        raise SettingsError(f"{cron!r} is not a cron schedule, such as '0 6 * * *'.") from None


def missed_slot(cron: str, timezone: str, last: datetime, now: datetime) -> datetime | None:
    """The first time after the `last` run at which another was due, if it is clearly past."""
    check_schedule(cron, timezone)
    slots = croniter(cron, last.astimezone(ZoneInfo(timezone)))
    first, second = slots.get_next(datetime), slots.get_next(datetime)
    return first if now > first + GRACE * (second - first) else None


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

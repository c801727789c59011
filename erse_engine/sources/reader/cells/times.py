"""The time of day after a date, which in another time zone may belong to the next day."""

import re
from collections.abc import Callable, Mapping
from datetime import date, time, timedelta
from functools import lru_cache

import pandas as pd

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.sheet import quoted

TIME = re.compile(r"[t ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[-+]\d\d(?::?\d\d)?)?$")
# Midnight somewhere east of Greenwich. Without a zone, only in Europe.
_LATE_IN_UTC = re.compile(
    r"[t ](?:(?:1\d|2[0-3]):[03]0(?::00(?:\.0+)?)? ?(?:z|utc|\+00(?::?00)?)|2[23]:00(?::00)?)$"
)
# Where downloads of prices come from whose midnight, in UTC, is no usual hour for a close.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki"),
    *("Asia/Tokyo", "Asia/Kolkata", "Australia/Sydney", "Australia/Brisbane", "Pacific/Auckland"),
)
# Their midnight is 16:00 and 17:00, which are also hours of a close.
_ZONES_OF_PRICES = ("Asia/Shanghai", "Asia/Bangkok")


def time_of_day(cell: str) -> time:
    """As it is written, in whatever zone. A cell without a time gives midnight."""
    written = TIME.search(cell.strip().lower())
    return _clock_time(written[0][1:].upper()) if written else time()


@lru_cache(maxsize=1024)
def _clock_time(text: str) -> time:
    return pd.Timestamp(f"2000-01-01 {text}").time()


def is_time_alone(cell: str) -> bool:
    """As a live quote is dated, such as 16:00 or 3:59 PM ET."""
    return re.fullmatch(r"\d\d?:\d\d(?::\d\d)?(?: ?[a-z]{2,4}){0,2}", cell.strip().lower()) is not None


def day_in_zone(cell: str, day: date, zone: str) -> date:
    """A time without a zone is in UTC."""
    written = TIME.search(cell.strip().lower())
    if written is None or re.fullmatch(r".0?0:00(:00)?", written[0]):
        return day
    try:
        moment: pd.Timestamp = pd.to_datetime(f"{day} {written[0][1:].upper()}", utc=True)
    except ValueError:
        raise DataError(
            f"{quoted(cell)} has no time of day that --date-zone could use. Correct it."
        ) from None
    return moment.tz_convert(zone).date()


def check_late_hours(
    dates: Mapping[str, date], where: Callable[[str], str], options: ReadOptions, notes: list[str]
) -> None:
    """Late hours in UTC on each month's very last day, or from Sunday to Thursday, may be the next day's midnight."""
    late = {cell: day for cell, day in dates.items() if _LATE_IN_UTC.search(cell.strip().lower())}
    if len(late) < max(3, len(dates) / 3):
        return
    weekdays = {day.weekday() for day in late.values()}
    end_months = all((day + timedelta(1)).day == 1 for day in late.values())
    if not end_months and (6 not in weekdays or weekdays & {4, 5}):
        return
    first, zone = next(iter(late)), _zone_of_midnights(late, options)
    # No exchange that trades on Sundays closes that late.
    if zone or (not end_months and time_of_day(first).hour >= 15):
        raise DataError(
            f"{where(first)} may be midnight of the next day in another time zone. Name the zone that the rows "
            f"are dated in, like --date-zone {zone or _ZONES[0]}, or else --date-zone UTC."
        )
    notes.append(
        f"Check the dates: {quoted(first)} counts for the day that is written. If it is midnight of the next day in "
        "another time zone, name that with --date-zone, and otherwise confirm with --date-zone UTC."
    )


def _zone_of_midnights(late: Mapping[str, date], options: ReadOptions) -> str | None:
    moments = pd.DatetimeIndex([f"{day} {time_of_day(cell)}" for cell, day in late.items()], tz="UTC")
    for zone in (*_ZONES, *(_ZONES_OF_PRICES if options.prices else ())):
        local = moments.tz_convert(zone)
        if (local == local.normalize()).all():
            return zone
    return None

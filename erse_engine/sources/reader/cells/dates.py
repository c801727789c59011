"""Text to dates, for the cells of a file and for the row labels of a table in Python."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd

from erse_engine.config.read_options import DateOrder, ReadOptions
from erse_engine.days import Dates
from erse_engine.errors import DataError
from erse_engine.months import month_end
from erse_engine.sources.reader.cells.byte_cells import coded
from erse_engine.sources.reader.cells.headings import HEADINGS
from erse_engine.sources.reader.cells.month_names import month_called, without_accents
from erse_engine.sources.reader.cells.sheet import heading_words, quoted

# "either" is a date such as 01/02/2024, whose `month` and `day` may have to change places.
Form = Literal["year", "month", "day", "serial", "either"]

# Such as "Trade date" or "Month end". Any other heading of dates is in the vocabulary.
_USUAL_HEADING = re.compile(r"(?:\w+ )?(?:date|month|period)(?: end| ending)?")
_YEAR = r"(?P<year>(?:1[7-9]|2[01])\d\d)"
_ANY_YEAR = r"(?P<year>(?:1[7-9]|2[01])?\d\d)"
_MONTH, _DAY, _NAME = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"(?P<name>[^\W\d_]{3,12})"
_GAP = r"[-/., ']{0,2}"
_TIME = re.compile(r"[t ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[-+]\d\d(?::?\d\d)?)?$")
# R puts an X before a name that begins with a digit.
_FILLERS = re.compile(r" de(?= )| ?[rгр]\.$|^x(?=\d{4}\.\d\d)")
# Midnight somewhere east of Greenwich. Without a zone, only in Europe.
_LATE_IN_UTC = re.compile(
    r"[t ](?:(?:1\d|2[0-3]):[03]0(?::00(?:\.0+)?)? ?(?:z|utc|\+00(?::?00)?)|2[23]:00(?::00)?)$"
)
_FORMS: tuple[tuple[Form, str], ...] = (
    ("month", rf"{_YEAR}(?P<month>\d\d)(?:\.0+)?"),
    ("day", rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:\.0+)?"),
    ("year", rf"{_YEAR}(?:\.0)?"),
    ("day", rf"{_YEAR}[-/.年년] ?{_MONTH}[-/.月월] ?{_DAY}[.日일]?"),
    ("month", rf"{_YEAR}(?:[-/:m年년] ?|\.(?=\d\d)){_MONTH}[月월]?"),
    # As a number, October of 2022.01, 2022.02 and so on loses its 0.
    ("month", rf"{_YEAR}\.(?P<october>1)"),
    ("serial", r"(?P<serial>[3-9]\d{3}|[1-7]\d{4})(?:[.,]\d+)?"),
    ("either", rf"{_MONTH}[-/.] ?{_DAY}[-/.] ?{_ANY_YEAR}"),
    ("month", rf"{_MONTH}[-/.]{_YEAR}"),
    ("month", rf"{_NAME}{_GAP}{_ANY_YEAR}"),
    ("month", rf"{_YEAR}{_GAP}{_NAME}"),
    ("day", rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}"),
    ("day", rf"{_NAME}{_GAP}{_DAY}[-/, ]+{_ANY_YEAR}"),
    ("day", rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}"),
)
_PATTERNS = [(form, re.compile(pattern)) for form, pattern in _FORMS]


@dataclass(frozen=True)
class Stamp:
    """A cell in the shape of a date. It may still be no day of the calendar."""

    form: Form
    year: int
    month: int = 0
    day: int = 0

    def as_date(self, order: DateOrder | None) -> date:
        """A month gives its last day. Raises `ValueError` if the calendar has no such day."""
        if self.form == "month":
            return month_end(self.year, self.month)
        if self.form == "either" and order == "day-first":
            return date(self.year, self.day, self.month)
        return date(self.year, self.month, self.day)


def is_date_heading(cell: str) -> bool:
    words = heading_words(cell)
    return words in HEADINGS["date"] or _USUAL_HEADING.fullmatch(words) is not None


def looks_like_date(cell: str) -> bool:
    return len(cell) < 60 and stamp_of(cell) is not None


def date_form(cell: str) -> Form | None:
    stamp = stamp_of(cell) if len(cell) < 60 else None
    return stamp.form if stamp else None


def parse_dates(
    cells: Sequence[str], place: Callable[[int], str], options: ReadOptions, notes: list[str]
) -> Dates:
    """A cell that names only a month gives its last day."""
    (distinct, codes), order = coded(cells), options.date_order
    stamps = {cell: stamp for cell in distinct if (stamp := stamp_of(cell))}

    def where(cell: str) -> str:
        return f"{place(int((codes == distinct.index(cell)).argmax()))}: {quoted(cell)}"

    either = {cell: stamp for cell, stamp in stamps.items() if stamp.form == "either"}
    if either:
        order = order or _date_order(either, where)
        notes.append(f"Dates such as {quoted(next(iter(either)))} were read {order}.")
    if any(stamp.form == "serial" for stamp in stamps.values()):
        notes.append("Dates are spreadsheet serial numbers, counted from 1900.")
    dates = {}
    for cell, stamp in stamps.items():
        try:
            dates[cell] = stamp.as_date(order)
        except ValueError:
            advice = f" when read {order}. Check --date-order" if stamp.form == "either" else ". Correct it"
            raise DataError(f"{where(cell)} is no month or day of the calendar{advice}.") from None
    if options.date_zone:
        dates = {cell: _in_zone(cell, day, options.date_zone) for cell, day in dates.items()}
    elif _seem_shifted(dates):
        raise DataError(
            f"{where(distinct[0])} may be midnight of the next day in another time zone. Name the zone that the rows "
            "are dated in, like --date-zone Europe/Berlin, or else --date-zone UTC."
        )
    return np.array([dates[cell] for cell in distinct], "datetime64[D]")[codes]


def time_of_day(cell: str) -> time:
    """As it is written, in whatever zone. A cell without a time gives midnight."""
    written = _TIME.search(cell.strip().lower())
    return _clock_time(written[0][1:].upper()) if written else time()


@lru_cache(maxsize=1024)
def _clock_time(text: str) -> time:
    return pd.Timestamp(f"2000-01-01 {text}").time()


def _in_zone(cell: str, day: date, zone: str) -> date:
    """A time without a zone is in UTC."""
    written = _TIME.search(cell.strip().lower())
    if written is None or re.fullmatch(r".0?0:00(:00)?", written[0]):
        return day
    try:
        moment: pd.Timestamp = pd.to_datetime(f"{day} {written[0][1:].upper()}", utc=True)
    except ValueError:
        raise DataError(
            f"{quoted(cell)} has no time of day that --date-zone could use. Correct it."
        ) from None
    return moment.tz_convert(zone).date()


def _seem_shifted(dates: dict[str, date]) -> bool:
    """Late hours on each month's very last day, or from Sunday to Thursday."""
    late = [day for cell, day in dates.items() if _LATE_IN_UTC.search(cell.strip().lower())]
    if len(late) < max(3, len(dates) / 3):
        return False
    weekdays = {day.weekday() for day in late}
    return all((day + timedelta(1)).day == 1 for day in late) or (6 in weekdays and not weekdays & {4, 5})


def _date_order(stamps: dict[str, Stamp], where: Callable[[str], str]) -> DateOrder:
    day_first = next((cell for cell, stamp in stamps.items() if stamp.month > 12), None)
    month_first = next((cell for cell, stamp in stamps.items() if stamp.day > 12), None)
    if day_first and month_first and day_first != month_first:
        raise DataError(
            f"{where(day_first)} has the day first, but {where(month_first)} the month. Write them alike."
        )
    if day_first or month_first:
        return "day-first" if day_first else "month-first"
    # 01/11/2023, 01/12/2023, 01/01/2024 are months in a row: nobody records only the first days of January.
    if len({stamp.year for stamp in stamps.values()}) > 1:
        as_written = _in_a_row([stamp.year * 12 + stamp.month for stamp in stamps.values()])
        swapped = _in_a_row([stamp.year * 12 + stamp.day for stamp in stamps.values()])
        if as_written != swapped:
            return "month-first" if as_written else "day-first"
    raise DataError(
        f"{where(list(stamps)[-1])} may have the day or the month first, and no other date settles it. "
        "Pass --date-order day-first or --date-order month-first."
    )


def _in_a_row(months: list[int]) -> bool:
    return len(set(months)) == len(months) == max(months) - min(months) + 1


@lru_cache(maxsize=2**16)
def stamp_of(cell: str, latest_year: int | None = None) -> Stamp | None:
    """A year of two digits is not after `latest_year`, which by default is next year."""
    text = cell.strip().lower()
    if not text.isascii():
        text = re.sub("[−–‐‑]", "-", without_accents(text))
    text = _FILLERS.sub("", _TIME.sub("", text.removeprefix("'")))
    for form, pattern in _PATTERNS:
        if match := pattern.fullmatch(text):
            return _from_parts(form, match.groupdict(), latest_year or date.today().year + 1)
    return None


def _from_parts(form: Form, parts: dict[str, str], latest_year: int) -> Stamp | None:
    if form == "serial":
        day = date(1899, 12, 30) + timedelta(int(parts["serial"]))
        return Stamp(form, day.year, day.month, day.day)
    year, month = int(parts["year"]), int(parts.get("month", 10 if "october" in parts else 0))
    if year < 100:
        year += 2000 if 2000 + year <= latest_year else 1900
    if "name" in parts:
        month = month_called(parts["name"]) or 0
        if not month:
            return None
    return Stamp(form, year, month, int(parts.get("day", 0)))

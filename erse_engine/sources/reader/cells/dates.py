"""Text to dates, for the cells of a file and for the row labels of a table in Python."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from statistics import median
from typing import Literal

import numpy as np

from erse_engine.config.read_options import DateOrder, ReadOptions
from erse_engine.days import Dates
from erse_engine.errors import DataError
from erse_engine.months import month_end
from erse_engine.sources.reader.cells.byte_cells import coded
from erse_engine.sources.reader.cells.headings import HEADINGS
from erse_engine.sources.reader.cells.month_names import month_called, without_accents
from erse_engine.sources.reader.cells.sheet import heading_words, quoted
from erse_engine.sources.reader.cells.times import TIME, check_late_hours, day_in_zone

# "either" is a date such as 01/02/2024, whose `month` and `day` may have to change places.
Form = Literal["year", "month", "day", "serial", "either"]

# Such as "Trade date" or "Month end". Any other heading of dates is in the vocabulary.
_USUAL_HEADING = re.compile(r"(?:\w+ )?(?:date|month|period)(?: end| ending)?")
# So many rows show whether a column of numbers holds dates.
ROWS_OF_DATES = 12
_LONGEST_WEEKEND = 5
_FRACTION = re.compile(r"\d{4,}[.,](\d+)")
_YEAR = r"(?P<year>(?:1[7-9]|2[01])\d\d)"
_ANY_YEAR = r"(?P<year>(?:1[7-9]|2[01])?\d\d)"
_MONTH, _DAY, _NAME = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"(?P<name>[^\W\d_]{3,12})"
_GAP = r"[-/., ']{0,2}"
# R puts an X before a name that begins with a digit.
_FILLERS = re.compile(r" de(?= )| ?[rгр]\.$|^x(?=\d{4}\.\d\d)")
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
        if self.form == "either" and order == "year-first":
            return date(_full_year(self.month, date.today().year + 1), self.day, self.year % 100)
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


def are_dates(cells: Sequence[str]) -> bool:
    """Whether a column's first cells step through the months or the days, as serial numbers do.

    So does an index of cash, but that has fractions, or other steps than a calendar.
    """
    if not looks_like_date(next(filter(str.strip, cells), "")):
        return False
    written = [cell.strip() for cell in cells if cell.strip()]
    stamps = [stamp for cell in written if looks_like_date(cell) and (stamp := stamp_of(cell))]
    # A time of day is the same fraction in each row, but for daylight saving.
    has_fractions = len({match[1] for cell in written if (match := _FRACTION.fullmatch(cell))}) > 2
    if (
        not 4 <= len(stamps) == len(written)
        or has_fractions
        or any(s.form in ("year", "either") for s in stamps)
    ):
        return False
    dates = _as_dates(stamps, None)
    is_in_order = dates in (sorted(set(dates)), sorted(set(dates), reverse=True))
    return is_in_order and _are_regular(dates) and _follow_a_calendar(dates)


def _follow_a_calendar(dates: list[date]) -> bool:
    """Whether they are a market's days, or keep their place in the month, and lie in a year that has prices."""
    steps = [abs(later - earlier).days for earlier, later in pairwise(dates)]
    are_weekdays = median(steps) == 1 and (max(steps) == 1 or len({day.weekday() for day in dates}) <= 5)
    days = {day.day for day in dates}
    keep_their_day = min(days) > 24 or max(days) < 6 or len(days) == 1
    return (are_weekdays or keep_their_day) and 1950 <= dates[0].year <= date.today().year


def _as_dates(stamps: Iterable[Stamp], order: DateOrder | None) -> list[date]:
    """Empty if one of them is no day of the calendar."""
    try:
        return [stamp.as_date(order) for stamp in stamps]
    except ValueError:
        return []


def _are_regular(dates: Collection[date]) -> bool:
    """Whether they are days, or one for each month in a row."""
    steps = np.diff(sorted({day.toordinal() for day in dates}))
    months = [12 * day.year + day.month for day in set(dates)]
    are_days = len(steps) > 0 and np.median(steps) < _LONGEST_WEEKEND and steps.max() < 31
    return len(steps) > 0 and bool(are_days or (_in_a_row(months) and np.median(steps) > 26))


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
        dates = {cell: day_in_zone(cell, day, options.date_zone) for cell, day in dates.items()}
    else:
        check_late_hours(dates, where, options, notes)
    return np.array([dates[cell] for cell in distinct], "datetime64[D]")[codes]


def _date_order(stamps: dict[str, Stamp], where: Callable[[str], str]) -> DateOrder:
    _refuse_year_first(stamps, where)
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


def _refuse_year_first(stamps: dict[str, Stamp], where: Callable[[str], str]) -> None:
    """For dates such as 23/06/30 that follow each other in no other order."""
    if any(re.search(r"\d{4}", cell[:10]) for cell in stamps):
        return
    orders: tuple[DateOrder, ...] = ("year-first", "day-first", "month-first")
    year_first, *others = (_are_regular(_as_dates(stamps.values(), order)) for order in orders)
    if year_first and not any(others):
        raise DataError(
            f"{where(next(iter(stamps)))} seems to have the year first. If so, pass --date-order year-first."
        )


def _in_a_row(months: list[int]) -> bool:
    return len(set(months)) == len(months) == max(months) - min(months) + 1


@lru_cache(maxsize=2**16)
def stamp_of(cell: str, latest_year: int | None = None) -> Stamp | None:
    """A year of two digits is not after `latest_year`, which by default is next year."""
    text = cell.strip().lower()
    if not text.isascii():
        text = re.sub("[−–‐‑]", "-", without_accents(text))
    text = _FILLERS.sub("", TIME.sub("", text.removeprefix("'")))
    for form, pattern in _PATTERNS:
        if match := pattern.fullmatch(text):
            return _from_parts(form, match.groupdict(), latest_year or date.today().year + 1)
    return None


def _from_parts(form: Form, parts: dict[str, str], latest_year: int) -> Stamp | None:
    if form == "serial":
        day = date(1899, 12, 30) + timedelta(int(parts["serial"]))
        return Stamp(form, day.year, day.month, day.day)
    year, month = int(parts["year"]), int(parts.get("month", 10 if "october" in parts else 0))
    year = _full_year(year, latest_year)
    if "name" in parts:
        month = month_called(parts["name"]) or 0
        if not month:
            return None
    return Stamp(form, year, month, int(parts.get("day", 0)))


def _full_year(year: int, latest_year: int) -> int:
    if year >= 100:
        return year
    return year + (2000 if 2000 + year <= latest_year else 1900)

"""Cells to dates."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Literal

from erse_engine.config.read_options import DateOrder
from erse_engine.errors import DataError
from erse_engine.months import month_end
from erse_engine.sources.reader.sheet import heading_words, quoted

# "either" is a date such as 01/02/2024, whose `month` and `day` may have to change places.
Form = Literal["year", "month", "day", "serial", "either"]

_HEADINGS = re.compile(
    r"(?:\w+ )?(?:date|month|period)(?: end| ending)?|dates|months|time|timestamp|datetime|day|as of|"
    r"yyyymm(?:dd)?|(?:mth|dly)?caldt|datadate|datum|monat|mois|fecha|mes|data|дата|日期|日付|날짜"
)
_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro",
    "february februar fevrier febrero febbraio fevereiro",
    "march marz mrz mars marzo marco maart",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_YEAR = r"(?P<year>(?:1[7-9]|2[01])\d\d)"
_ANY_YEAR = r"(?P<year>(?:1[7-9]|2[01])?\d\d)"
_MONTH, _DAY, _NAME = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<name>[a-z]{3,10})"
_GAP = r"[-/., ']{0,2}"
_TIME = re.compile(r"[t ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[-+]\d\d(?::?\d\d)?)?$")
_FORMS: tuple[tuple[Form, str], ...] = (
    ("month", rf"{_YEAR}(?P<month>\d\d)(?:\.0+)?"),
    ("day", rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:\.0+)?"),
    ("year", rf"{_YEAR}(?:\.0)?"),
    ("day", rf"{_YEAR}[-/.年년] ?{_MONTH}[-/.月월] ?{_DAY}[.日일]?"),
    ("month", rf"{_YEAR}(?:[-/:m年년] ?|\.(?=\d\d)){_MONTH}[月월]?"),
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


def is_date_heading(cell: str) -> bool:
    return _HEADINGS.fullmatch(heading_words(cell)) is not None


def looks_like_date(cell: str) -> bool:
    return len(cell) < 60 and _stamp(cell) is not None


def date_form(cell: str) -> Form | None:
    stamp = _stamp(cell) if len(cell) < 60 else None
    return stamp.form if stamp else None


def parse_dates(
    cells: Sequence[str], place: Callable[[int], str], order: DateOrder | None, notes: list[str]
) -> list[date]:
    """A cell that names only a month gives its last day."""
    stamps = {cell: stamp for cell in dict.fromkeys(cells) if (stamp := _stamp(cell))}

    def where(cell: str) -> str:
        return f"{place(cells.index(cell))}: {quoted(cell)}"

    either = {cell: stamp for cell, stamp in stamps.items() if stamp.form == "either"}
    if either:
        order = order or _date_order(either, where)
        notes.append(f"Dates such as {quoted(next(iter(either)))} were read {order}.")
    if any(stamp.form == "serial" for stamp in stamps.values()):
        notes.append("Dates are spreadsheet serial numbers, counted from 1900.")
    dates = {}
    for cell, stamp in stamps.items():
        swap = stamp.form == "either" and order == "day-first"
        month, day = (stamp.day, stamp.month) if swap else (stamp.month, stamp.day)
        try:
            dates[cell] = (
                month_end(stamp.year, month) if stamp.form == "month" else date(stamp.year, month, day)
            )
        except ValueError:
            advice = f" when read {order}. Check --date-order" if stamp.form == "either" else ". Correct it"
            raise DataError(f"{where(cell)} is no month or day of the calendar{advice}.") from None
    return [dates[cell] for cell in cells]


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
def _stamp(cell: str) -> Stamp | None:
    text = cell.strip().lower()
    if not text.isascii():
        text = re.sub("[\u0300-\u036f\ufeff]", "", unicodedata.normalize("NFKD", text))
        text = unicodedata.normalize("NFC", re.sub("[−–‐‑]", "-", text))
    text = _TIME.sub("", text.removeprefix("'"))
    for form, pattern in _PATTERNS:
        if match := pattern.fullmatch(text):
            return _from_parts(form, match.groupdict())
    return None


def _from_parts(form: Form, parts: dict[str, str]) -> Stamp | None:
    if form == "serial":
        day = date(1899, 12, 30) + timedelta(int(parts["serial"]))
        return Stamp(form, day.year, day.month, day.day)
    year, month = int(parts["year"]), int(parts.get("month", 0))
    if year < 100:
        year += 2000 if 2000 + year <= date.today().year + 1 else 1900
    if "name" in parts:
        months = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {parts['name']}" in f" {names}"]
        if len(months) != 1:
            return None
        month = months[0]
    return Stamp(form, year, month, int(parts.get("day", 0)))

"""Sheets without one column of dates, rewritten to have one. Each new row keeps the line that it came from."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.column_samples import Sample
from erse_engine.sources.reader.cells.dates import ROWS_OF_DATES, are_dates, date_form, is_date_heading
from erse_engine.sources.reader.cells.headings import ASSET, HEADINGS, column_called, find_column, on_left_out
from erse_engine.sources.reader.cells.month_names import month_called
from erse_engine.sources.reader.cells.numbers import is_missing, looks_like_number
from erse_engine.sources.reader.cells.sheet import (
    HEADER_WITHIN,
    Row,
    Sheet,
    cell_at,
    filled,
    quoted,
    raw_cell,
)
from erse_engine.sources.reader.tables.asset_columns import asset_columns
from erse_engine.sources.reader.tables.blocks import gives_units, is_summary

# A sheet's row, and the date, the asset and the value that it has.
_Entry = tuple[int, str, str, str]
_MONTHS = list(range(1, 13))
# The asset of a grid that has no title.
UNNAMED = "return"


def reshaped(sheet: Sheet, options: ReadOptions, notes: list[str]) -> tuple[Sheet, ReadOptions]:
    """With the options that still apply."""
    top = list(sheet.rows[:HEADER_WITHIN])
    undated = options.model_copy(update={"date_column": None})
    if found := _split_dates(top, options):
        notes.append("Dates were put together from their year and month.")
        return _with_joined_dates(sheet, *found), undated
    if options.date_column or options.asset_column:
        return sheet, options
    if any(_month_columns(row, sheet) for row in top):
        entries = _grids(sheet)
        notes += on_left_out(_beside_the_months(top, sheet))
    elif _has_year_columns(top):
        entries = _grid_of_year_columns(sheet)
    elif pairs := _date_columns(top):
        notes.append("Each asset has its own column of dates.")
        return _long(sheet, _pairs(sheet, *pairs, options, notes)), undated.model_copy(
            update={"value_column": None}
        )
    else:
        return sheet, options
    notes.append("It is a grid of years and months.")
    return _long(sheet, entries), options


def _long(sheet: Sheet, entries: Iterable[_Entry]) -> Sheet:
    kept = [entry for entry in entries if entry[3].strip()]
    rows: list[Row] = [("date", "asset", "value"), *(entry[1:] for entry in kept)]
    lines = [1, *(sheet.lines[entry[0]] for entry in kept)]
    return replace(sheet, rows=rows, lines=lines, ends_mid_line=False)


def _month_of(cell: str, *, names_only: bool = False) -> int | None:
    number = cell.strip().removesuffix(".0").lstrip("Mm")
    if number.isdecimal():
        return int(number) if not names_only and int(number) in _MONTHS else None
    return month_called(cell)


def _year_of(cell: str) -> str | None:
    return cell.strip()[:4] if date_form(cell) == "year" else None


def _split_dates(top: list[Row], options: ReadOptions) -> tuple[int, list[int]] | None:
    """The header, and its columns of years, months and perhaps days. Not if the rows have whole dates too."""
    for index, (row, below) in enumerate(pairwise(top)):
        if options.date_column:
            columns = [column_called(row, name.strip()) for name in options.date_column.split(",")]
        else:
            columns = [find_column(row, HEADINGS[part]) for part in ("year", "month", "day")]
            if any(
                is_date_heading(h) and date_form(c) not in (None, "year")
                for h, c in zip(row, below, strict=False)
            ):
                return None
        found = [column for column in columns if column is not None]
        if len(found) > 1 and found[:2] == columns[:2]:
            first = next((later for later in top[index + 1 :] if _year_of(cell_at(later, found[0]))), ())
            if _month_of(cell_at(first, found[1])):
                return index, found if cell_at(first, found[-1]).removesuffix(".0").isdecimal() else found[:2]
    return None


def _with_joined_dates(sheet: Sheet, header: int, columns: list[int]) -> Sheet:
    """A year that is written once holds for the months below it."""
    rows, year = list(sheet.rows), None
    for index in range(header, len(rows)):
        written, month, *day = (cell_at(rows[index], column).removesuffix(".0") for column in columns)
        year = _year_of(written) if written else year
        if index == header:
            label = "date"
        elif year and (number := _month_of(month)):
            label = "-".join([year, f"{number:02}", *day])
        else:
            label = f"{written} {month}".strip()
        rest = [cell for column, cell in enumerate(rows[index]) if column not in columns]
        rows[index] = [label, *rest]
    above = [["", *(c for column, c in enumerate(row) if column not in columns)] for row in rows[:header]]
    return replace(sheet, rows=above + rows[header:])


def _month_columns(row: Row, sheet: Sheet) -> list[int] | None:
    """The columns headed January to December. Numbers count only beside a heading for the years."""
    cells = ["", *" ".join(row).split()[-12:]] if sheet.separator == " " else row
    if not 12 <= len(filled(cells)) <= 20 or date_form(filled(cells)[0]):
        return None
    names_only = find_column(cells, HEADINGS["year"]) is None
    if names_only and any(map(looks_like_number, cells)):
        return None
    for first in range(1, len(cells) - 11):
        if all(_month_of(cells[first + month - 1], names_only=names_only) == month for month in _MONTHS):
            return list(range(first, first + 12))
    return None


def _beside_the_months(top: list[Row], sheet: Sheet) -> list[str]:
    """The headings of a grid's other numbers, such as YTD."""
    index, months = next((i, found) for i, row in enumerate(top) if (found := _month_columns(row, sheet)))
    return [
        heading or f"column {column + 1}"
        for column, heading in enumerate(top[index])
        if column > months[-1] and any(looks_like_number(cell_at(row, column)) for row in top[index + 1 :])
    ]


def _grids(sheet: Sheet) -> Iterator[_Entry]:
    """A row for each year. The asset is in a column before the months, or else is the title above the grid."""
    columns, title, asset, year, is_first = None, "", "", None, False
    for index, row in enumerate(sheet.rows):
        if found := _month_columns(row, sheet):
            columns, asset, title, year, is_first, header = found, title or UNNAMED, "", None, True, row
            continue
        before = filled(row[: columns[0]]) if columns else []
        # A year that is written once holds for the named rows right below it.
        continues = before and not cell_at(row, 0) and not is_summary(before[0])
        year = next(filter(None, map(_year_of, before)), year if continues else None)
        if columns and year:
            asset = " ".join(cell for cell in before if not _year_of(cell)) or asset
            cells = _twelve(sheet, index, columns, len(header), is_first=is_first)
            yield from (
                (index, f"{year}-{month:02}", asset, cell) for month, cell in zip(_MONTHS, cells, strict=True)
            )
            is_first = False
        elif len(filled(row)) == 1:
            title = filled(row)[0]
        elif (
            columns
            and any(map(looks_like_number, row[columns[0] : columns[-1] + 1]))
            and not is_summary(filled(row)[0])
        ):
            raise DataError(
                f"{sheet.place(index)}: {quoted(filled(row)[0])} is not a year. Correct it, or remove the row."
            )


def _twelve(sheet: Sheet, index: int, columns: list[int], width: int, *, is_first: bool) -> list[str]:
    row = sheet.rows[index]
    if sheet.separator == " " and len(row) < 13:
        # R leaves the months before the first and after the last blank.
        is_last = index + 1 == len(sheet.rows) or not _year_of(cell_at(sheet.rows[index + 1], 0))
        if is_first == is_last:
            raise DataError(
                f"{sheet.place(index)} has {len(row) - 1} months, and does not show which. Save it as CSV."
            )
        return [*row[1:], *[""] * 12][:12] if is_last else [*[""] * 12, *row[1:]][-12:]
    if sheet.separator not in (None, " ") and filled(row[width:]):
        raise DataError(f"{sheet.place(index)} has {len(row)} cells, but the header has {width}.")
    return [raw_cell(row, column) for column in columns]


def _has_year_columns(top: list[Row]) -> bool:
    headers = (
        index for index, row in enumerate(top) if _year_of(cell_at(row, 1)) and not date_form(cell_at(row, 0))
    )
    return any(
        [_month_of(cell_at(row, 0), names_only=True) for row in top[index + 1 : index + 13]] == _MONTHS
        for index in headers
    )


def _grid_of_year_columns(sheet: Sheet) -> Iterator[_Entry]:
    years: list[str | None] = []
    for index, row in enumerate(sheet.rows):
        if month := _month_of(cell_at(row, 0), names_only=True):
            yield from (
                (index, f"{y}-{month:02}", UNNAMED, raw_cell(row, c)) for c, y in enumerate(years) if y
            )
        elif _year_of(cell_at(row, 1)):
            years = [None, *map(_year_of, row[1:])]


def _date_columns(top: list[Row]) -> tuple[int, list[int]] | None:
    """The first dated row and the columns of dates, if there are several and only numbers follow each."""

    def has_dates(index: int, column: int) -> bool:
        """A number needs a heading such as Date or Date.1, or more dates below it."""
        cell, heading = top[index][column], cell_at(top[index - 1], column)
        if date_form(cell) in (None, "year"):
            return False
        if not looks_like_number(cell) or _is_headed_as_dates(heading):
            return True
        return are_dates([cell_at(row, column) for row in top[index : index + ROWS_OF_DATES]])

    for index, row in enumerate(top[1:], 1):
        if not any(map(date_form, row[:4])):
            continue
        columns = [column for column in range(len(row)) if has_dates(index, column)]
        values = [cell for column, cell in enumerate(row) if column not in columns and not is_missing(cell)]
        if not values or not all(map(looks_like_number, values)):
            continue
        # Each asset has about the same fields, and a download may repeat its date among them.
        widths = [stop - start for start, stop in pairwise([*columns, len(row)])]
        if len(columns) < 2 or min(widths) <= max(1, max(widths) - 4):
            return None
        # The first dated rows may have a damaged value.
        while index > 1 and all(date_form(cell_at(top[index - 1], column)) for column in columns):
            index -= 1
        return (index, columns) if find_column(top[index - 1], ASSET) is None else None
    return None


def _pairs(
    sheet: Sheet, first: int, date_columns: list[int], options: ReadOptions, notes: list[str]
) -> Iterator[_Entry]:
    """A name may stand above an asset's dates, or above its values."""
    head = [row for row in sheet.rows[:first] if len(filled(row)) > 1]
    head, remarks = [row for row in head if not gives_units(row)] or head, list[str]()
    sample = Sample(sheet, np.arange(first, len(sheet.rows)), options)
    for start, stop in pairwise([*date_columns, max(map(len, sheet.rows[: first + 1]))]):
        own = [_moved_right(row, start) for row in head if filled(row[start:stop])]
        columns = [
            c for c in range(start + 1, stop) if any(cell_at(row, c) for row in (*own, sheet.rows[first]))
        ]
        if not own:
            raise DataError(f"no header names the asset of column {start + 2}. Add one.")
        named = asset_columns(own, own[-1], start, columns, sample, options, remarks)
        for index in range(first, len(sheet.rows)):
            row = sheet.rows[index]
            yield from (
                (index, cell_at(row, start), name, raw_cell(row, column)) for column, name in named.items()
            )
    notes += dict.fromkeys(remarks)


def _is_headed_as_dates(heading: str) -> bool:
    """pandas, R and spreadsheets number a heading that repeats, as in Date.1."""
    return is_date_heading(re.sub(r"[\W_]*\d+$", "", heading))


def _moved_right(row: Row, column: int) -> Row:
    if _is_headed_as_dates(cell_at(row, column)):
        return [*row[:column], "date", *row[column + 1 :]]
    if cell_at(row, column + 1):
        return row
    return [*row[:column], "", cell_at(row, column), *row[column + 2 :]]

"""Which column dates the rows of a benchmark or of groups, and which rows each date has.

The rows of one date are a snapshot: they list all the members from that date on.
"""

import re
from collections.abc import Collection
from datetime import date
from itertools import pairwise
from typing import TypeVar

import numpy as np

from erse_engine.arrays import Indices
from erse_engine.errors import DataError
from erse_engine.sources import size_limits
from erse_engine.sources.reader.cells.byte_cells import coded
from erse_engine.sources.reader.cells.dates import date_form
from erse_engine.sources.reader.cells.headings import ASSET, HEADINGS, find_column
from erse_engine.sources.reader.cells.sheet import (
    Sheet,
    asset_name,
    cell_at,
    filled,
    heading_words,
    quoted_list,
)
from erse_engine.sources.reader.holdings.headed_table import dates_in
from erse_engine.sources.reader.holdings.snapshot_members import says_snapshots
from erse_engine.sources.reader.tables.table import Table

_ROW_DATE = frozenset((*HEADINGS["date"], *HEADINGS["row_date"], *HEADINGS["snapshot_date"]))
_LONGEST_GAP_IN_YEARS = 60
_Snapshot = TypeVar("_Snapshot")


def is_written_date(cell: str) -> bool:
    """Not a bare number that might be a year or a spreadsheet's serial number."""
    return date_form(cell) in ("month", "day", "either")


def date_columns(sheet: Sheet, header: int) -> list[int]:
    """Those that may date the rows, by their heading. pandas leaves the heading of its index empty."""
    headings, near = sheet.rows[header], sheet.rows[header + 1 : header + 6]
    return [
        column
        for column, heading in enumerate(headings)
        if (
            heading_words(heading) in _ROW_DATE
            and any(re.search(r"\d", cell_at(row, column)) for row in near)
        )
        or heading_words(heading) in ("date", "as of")
        or (column < 2 and not heading.strip() and any(is_written_date(cell_at(row, column)) for row in near))
    ]


def _rows_after(sheet: Sheet, header: int) -> Indices:
    return np.arange(header + 1, len(sheet.rows))


def has_several_dates(sheet: Sheet, header: int, column: int) -> bool:
    """Also such as cannot be read, like 2015Q1, so that they are refused and not ignored."""
    distinct, _ = coded(sheet.cells(_rows_after(sheet, header), [column]))
    return len({cell.strip() for cell in distinct if re.search(r"\d", cell)}) > 1


def snapshot_columns(sheet: Sheet, header: int) -> list[int]:
    """Dates that never list an asset again may only describe it, like the day that it was added."""
    return [column for column in date_columns(sheet, header) if _dates_snapshots(sheet, header, column)]


def _dates_snapshots(sheet: Sheet, header: int, column: int) -> bool:
    """Whether the column has several dates, and either some asset is on two of them or its heading says so."""
    asset_column = find_column(sheet.rows[header], ASSET)
    if asset_column is None or not has_several_dates(sheet, header, column):
        return False
    rows = _rows_after(sheet, header)
    (names, assets), (_, days) = coded(sheet.cells(rows, [asset_column])), coded(sheet.cells(rows, [column]))
    first_rows = np.unique(assets, return_index=True)[1]
    on_two_dates = np.unique(assets[days != days[first_rows][assets]])
    return says_snapshots(sheet.rows[header][column]) or any(names[code].strip("- ") for code in on_two_dates)


def only_date_column(sheet: Sheet, header: int, columns: list[int]) -> int:
    """Of several, the one whose dates vary, or else the one that is headed plainly."""
    if len(columns) > 1:
        columns = [column for column in columns if has_several_dates(sheet, header, column)] or columns[:1]
    headings = sheet.rows[header]
    plain = [column for column in columns if headings[column].strip().lower() == "date"]
    if len(plain or columns) > 1:
        raise DataError(
            f"it has dates under {quoted_list([headings[column] for column in columns])}. Give each row's whole "
            "date, like 2024-01-31, in one column that is headed 'date'."
        )
    return (plain or columns)[0]


def rows_by_date(table: Table, column: int, notes: list[str]) -> dict[date, Indices]:
    """The positions in the table of each date's rows, oldest date first."""
    days = dates_in(table, column, date.max, notes)
    ordinals = np.fromiter(map(date.toordinal, days), np.int64, len(days))
    order = np.argsort(ordinals, kind="stable")
    by_date = {days[own[0]]: own for own in np.split(order, np.flatnonzero(np.diff(ordinals[order])) + 1)}
    if (n_months := len({(day.year, day.month) for day in by_date})) > size_limits.MAX_MONTHS:
        raise DataError(f"it has {n_months:,} months, and the limit is {size_limits.MAX_MONTHS:,}.")
    # A future date such as Jun-45 is read as 1945, and would become the oldest.
    for earlier, later in pairwise(by_date):
        if later.year - earlier.year > _LONGEST_GAP_IN_YEARS:
            raise DataError(
                f"{table.place(int(by_date[earlier][0]))}: its date is read as {earlier}, and the next date is "
                f"{later}. Correct the one that is wrong, and write years with four digits."
            )
    return by_date


def check_no_row_lost(table: Table, asset_column: int, assets: Collection[str]) -> None:
    """A row that has nothing but an asset was left out of the table, as if it were a remark."""
    sheet, known = table.block.sheet, set(assets)
    for index in np.setdiff1d(_rows_after(sheet, table.block.head[0]), table.rows).tolist():
        name = asset_name(cell_at(sheet.rows[index], asset_column))
        is_remark = asset_column == 0 and name not in known and re.search(r"^#|:| \S+ ", name)
        if name and len(filled(sheet.rows[index])) == 1 and not is_remark:
            raise DataError(
                f"{sheet.place(index)}: the date is missing. Date the row like 2024-01-31, or remove it."
            )


def undated_if_single(by_date: dict[date, _Snapshot]) -> dict[date, _Snapshot]:
    """A file with one date only says when it was made, so it holds for all months."""
    return by_date if len(by_date) > 1 else {date.min: next(iter(by_date.values()))}

"""A table under known headings, in a file that has no options: quotes, NAV, or a dated benchmark or groups."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date

import numpy as np

from erse_engine.arrays import Indices
from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.advice import NO_OPTIONS, worded_for
from erse_engine.sources.reader.cells.byte_cells import coded
from erse_engine.sources.reader.cells.dates import date_form, parse_dates
from erse_engine.sources.reader.cells.numbers import Flags, looks_like_number
from erse_engine.sources.reader.cells.sheet import HEADER_WITHIN, Row, Sheet, filled, quoted, quoted_list
from erse_engine.sources.reader.tables.block_choice import check_not_cut_off
from erse_engine.sources.reader.tables.blocks import Block, gives_units
from erse_engine.sources.reader.tables.table import Table, table_of

AS_MONEY = ReadOptions(prices=True, daily=True)
_FLAG = re.compile(r"(?<![\w'-])--[a-z]")


def without_flags(text: str) -> str:
    """A message or a note of the returns' reader, without the sentences and clauses that advise a flag."""
    kept = " ".join(part for part in re.split(r"(?<=[.;]) ", text) if not _FLAG.search(part))
    return re.sub(";$", ".", kept)


@contextmanager
def advising(advice: str, lead: str = "") -> Iterator[None]:
    """A refusal within begins with `lead`, and gives this `advice` in place of any flag."""
    try:
        yield
    except DataError as error:
        message = worded_for(error, NO_OPTIONS)
        if _FLAG.search(message):
            message = f"{without_flags(message)} {advice}".strip()
        raise DataError(lead + message) from error.__cause__


def headed_table(
    sheets: Sequence[Sheet], is_header: Callable[[Sheet, int], bool], notes: list[str]
) -> Table | None:
    """The rows below the first header, without remarks. None if no sheet has such a header."""
    found = [
        (sheet, header)
        for sheet in sheets
        for header in [first_header(sheet, is_header)]
        if header is not None
    ]
    if not found:
        return None
    if len(found) > 1:
        names = quoted_list([sheet.name for sheet, _ in found])
        raise DataError(f"several sheets have such a table ({names}). Keep one.")
    ((sheet, header),) = found
    return checked_table(block_below(sheet, header, notes), notes)


def block_below(sheet: Sheet, header: int, notes: list[str]) -> Block:
    """The rows below this header, without remarks."""
    return Block(sheet, 0, "", header, array("q", _rows_below(sheet, header, notes)), [], [header])


def checked_table(block: Block, notes: list[str]) -> Table:
    """Each row must be whole, and as wide as the header."""
    check_not_cut_off(block, notes)
    table = table_of(block)
    header = block.sheet.rows[block.head[0]]
    # Rows that all have a cell too many pass for R's row names there, but an unquoted 1,234.50 does that too.
    if header[0].strip() and not table.header[0]:
        raise DataError(
            f"{table.place(0)} has {len(table.header)} cells, but the header has {len(header)}. "
            "Head each column, and quote numbers that have commas."
        )
    return table


def first_header(sheet: Sheet, is_header: Callable[[Sheet, int], bool]) -> int | None:
    return next((row for row in range(min(len(sheet.rows), HEADER_WITHIN)) if is_header(sheet, row)), None)


def _rows_below(sheet: Sheet, header: int, notes: list[str]) -> list[int]:
    headings = filled(sheet.rows[header])
    rows, remarks = list[int](), list[int]()
    below = np.arange(header + 1, len(sheet.rows))
    for index, is_data in zip(below.tolist(), _begin_like_data(sheet, below, headings).tolist(), strict=True):
        if is_data and rows:
            rows.append(index)
        elif cells := filled(sheet.rows[index]):
            is_remark = cells == headings or _is_remark(cells) or (not rows and gives_units(cells))
            (remarks if is_remark else rows).append(index)
    if remarks:
        notes.append(
            f"Passed over {len(remarks)} row(s) without numbers, the first at {sheet.place(remarks[0])}: "
            f"{quoted(filled(sheet.rows[remarks[0]])[0])}."
        )
    if not rows:
        raise DataError("it has a header but no rows. Get the file again.")
    return rows


def _begin_like_data(sheet: Sheet, rows: Indices, headings: Row) -> Flags:
    """Whether a row's first two cells show that it is no remark. That spares a large file a look at each row."""
    like_data = np.ones(len(rows), dtype=bool)
    for column in (0, 1):
        distinct, codes = coded(sheet.cells(rows, [column]))
        are_plain = [text not in ("", *headings[:1]) and text[0] != "#" for text in map(str.strip, distinct)]
        like_data &= np.array(are_plain, dtype=bool)[codes]
    return like_data


def _is_remark(cells: Row) -> bool:
    """A lone cell that has a date or another separator at its start may be a damaged row."""
    if cells[0].startswith("#") and not any(map(looks_like_number, cells)):
        return True
    return len(cells) == 1 and not re.match(r"\W*\d|\S+[,;\t|]\S*\d", cells[0])


def dates_in(table: Table, column: int, latest: date, notes: list[str]) -> list[date]:
    """Each row must have a date, and none after the `latest`."""
    cells = table.column(column)
    distinct, codes = coded(cells)
    for code, cell in enumerate(distinct):
        if date_form(cell) in (None, "year"):
            problem = f"{quoted(cell)} is not a date" if cell.strip() else "the date is missing"
            place = table.place(int((codes == code).argmax()))
            raise DataError(f"{place}: {problem}. Date the row like 2024-01-31, or remove it.")
    with advising("Write the dates like 2024-01-31."):
        days: list[date] = parse_dates(cells, table.place, AS_MONEY, notes).tolist()
    if max(days) > latest:
        row = days.index(max(days))
        raise DataError(
            f"{table.place(row)}: {quoted(cells[row])} is read as {days[row]}, which is in the future. "
            "Correct the date, or remove the row."
        )
    return days


def are_row_numbers(cells: list[str]) -> bool:
    return any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))


def check_one_currency(currencies: Iterable[str], what: str, where: str) -> None:
    if len(distinct := sorted(set(filled(list(currencies))))) > 1:
        raise DataError(f"{where}: the {what} are in {quoted_list(distinct)}. Convert them to one currency.")

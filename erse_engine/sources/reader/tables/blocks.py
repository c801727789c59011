"""Find the tables in a sheet: runs of dated rows, each under a header and perhaps a title."""

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.byte_cells import coded
from erse_engine.sources.reader.cells.dates import date_form, is_date_heading, looks_like_date
from erse_engine.sources.reader.cells.headings import column_called
from erse_engine.sources.reader.cells.numbers import Flags, is_missing, looks_like_number
from erse_engine.sources.reader.cells.sheet import (
    HEADER_WITHIN,
    NOT_CALCULATED,
    Row,
    Sheet,
    cell_at,
    filled,
    not_calculated,
    quoted,
)
from erse_engine.sources.reader.cells.times import is_time_alone

_MOST_HEADER_ROWS = 8
_UNIT = re.compile(
    r"[(\[]?(?:in )?(?:%|percent|pct|decimal|units?|returns?|USD|EUR|GBP|\$|€)[)\]]?|\(.*\)|\[.*\]",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(?:grand )?(?:totals?|sum|mean|average|avg|median|min(?:imum)?|max(?:imum)?|count|sd|st\.? ?d(?:ev)?|"
    r"standard|vol(?:atility)?|variance|sharpe|skew(?:ness)?|kurtosis|ytd|since|annual\w*|cumulative|"
    r"summe|gesamt|mittelwert|moyenne)\b",
    re.IGNORECASE,
)


@dataclass
class Block:
    """Rows are indices into the sheet. A block grows while the sheet is walked.

    `head` are the rows above the first that may say something of the columns, and `header` is the likeliest of them.
    """

    sheet: Sheet
    date_column: int
    title: str
    header: int | None
    rows: "array[int]"
    skipped: list[int]
    head: list[int]

    @property
    def is_annual(self) -> bool:
        ends = (self.sheet.rows[row][self.date_column] for row in (self.rows[0], self.rows[-1]))
        return all(date_form(cell) == "year" for cell in ends)


def find_blocks(sheet: Sheet, date_column: str | None) -> list[Block]:
    column = _date_column(sheet.rows) if date_column is None else _column_called(sheet, date_column)
    if column is None:
        return []
    labels, codes = coded(sheet.cells(np.arange(len(sheet.rows)), [column]))
    is_dated = np.array(list(map(looks_like_date, labels)))[codes]
    blocks: list[Block] = []
    between: list[int] = []
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(is_dated)) + 1).tolist(), len(is_dated)]):
        for index in range(start, stop):
            if not is_dated[index]:
                between += [index] if filled(sheet.rows[index]) else []
            elif blocks and not between:
                blocks[-1].rows.frombytes(np.arange(index, stop, dtype=np.int64).tobytes())
                break
            elif _is_dated_remark(sheet, index, column, is_dated):
                between.append(index)
            else:
                _start_or_continue(blocks, sheet, column, between, index)
                between = []
    if blocks:
        _skip(blocks[-1], between, inside=False)
    return blocks


def is_summary(label: str) -> bool:
    return _SUMMARY.match(label) is not None


def gives_units(row: Row) -> bool:
    return all(is_missing(cell) or _UNIT.fullmatch(cell.strip()) for cell in row)


def _column_called(sheet: Sheet, name: str) -> int | None:
    found = (column_called(row, name) for row in sheet.rows[:HEADER_WITHIN])
    return next(
        (column for column in found if column is not None),
        int(name) - 1 if name.isdecimal() and int(name) else None,
    )


def _date_column(rows: Sequence[Row]) -> int | None:
    sample = [row for row in (*rows[:60], *rows[60 :: max(1, len(rows) // 40)]) if any(row[:40])]
    named = {column for row in sample[:30] for column in _headed_as_dates(row)}
    votes: Counter[int] = Counter()
    for row in sample:
        for column in {*range(8), len(row) - 2, len(row) - 1, *named}:
            if 0 <= column < len(row) and (form := date_form(row[column])):
                # A price or an identifier can pass for a year or a serial number.
                votes[column] += 3 if form in ("year", "serial") else 4
    if not votes:
        return None
    likely = [column for column, count in votes.items() if 2 * count > max(votes.values())]
    return min(
        likely, key=lambda column: (column not in named, -round(4 * votes[column] / len(sample)), column)
    )


def _headed_as_dates(row: Row) -> list[int]:
    if any("." in cell and looks_like_number(cell) for cell in row[:4]):
        return []
    return [column for column, cell in enumerate(row) if cell[:1].isalpha() and is_date_heading(cell)]


def _is_dated_remark(sheet: Sheet, index: int, column: int, is_dated: Flags) -> bool:
    """'January 2024' as a title, or 'Exported, 2024-02-01' above the header or below the table."""
    others = filled(_beside(sheet.rows[index], column))
    if len(others) > 1 or any(looks_like_number(cell) or is_missing(cell) for cell in others):
        return False
    following = next((row for row in range(index + 1, len(is_dated)) if filled(sheet.rows[row])), None)
    if following is None or not is_dated[following]:
        return True
    return bool(others) and not any(map(looks_like_number, _beside(sheet.rows[following], column)))


def _beside(row: Row, column: int) -> list[str]:
    return [*row[:column], *row[column + 1 :]]


def _start_or_continue(
    blocks: list[Block], sheet: Sheet, column: int, between: list[int], first: int
) -> None:
    live = [] if blocks else [row for row in between[-1:] if is_time_alone(cell_at(sheet.rows[row], column))]
    between = [row for row in between if row not in live]
    header = _header_row(sheet, column, between, first, follows_block=bool(blocks))
    if blocks and (header is None or _repeats_header(blocks[-1], between, first)):
        _skip(blocks[-1], [row for row in between if row != header], inside=True)
        blocks[-1].rows.append(first)
        return
    above = [row for row in between if header is None or row < header]
    if blocks:
        _skip(blocks[-1], [row for row in above if _has_numbers(sheet.rows[row], column)], inside=False)
    titles = [cells[0] for row in above if len(cells := filled(sheet.rows[row])) == 1]
    titles = [title for title in titles if not title.startswith("Missing data are")]
    head = [row for row in between if filled(_beside(sheet.rows[row], column))][-_MOST_HEADER_ROWS:]
    below = [row for row in between if header is not None and row > header] + live
    blocks.append(
        Block(sheet, column, titles[-1] if titles else "", header, array("q", [first]), below, head)
    )


def _header_row(
    sheet: Sheet, column: int, between: list[int], first: int, *, follows_block: bool
) -> int | None:
    candidates = [row for row in between if filled(_beside(sheet.rows[row], column))]
    if not candidates:
        return None
    nearest = candidates[-1]
    row = sheet.rows[nearest]
    label, names = cell_at(row, column), filled(_beside(row, column))
    fractions = [name for name in names if looks_like_number(name) and not name.isdigit()]
    if not is_date_heading(label) and _has_numbers(row, column):
        # Assets can be named 7203, but a row of fractions is a month whose date is damaged.
        attached = follows_block and nearest == between[0] and bool(filled(sheet.rows[nearest - 1]))
        if attached or re.search(r"\d", label) or 2 * len(fractions) >= len(names):
            raise _not_a_date(sheet, nearest, column)
    # One word alone is a remark, unless it stands where the name of a table's only asset would.
    width = len(filled(sheet.rows[first]))
    if (
        follows_block
        and 2 * len(filled(row)) <= width
        and len(names) == 1
        and (width > 2 or len(between) == 1)
    ):
        return None
    if len(candidates) > 1 and len(filled(_beside(sheet.rows[candidates[-2]], column))) >= len(names):
        all_alike = len(names) > 1 and len(set(names)) == 1
        upper = sheet.rows[candidates[-2]]
        # 'Date, 2024-03-05' above a table is a remark.
        under_heading = is_date_heading(cell_at(upper, column)) and not looks_like_date(filled(upper)[-1])
        describes = all_alike or all(map(_UNIT.fullmatch, names))
        if (describes and not is_date_heading(label)) or (under_heading and not label):
            return candidates[-2]
    return nearest


def _repeats_header(block: Block, between: list[int], first: int) -> bool:
    """The header again, as at a page break, above dates that are new."""
    rows, column = block.sheet.rows, block.date_column
    return (
        len(between) == 1
        and block.header is not None
        and filled(rows[between[0]]) == filled(rows[block.header])
        and date_form(rows[first][column]) == date_form(rows[block.rows[0]][column])
        and all(rows[row][column] != rows[first][column] for row in block.rows)
    )


def _has_numbers(row: Row, column: int) -> bool:
    cells = filled(_beside(row, column))
    numbers = sum(map(looks_like_number, cells))
    return numbers > 0 and 2 * (numbers + sum(map(is_missing, cells))) >= len(cells)


def _skip(block: Block, rows: list[int], *, inside: bool) -> None:
    """Notes and summaries are passed over, but never a row that may be a month."""
    sheet, column = block.sheet, block.date_column
    for index in rows:
        row = sheet.rows[index]
        label = cell_at(row, column)
        if label == NOT_CALCULATED:
            raise not_calculated(sheet.place(index))
        if _has_numbers(row, column):
            # 'Rows, 120' below a wide table is too short to be a month.
            short = 2 * len(filled(row)) <= len(filled(sheet.rows[block.rows[-1]]))
            footnote = (short or ":" in label) and not inside and not re.search(r"\d", label)
            is_live = is_time_alone(label) and not inside
            if not footnote and not is_live and not is_summary(label or filled(row)[0]):
                raise _not_a_date(sheet, index, column)
        elif (
            re.fullmatch(r"[-\d/.]*\d[-/.]?", label) and index == len(sheet.rows) - 1 and sheet.ends_mid_line
        ):
            raise DataError(f"{sheet.place(index)} holds only {quoted(label)}: the file is cut off.")
        block.skipped.append(index)


def _not_a_date(sheet: Sheet, row: int, column: int) -> DataError:
    label = cell_at(sheet.rows[row], column)
    if label == NOT_CALCULATED:
        return not_calculated(sheet.place(row))
    problem = f"{quoted(label)} is not a date" if label else "the row has numbers but no date"
    return DataError(
        f"{sheet.place(row)}: {problem}. Date it like 2024-01, remove the row, or name the right --date-column."
    )

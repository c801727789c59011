"""The rows of a file that hold its positions, and whether they make one portfolio."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from erse_engine.config.read_options import HoldingsAs, ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.advice import OptionNeeded
from erse_engine.sources.reader.cells.column_samples import Sample
from erse_engine.sources.reader.cells.headings import HEADINGS, find_column, on_left_out
from erse_engine.sources.reader.cells.numbers import is_missing, looks_like_number
from erse_engine.sources.reader.cells.sheet import (
    Row,
    Sheet,
    asset_name,
    cell_at,
    filled,
    heading_words,
    quoted,
    quoted_list,
    raw_cell,
)
from erse_engine.sources.reader.holdings.position_columns import (
    Columns,
    currency_columns,
    find_columns,
    headed_as,
    is_position,
    mixed_currencies,
    money_column,
    names_a_currency,
)

# Rows that differ in one of these columns do not make one portfolio.
MUST_AGREE = ("mandate", "as of", "estimator", "universe", "date")
_REMARK = re.compile(r"[#*`]|.*:|(?:source|notes?|copyright|generated|exported)\b", re.IGNORECASE)
_CASH = re.compile(
    r"\bcash\b(?! and/or| equit)|money market|trsy oblig|liquidit\w*$|barmittel|^(?:us dollar|euro)$",
    re.IGNORECASE,
)
# Funds list their money market fund without a ticker, and shorten its name.
_MONEY_FUND = re.compile(
    r"(?!.*\b(?:bonds?|bd|index|term|income)\b)"
    r".*\b(?:(?:govt|government)\b.*\b(?:inst|instl|institutional|oblig\w*)|mmkt|mmf|money fund|csh fnd)\b",
    re.IGNORECASE,
)
_SURELY_CASH = re.compile(
    r"[A-Z]{3} cash|.*\b(?:money market|deposit sweep)\b.*|held in f?cash|pending activity", re.IGNORECASE
)
_WORDS_IN_A_SENTENCE = 8


@dataclass(frozen=True)
class PositionTable:
    sheet: Sheet
    rows: list[int]
    asset_column: int
    value_column: int
    headed_as: HoldingsAs | None
    header: Row
    counts_shares: bool
    # The market values beside numbers of shares.
    money_column: int | None

    def place(self, position: int, names: list[str]) -> str:
        return f"{self.sheet.place(self.rows[position])}, asset {quoted(names[position])}"

    def cells(self, column: int) -> list[str]:
        return [raw_cell(self.sheet.rows[index], column) for index in self.rows]

    @property
    def heading(self) -> str:
        return cell_at(self.header, self.value_column)

    def shorts(self) -> list[int]:
        """The positions that a column of sides calls short."""
        column = find_column(self.header, HEADINGS["side"])
        return [] if column is None else marked_short(self.cells(column))

    def is_unnamed_money_fund(self, position: int) -> bool:
        row = self.sheet.rows[self.rows[position]]
        return not cell_at(row, self.asset_column).strip("-") and any(map(_MONEY_FUND.match, filled(row)))

    def is_cash(self, position: int) -> bool:
        """By its kind of asset or, if it has no name, by any of its cells."""
        row = [asset_name(cell) for cell in self.sheet.rows[self.rows[position]]]
        if not cell_at(row, self.asset_column).strip("-"):
            return any(map(_CASH.search, filled(row))) or self.is_unnamed_money_fund(position)
        kinds = (
            c
            for c, heading in enumerate(self.header)
            if heading_words(heading) in HEADINGS["kind_of_holding"]
        )
        described = any(map(_SURELY_CASH.fullmatch, filled(row)))
        return described or any(_CASH.match(cell_at(row, column)) for column in kinds)


def marked_short(sides: Sequence[str]) -> list[int]:
    short = {side for side in set(sides) if heading_words(side) in ("short", "s")}
    return [position for position, side in enumerate(sides) if side in short]


def find_table(
    sheets: list[Sheet], given: HoldingsAs | None, notes: list[str], *, priced: bool
) -> PositionTable:
    with_numbers = [sheet for sheet in sheets if any(map(is_position, sheet.rows))]
    if not with_numbers:
        raise DataError(
            "no row has an asset and a number. It needs two columns: asset, and weight or amount."
        )
    if len(with_numbers) > 1:
        names = quoted_list([sheet.name for sheet in with_numbers])
        raise OptionNeeded(
            f"several sheets may hold the positions ({names}).", "Name one with --sheet.", "Keep one."
        )
    sheet = with_numbers[0]
    columns = find_columns(sheet, given, priced=priced)
    header, asset, value, counts_shares, money = columns
    heading = "" if header is None else cell_at(sheet.rows[header], value)
    rows = _position_rows(sheet, columns, notes)
    table = PositionTable(
        sheet,
        rows,
        asset,
        value,
        headed_as(heading),
        () if header is None else sheet.rows[header],
        counts_shares,
        money,
    )
    if header is not None:
        asset_heading = cell_at(sheet.rows[header], asset)
        notes.append(f"Assets are in column {quoted(asset_heading)}, positions in {quoted(heading)}.")
        _check_one_portfolio(table, sheet.rows[header])
        notes += _on_other_columns(table)
    _check_widths(table, sheet.rows[rows[0] if header is None else header])
    return table


def _on_other_columns(table: PositionTable) -> list[str]:
    numbers = Sample(table.sheet, np.array(table.rows), ReadOptions(), most_rows=len(table.rows))
    used = (table.asset_column, table.value_column, table.money_column)
    others = [column for column in range(len(table.header)) if column not in used]
    notes = on_left_out(
        [table.header[c].strip() or f"column {c + 1}" for c in others if numbers.has_numbers(c)]
    )
    money = money_column(table.header)
    if money is not None and table.headed_as != "amounts" and not table.counts_shares:
        lost = np.flatnonzero((numbers(table.value_column) == 0) & (np.abs(numbers(money)) > 0))
        if names := [cell_at(table.sheet.rows[table.rows[index]], table.asset_column) for index in lost]:
            notes.append(
                f"Check {quoted_list(names)}: with a weight of 0 they count as not held, though "
                f"{quoted(table.header[money])} has an amount. Without the weights' column, the amounts would be read."
            )
    return notes


def _position_cell(row: Row, columns: Columns) -> str:
    """Among numbers of shares, a row of cash or a total may have only a number in another column."""
    cell = cell_at(row, columns.value)
    if not columns.counts_shares or not is_missing(cell):
        return cell
    if columns.money is not None and cell_at(row, columns.money):
        return cell_at(row, columns.money)
    return next(filter(looks_like_number, row), cell) if any(map(_CASH.search, row)) else cell


def _position_rows(sheet: Sheet, columns: Columns, notes: list[str]) -> list[int]:
    asset, has_header = columns.asset, columns.header is not None
    start = 0 if columns.header is None else columns.header + 1
    rows = [index for index in range(start, len(sheet.rows)) if filled(sheet.rows[index])]
    cells = {index: _position_cell(sheet.rows[index], columns) for index in rows}
    valued = [index for index in rows if cells[index]]
    if not valued:
        raise DataError("it has a header but no positions.")
    last = max(
        (index for index in valued if looks_like_number(cells[index])),
        default=valued[-1],
    )
    after_gap = next((row for row in range(last, len(sheet.rows)) if not filled(sheet.rows[row])), None)

    def is_remark(index: int) -> bool:
        row = sheet.rows[index]
        if (
            index > last
            and len(filled(row)[0].split()) >= _WORDS_IN_A_SENTENCE
            and not is_missing(cells[index] or "x")
        ):
            return True
        if cells[index]:
            if after_gap is not None and index > after_gap and " " in cells[index]:
                return True
            units = index == rows[0] and not cell_at(row, asset) and not re.search(r"\d", cells[index])
            return has_header and units
        if index < valued[0] and not has_header:
            return len(row) == 1 or not filled(sheet.rows[index + 1]) or " " in cell_at(row, asset)
        return (after_gap is not None and index > after_gap) or bool(_REMARK.match(filled(row)[0]))

    remarks = {index for index in rows if is_remark(index)}
    if remarks:
        first = min(remarks)
        notes.append(
            f"Passed over {len(remarks)} row(s) without a position, the first at {sheet.place(first)}: "
            f"{quoted(filled(sheet.rows[first])[0])}."
        )
    if len(remarks) == len(rows):
        raise DataError("it has a header but no positions.")
    return [index for index in rows if index not in remarks]


def _check_one_portfolio(table: PositionTable, header: Row) -> None:
    def kinds(column: int) -> list[str]:
        return list(dict.fromkeys(filled(table.cells(column))))

    words = [heading_words(heading) for heading in header]
    for column in (column for column, heading in enumerate(words) if heading in MUST_AGREE):
        if len(kinds(column)) > 1:
            raise DataError(
                f"column {quoted(header[column])} holds {quoted_list(kinds(column))}. "
                "The positions must be one portfolio, on one date."
            )
    mixed = mixed_currencies(header, [table.sheet.rows[index] for index in table.rows])
    heading = table.heading if table.money_column is None else header[table.money_column]
    if mixed and table.headed_as not in ("weights", "percent") and not names_a_currency(heading):
        raise DataError(
            f"column {quoted(header[currency_columns(header)[0]])} holds {quoted_list(mixed)}. The positions must be "
            "in one currency. If they are, say so in their heading, like 'Value (USD)'."
        )


def _check_widths(table: PositionTable, first_row: Row) -> None:
    """An unquoted 1,250 would otherwise be read as 1."""
    if table.sheet.separator is None:
        return
    last_named = max(column for column, cell in enumerate(first_row) if cell.strip())
    width = max(last_named, table.asset_column, table.value_column) + 1
    longest = max(len(first_row), min(len(table.sheet.rows[index]) for index in table.rows))
    for index in table.rows:
        row = table.sheet.rows[index]
        if filled(row[width:]) or (width > 2 and len(row) > longest):
            raise DataError(
                f"{table.sheet.place(index)} has {len(row)} cells where {width} are expected. "
                "Quote names and numbers that have commas."
            )

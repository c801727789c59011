"""Find the rows and the two columns that hold the positions."""

import re
from dataclasses import dataclass

from erse_engine.config.read_options import HoldingsAs
from erse_engine.errors import DataError
from erse_engine.sources.reader.headings import AMOUNT, ASSET, QUANTITY, WEIGHT, find_column
from erse_engine.sources.reader.numbers import is_missing, looks_like_number
from erse_engine.sources.reader.sheet import Row, Sheet, cell_at, filled, heading_words, quoted, some_names

# Rows that differ in one of these columns do not make one portfolio.
_MUST_AGREE = ("mandate", "as of", "estimator", "universe", "date")
_REMARK = re.compile(r"[#*`]|.*:|(?:source|notes?|copyright|generated|exported)\b", re.IGNORECASE)
_HEADER_WITHIN = 50


@dataclass(frozen=True)
class PositionTable:
    sheet: Sheet
    rows: list[int]
    asset_column: int
    value_column: int
    headed_as: HoldingsAs | None

    def cells(self, column: int) -> list[str]:
        # Not stripped, because a stored number would turn into plain text.
        rows = (self.sheet.rows[index] for index in self.rows)
        return [row[column] if column < len(row) else "" for row in rows]


def find_table(sheets: list[Sheet], given: HoldingsAs | None, notes: list[str]) -> PositionTable:
    with_numbers = [sheet for sheet in sheets if any(map(_is_position, sheet.rows))]
    if not with_numbers:
        raise DataError(
            "no row has an asset and a number. It needs two columns: asset, and weight or amount."
        )
    if len(with_numbers) > 1:
        names = some_names([sheet.name for sheet in with_numbers])
        raise DataError(f"several sheets may hold the positions ({names}). Name one with --sheet.")
    sheet = with_numbers[0]
    header, asset, value = _by_headings(sheet, given) or _by_shape(sheet)
    heading = "" if header is None else cell_at(sheet.rows[header], value)
    if heading_words(heading) in QUANTITY and given is None:
        raise DataError(f"column {quoted(heading)} holds no weights or amounts. Give each position's value.")
    start = 0 if header is None else header + 1
    rows = _position_rows(sheet, start, asset, value, notes, has_header=header is not None)
    table = PositionTable(sheet, rows, asset, value, _headed_as(heading))
    if header is not None:
        asset_heading = cell_at(sheet.rows[header], asset)
        notes.append(f"Assets are in column {quoted(asset_heading)}, positions in {quoted(heading)}.")
        _check_one_portfolio(table, sheet.rows[header])
    _check_widths(table, sheet.rows[rows[0] if header is None else header])
    return table


def _is_position(row: Row) -> bool:
    cells = filled(row)
    return len(cells) > 1 and any(map(looks_like_number, cells))


def _headed_as(heading: str) -> HoldingsAs | None:
    words = heading_words(heading)
    if "%" in heading or {"pct", "percent"} & set(words.split()):
        return "percent"
    return "weights" if words in WEIGHT else "amounts" if words in AMOUNT else None


def _by_headings(sheet: Sheet, given: HoldingsAs | None) -> tuple[int, int, int] | None:
    for index, row in enumerate(sheet.rows[:_HEADER_WITHIN]):
        asset = find_column(row, ASSET)
        value = find_column(row, AMOUNT + WEIGHT if given == "amounts" else WEIGHT + AMOUNT)
        if asset is not None and value is not None:
            if filled(row).count(row[value].strip()) > 1:
                raise DataError(f"{sheet.place(index)} has two columns {quoted(row[value])}. Keep one.")
            return index, asset, value
    return None


def _by_shape(sheet: Sheet) -> tuple[int | None, int, int]:
    """Without known headings, only a table of two columns is clear."""
    first = next(index for index, row in enumerate(sheet.rows) if _is_position(row))
    row = sheet.rows[first]
    columns = [column for column, cell in enumerate(row) if cell.strip()]
    if len(columns) != 2:
        raise DataError(
            f"{sheet.place(first)} has {len(columns)} cells, and no header says which to read. "
            "Head two columns 'asset' and 'weight' or 'amount', and quote numbers that have commas."
        )
    asset, value = columns if looks_like_number(row[columns[1]]) else reversed(columns)
    if heading_words(row[asset]) in ("asset", "ticker", "symbol", "name"):
        return first, asset, value
    above = next((index for index in reversed(range(first)) if filled(sheet.rows[index])), None)
    heading = "" if above is None else cell_at(sheet.rows[above], value)
    # 'AAPL, n/a' and 'AAPL, 1O' are damaged positions, and must not pass for a header.
    is_header = not is_missing(heading) and not re.match(r"#|\W*\d", heading)
    return above if is_header else None, asset, value


def _position_rows(
    sheet: Sheet, start: int, asset: int, value: int, notes: list[str], *, has_header: bool
) -> list[int]:
    rows = [index for index in range(start, len(sheet.rows)) if filled(sheet.rows[index])]
    valued = [index for index in rows if cell_at(sheet.rows[index], value)]
    if not valued:
        raise DataError("it has a header but no positions.")
    after_gap = next((row for row in range(valued[-1], len(sheet.rows)) if not filled(sheet.rows[row])), None)

    def is_remark(index: int) -> bool:
        row = sheet.rows[index]
        if cell_at(row, value):
            units = index == rows[0] and not cell_at(row, asset) and not re.search(r"\d", row[value])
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
    must_agree = (*_MUST_AGREE, "currency", "ccy") if table.headed_as == "amounts" else _MUST_AGREE
    for column, heading in enumerate(header):
        if heading_words(heading) in must_agree:
            distinct = list(dict.fromkeys(filled(table.cells(column))))
            if len(distinct) > 1:
                raise DataError(
                    f"column {quoted(heading)} holds {some_names(distinct)}. "
                    "The positions must be one portfolio, on one date and in one currency."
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

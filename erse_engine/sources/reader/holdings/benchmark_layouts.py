"""The two layouts of a dated benchmark: a row for each date and asset (long), or a column for each asset (wide)."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby

import numpy as np

from erse_engine.arrays import Indices
from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.byte_cells import coded
from erse_engine.sources.reader.cells.headings import ASSET, HEADINGS, find_column
from erse_engine.sources.reader.cells.numbers import Numbers, is_missing, looks_like_number
from erse_engine.sources.reader.cells.sheet import Sheet, cell_at, filled, heading_words, quoted, quoted_list
from erse_engine.sources.reader.holdings.headed_table import AS_MONEY, are_row_numbers
from erse_engine.sources.reader.holdings.holdings_reader import check_positions
from erse_engine.sources.reader.holdings.holdings_table import MUST_AGREE, find_table, marked_short
from erse_engine.sources.reader.holdings.position_columns import (
    currency_columns,
    headed_as,
    is_price,
    without_currency,
)
from erse_engine.sources.reader.holdings.snapshot_dates import check_no_row_lost, date_columns, rows_by_date
from erse_engine.sources.reader.holdings.snapshot_members import names_in
from erse_engine.sources.reader.tables.table import Table

LAYOUT = "A dated benchmark needs the headings date, asset and weight, or date and a column for each asset."
_ROWS_SAMPLED = 20
_NAMES_THE_INDEX = ("index", "index name", "index code", "index id", "benchmark", "benchmark name")
_NO_RIVAL_WEIGHTS = {"change", "rank", "factor", "previous", "prior", "sector", "industry", "country"}


@dataclass(frozen=True)
class Entries:
    """An entry is one asset's number on one date. `by_date` has the indices of each date's entries, oldest first.

    `heading` stands above the numbers, and is empty in the wide layout.
    """

    assets: list[str]
    numbers: Numbers
    by_date: dict[date, Indices]
    heading: str
    place: Callable[[int], str]


def is_wide(sheet: Sheet, header: int) -> bool:
    """Whether the columns beside the dates are assets. A ticker may be a heading too, as ID and MV are."""
    dated, rows = date_columns(sheet, header), sheet.rows[header + 1 : header + 1 + _ROWS_SAMPLED]
    headings = {c: cell for c, cell in enumerate(sheet.rows[header]) if c not in dated and cell.strip()}
    if any(heading_words(heading) in HEADINGS["weight"] for heading in headings.values()):
        return False
    for column, heading in headings.items():
        cells = [cell for row in rows if not is_missing(cell := cell_at(row, column))]
        has_names = 2 * sum(map(looks_like_number, cells)) < len(cells)
        has_ids = heading_words(heading) in ASSET and cells and all(map(str.isdecimal, cells))
        if has_names or has_ids:
            return False
    return True


def long_entries(table: Table, dated: int, notes: list[str]) -> Entries:
    by_date = rows_by_date(table, dated, notes)
    asset_column, value_column, heading = _long_columns(table, max(by_date.values(), key=len), notes)
    _check_one_column_of_weights(table)
    _check_one_index(table, asset_column, by_date, has_sums=headed_as(heading) in ("weights", "percent"))
    assets = names_in(table.column(asset_column))
    check_no_row_lost(table, asset_column, assets)
    if unnamed := [index for index, asset in enumerate(assets) if asset in ("", "-")]:
        raise DataError(f"{table.place(unnamed[0])} names no asset. Name it, or remove the row.")

    def place(index: int) -> str:
        return f"{table.place(index)}, asset {quoted(assets[index])}"

    options = ReadOptions() if headed_as(heading) in ("weights", "percent") else AS_MONEY
    numbers = table.numbers([value_column], place, options, notes)
    side = find_column(table.header, HEADINGS["side"])
    check_positions(numbers, [] if side is None else marked_short(table.column(side)), place)
    for day, own in by_date.items():
        _check_listed_once(table, day, own.tolist(), assets)
    return Entries(assets, numbers, by_date, heading, place)


def _check_one_column_of_weights(table: Table) -> None:
    """A further column such as 'weight change' is no rival, but 'S&P 500 weight' may be the benchmark's."""
    words = {heading: heading_words(heading).split() for heading in table.header}
    rivals = [
        heading for heading, own in words.items() if "weight" in own and _NO_RIVAL_WEIGHTS.isdisjoint(own)
    ]
    if len(rivals) > 1:
        raise DataError(f"it has weights under {quoted_list(rivals)}. Keep only the benchmark's.")


def _check_one_index(
    table: Table, asset_column: int, by_date: dict[date, Indices], *, has_sums: bool
) -> None:
    """An index may be renamed, but never back. Weights that add up may be those of a composite of several."""
    for column, heading in enumerate(table.header):
        if column == asset_column or heading_words(heading) not in _NAMES_THE_INDEX:
            continue
        distinct, codes = coded(table.column(column))
        if all(map(looks_like_number, filled(list(distinct)))):
            continue
        on_each_date = [
            tuple(filled([distinct[c] for c in np.unique(codes[own]).tolist()])) for own in by_date.values()
        ]
        spans = [names for names, _ in groupby(on_each_date)]
        is_composite = max(map(len, spans)) > 1
        takes_turns = not is_composite and len(set(spans)) < len(spans)
        if takes_turns or (is_composite and not has_sums):
            names = quoted_list(filled(list(distinct)))
            raise DataError(f"column {quoted(heading)} holds {names}. Keep one index's rows.")


def _long_columns(table: Table, one_date: Indices, notes: list[str]) -> tuple[int, int, str]:
    """The columns of the assets and of their numbers, and the heading that says what those numbers are.

    They are chosen as in holdings, from the rows of `one_date` and a row for each currency and portfolio.
    """
    must_agree = [c for c, heading in enumerate(table.header) if heading_words(heading) in MUST_AGREE]
    first_of_each = [
        np.unique(coded(table.column(column))[1], return_index=True)[1]
        for column in {*must_agree, *currency_columns(table.header)} - _dated_columns(table)
    ]
    sample = _without_dates(table, np.unique(np.concatenate([one_date, *first_of_each])))
    if len(filled(sample.rows[0])) > 2 and find_column(table.header, ASSET) is None:
        raise DataError(f"no column is headed 'asset', and not all columns hold numbers. {LAYOUT}")
    found = find_table([sample], None, notes, priced=False)
    is_reversed = heading_words(table.header[found.value_column]) in ASSET
    if not found.header or is_reversed or (is_price(found.heading) and not found.headed_as):
        raise DataError(f"it is unclear which column has the weights or market values. {LAYOUT}")
    return found.asset_column, found.value_column, found.heading


def _dated_columns(table: Table) -> set[int]:
    return set(date_columns(table.block.sheet, table.block.head[0]))


def _without_dates(table: Table, positions: Indices) -> Sheet:
    """The header and these rows as a sheet of holdings, in which the dates and pandas' row numbers are blank."""
    sheet, indices = table.block.sheet, [table.block.head[0], *table.rows[positions].tolist()]
    blank = _dated_columns(table) | ({0} if _is_filler(table, 0) else set())
    rows = [["" if c in blank else cell for c, cell in enumerate(sheet.rows[index])] for index in indices]
    if not any(map(headed_as, rows[0])):
        rows[0] = [
            f"market value [{cell}]" if without_currency(cell) in HEADINGS["market_cap"] else cell
            for cell in rows[0]
        ]
    return replace(sheet, rows=rows, lines=[sheet.lines[index] for index in indices])


def _check_listed_once(table: Table, day: date, positions: list[int], assets: list[str]) -> None:
    names = [assets[position] for position in positions]
    if len(set(names)) < len(names):
        name = Counter(names).most_common(1)[0][0]
        first, second, *_ = (position for position in positions if assets[position] == name)
        raise DataError(
            f"{table.place(second)}: asset {quoted(name)} is repeated on {day} from {table.place(first)}. "
            "Give each asset one row for each date."
        )


def wide_entries(table: Table, dated: int, notes: list[str]) -> Entries:
    rows = rows_by_date(table, dated, notes)
    for day, own in rows.items():
        if len(own) > 1:
            raise DataError(
                f"{table.place(int(own[1]))}: {day} is repeated from {table.place(int(own[0]))}. Keep one row. {LAYOUT}"
            )
    columns = _asset_columns(table, dated)
    names = [table.header[column] for column in columns]

    def place(index: int) -> str:
        return f"{table.place(index // len(names))}, asset {quoted(names[index % len(names)])}"

    numbers = table.numbers(columns, place, AS_MONEY, notes)
    numbers = replace(numbers, values=np.nan_to_num(numbers.values))
    check_positions(numbers, [], place)
    by_date = {day: own[0] * len(names) + np.arange(len(names)) for day, own in rows.items()}
    return Entries(names * len(table.rows), numbers, by_date, "", place)


def _asset_columns(table: Table, dated: int) -> list[int]:
    columns: dict[str, int] = {}
    for column, name in enumerate(table.header):
        if column == dated or _is_filler(table, column):
            continue
        if not name:
            raise DataError(f"column {column + 1} has no heading. Name its asset, or remove the column.")
        if columns.setdefault(name, column) != column:
            raise DataError(
                f"asset {quoted(name)} heads columns {columns[name] + 1} and {column + 1}. Keep one."
            )
    if not columns:
        raise DataError(f"it names no asset. {LAYOUT}")
    return list(columns.values())


def _is_filler(table: Table, column: int) -> bool:
    """Whether the column has no heading, and is empty or numbers the rows."""
    if table.header[column]:
        return False
    cells = filled(list(table.column(column)))
    return not cells or (column == 0 and are_row_numbers(cells))

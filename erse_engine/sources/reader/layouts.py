"""A block, wide (a column for each asset) or long (date, asset, value), as dated numbers."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import chain
from operator import itemgetter

import numpy as np
import pandas as pd

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources import limits
from erse_engine.sources.reader.blocks import Block
from erse_engine.sources.reader.dated_values import DatedValues
from erse_engine.sources.reader.dates import is_date_heading, parse_dates
from erse_engine.sources.reader.frequency import check_monthly
from erse_engine.sources.reader.headings import ASSET, PRICE, RETURN, find_column
from erse_engine.sources.reader.numbers import Numbers, is_missing, looks_like_number, parse_numbers
from erse_engine.sources.reader.sheet import Row, asset_name, cell_at, check_size, filled, quoted

_COUNTER = re.compile(r"|#|index|row|no\.?|nr\.?|id|obs|unnamed: 0", re.IGNORECASE)
_REMARKS = re.compile(r"(?:note|comment|remark)s?|source", re.IGNORECASE)


@dataclass(frozen=True)
class _Table:
    block: Block
    header: list[str]
    rows: list[Row]

    def place(self, row: int) -> str:
        return self.block.sheet.place(self.block.rows[row])

    def column(self, column: int) -> list[str]:
        return list(map(itemgetter(column), self.rows))


def to_dated_values(block: Block, options: ReadOptions, notes: list[str]) -> DatedValues:
    table = _rectangle(block)
    dates = parse_dates(table.column(block.date_column), table.place, options.date_order, notes)
    columns = _value_columns(table, notes)
    if long_columns := _long_columns(table, columns, dates, options):
        return _long_panel(table, dates, *long_columns, options, notes)
    return _wide_panel(table, dates, columns, options, notes)


def _rectangle(block: Block) -> _Table:
    sheet = block.sheet
    rows = [sheet.rows[index] for index in block.rows]
    lengths = set(map(len, rows))
    width = max(lengths)
    check_size(columns=width, cells=width * len(rows))
    header = [] if block.header is None else [asset_name(cell) for cell in sheet.rows[block.header]]
    if _lacks_date_heading(header, rows, block.date_column):
        header.insert(0, "")
    named = max((column + 1 for column, name in enumerate(header) if name), default=0)
    if sheet.separator is not None and header and (min(lengths) < named or width > named):
        for index, row in zip(block.rows, rows, strict=True):
            if len(row) < named or filled(row[max(named, block.date_column + 1) :]):
                raise DataError(
                    f"{sheet.place(index)} has {len(row)} cells, but the header has {named}. "
                    "Look for a missing or extra separator, or a number with an unquoted comma."
                )
    width = max(width, named)
    if lengths != {width}:
        rows = [(*row, *[""] * (width - len(row))) for row in rows]
    return _Table(block, (header + [""] * width)[:width], rows)


def _lacks_date_heading(header: list[str], rows: list[Row], date_column: int) -> bool:
    """R writes no heading above the row names."""
    return (
        date_column == 0
        and bool(header and header[0])
        and not is_date_heading(header[0])
        and all(len(row) == len(header) + 1 for row in rows)
        and any("." in row[-1] for row in rows)
    )


def _value_columns(table: _Table, notes: list[str]) -> list[int]:
    columns = []
    for column, name in enumerate(table.header):
        if column == table.block.date_column:
            continue
        if _COUNTER.fullmatch(name):
            cells = filled(table.column(column))
            if not name and not cells:
                continue
            if column < table.block.date_column and _counts_rows(cells, len(table.rows)):
                notes.append(f"Column {column + 1} numbers the rows and was passed over.")
                continue
        if _REMARKS.fullmatch(name) and not any(map(looks_like_number, set(table.column(column)))):
            notes.append(f"Column {quoted(name)} holds no numbers and was passed over.")
            continue
        columns.append(column)
    if not columns:
        raise DataError(f"the rows from {table.place(0)} on have dates but no values.")
    return columns


def _counts_rows(cells: list[str], n_rows: int) -> bool:
    return all(map(str.isdecimal, cells)) and len(set(cells)) == n_rows


def _long_columns(
    table: _Table, columns: list[int], dates: list[date], options: ReadOptions
) -> tuple[int, int] | None:
    """The columns of assets and of values, if the table is long."""
    if len(columns) < 2:
        return None
    dates_repeat = len(set(dates)) <= 0.75 * len(dates)
    sample = table.rows[:: max(1, len(table.rows) // 50)]

    def is_text(column: int) -> bool:
        cells = [cell for row in sample if not is_missing(cell := row[column])]
        return 2 * sum(map(looks_like_number, cells)) < len(cells)

    def is_code(column: int) -> bool:
        return all(cell_at(row, column).isdigit() for row in sample)

    asset = find_column(table.header, ASSET)
    if asset is not None and not (asset in columns and (dates_repeat or is_text(asset) or is_code(asset))):
        asset = None
    if len(columns) == 2:
        if asset is None and dates_repeat:
            asset = next(chain(filter(is_text, columns), filter(is_code, columns)), None)
        return None if asset is None else (asset, next(column for column in columns if column != asset))
    if asset is None:
        return None
    value = find_column(table.header, PRICE if options.prices else RETURN)
    if value is None and dates_repeat:
        wanted = "'price'" if options.prices else "'return' (or pass --prices, for a column 'price')"
        raise DataError(f"it has a row for each date and asset, but no column is headed {wanted}.")
    return None if value is None else (asset, value)


def _numbers(
    table: _Table, cells: Sequence[str], place: Callable[[int], str], options: ReadOptions, notes: list[str]
) -> Numbers:
    separator = table.block.sheet.separator
    return parse_numbers(
        cells, place, notes, mark=options.decimal_mark, separator=separator, money=options.prices
    )


def _check_asset_count(n_assets: int) -> None:
    if n_assets > limits.MAX_ASSETS:
        raise DataError(f"it has {n_assets:,} assets, and the limit is {limits.MAX_ASSETS:,}.")


def _wide_names(table: _Table, columns: list[int]) -> list[str]:
    if table.block.header is None:
        raise DataError(f"no header names the assets above {table.place(0)}. Add one.")
    _check_asset_count(len(columns))
    header_place = table.block.sheet.place(table.block.header)
    names = [table.header[column] for column in columns]
    if "" in names:
        raise DataError(f"{header_place}: column {columns[names.index('')] + 1} has values but no name.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        first, second, *_ = (column + 1 for column in columns if table.header[column] == name)
        raise DataError(
            f"{header_place}: asset {quoted(name)} is repeated, in columns {first} and {second}. "
            "Rename or remove one."
        )
    if any(name.lower() in ("date", "month", "year") for name in names):
        raise DataError(f"{header_place} names more than one column of dates. Keep one, dated like 2024-01.")
    if {"open", "high", "low"} <= {name.lower() for name in names}:
        raise DataError(
            f"{header_place}: Open, High and Low are not assets. Keep one closing price an asset."
        )
    return names


def _wide_panel(
    table: _Table, dates: list[date], columns: list[int], options: ReadOptions, notes: list[str]
) -> DatedValues:
    assets = _wide_names(table, columns)
    order = sorted(range(len(dates)), key=dates.__getitem__)
    if order != list(range(len(dates))):
        notes.append("Rows were sorted, oldest first.")
    dates = [dates[row] for row in order]

    def place(row: int, column: int | None = None) -> str:
        asset = "" if column is None else f", asset {quoted(assets[column])}, {_when(dates[row], options)}"
        return table.place(order[row]) + asset

    if len(columns) == 1:
        cells = [table.rows[row][columns[0]] for row in order]
    else:
        pick = itemgetter(*columns)
        cells = []
        for row in order:
            cells += pick(table.rows[row])
    numbers = _numbers(table, cells, lambda index: place(*divmod(index, len(columns))), options, notes)
    shape = (len(dates), len(assets))
    return DatedValues(
        dates, assets, numbers.values.reshape(shape), numbers.percent_signs.reshape(shape), place
    )


def _long_panel(
    table: _Table, dates: list[date], asset: int, value: int, options: ReadOptions, notes: list[str]
) -> DatedValues:
    written = table.column(asset)
    name_of = {cell: asset_name(cell) for cell in dict.fromkeys(written)}
    for cell, name in name_of.items():
        if not name:
            raise DataError(f"{table.place(written.index(cell))} names no asset.")
    assets = list(dict.fromkeys(name_of.values()))
    _check_asset_count(len(assets))
    column_of = {name: column for column, name in enumerate(assets)}
    columns = np.array([column_of[name_of[cell]] for cell in written])

    # Assets can close a month on different days. The latest of them dates the month.
    distinct = sorted(set(dates))
    periods = {_when(day, options): day for day in distinct}
    position = {period: row for row, period in enumerate(periods)}
    row_of = {day: position[_when(day, options)] for day in distinct}
    rows = np.array([row_of[day] for day in dates])
    check_size(cells=len(periods) * len(assets))

    def source_place(index: int) -> str:
        return (
            f"{table.place(index)}, asset {quoted(name_of[written[index]])}, {_when(dates[index], options)}"
        )

    keys = pd.Index(rows * len(assets) + columns)
    if keys.has_duplicates:
        second = int(keys.duplicated().argmax())
        if not options.daily:
            check_monthly(sorted({dates[index] for index in np.flatnonzero(columns == columns[second])}))
        first = int((keys == keys[second]).argmax())
        raise DataError(f"{source_place(second)}: this is repeated from {table.place(first)}. Remove one.")

    numbers = _numbers(table, table.column(value), source_place, options, notes)
    shape = (len(periods), len(assets))
    values, signs, source = np.full(shape, np.nan), np.zeros(shape, dtype=bool), np.full(shape, -1)
    values[rows, columns], signs[rows, columns] = numbers.values, numbers.percent_signs
    source[rows, columns] = np.arange(len(dates))

    def place(row: int, column: int | None = None) -> str:
        return table.place(source[row].max()) if column is None else source_place(source[row, column])

    asset_heading, value_heading = (
        quoted(table.header[c]) if table.header[c] else c + 1 for c in (asset, value)
    )
    notes.append(f"Long layout: assets in column {asset_heading}, values in column {value_heading}.")
    return DatedValues(list(periods.values()), assets, values, signs, place)


def _when(day: date, options: ReadOptions) -> str:
    return day.isoformat() if options.daily else day.isoformat()[:7]

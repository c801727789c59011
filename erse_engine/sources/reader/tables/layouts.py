"""A block, wide (a column for each asset) or long (date, asset, value), as dated numbers."""

import re
from itertools import chain

import numpy as np

from erse_engine.config.read_options import ReadOptions
from erse_engine.days import Dates
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.byte_cells import coded
from erse_engine.sources.reader.cells.column_samples import Sample
from erse_engine.sources.reader.cells.dates import parse_dates
from erse_engine.sources.reader.cells.headings import (
    ASSET,
    HEADINGS,
    PRICE,
    RETURN,
    find_column,
    is_total_return,
    named_columns,
    on_left_out,
    only_column,
)
from erse_engine.sources.reader.cells.numbers import is_missing, looks_like_number
from erse_engine.sources.reader.cells.sheet import cell_at, filled, heading_words, quoted, quoted_list
from erse_engine.sources.reader.tables.blocks import Block
from erse_engine.sources.reader.tables.fields import Fields
from erse_engine.sources.reader.tables.long import long_values
from erse_engine.sources.reader.tables.table import Table, table_of
from erse_engine.sources.reader.tables.wide import wide_values
from erse_engine.sources.reader.values.dated_values import DatedValues

_COUNTER = re.compile(r"|#|index|row|no\.?|nr\.?|id|obs|unnamed: 0", re.IGNORECASE)
_REMARKS = re.compile(r"(?:note|comment|remark)s?|source", re.IGNORECASE)
_ROWS_LOOKED_AT, _ASSETS_LOOKED_AT = 2000, 50
_PARTS_OF_DATES = {*HEADINGS["year"], *HEADINGS["month"], *HEADINGS["day"]}


def to_dated_values(block: Block, options: ReadOptions, notes: list[str]) -> DatedValues:
    table = table_of(block)
    dates = parse_dates(table.column(block.date_column), table.place, options, notes)
    columns = _value_columns(table, dates, notes)
    assets = _asset_columns(table, columns, dates, options)
    if not assets:
        notes += _on_left_out(table, columns, "", as_asked=bool(options.value_column or options.keep))
        return wide_values(table, dates, columns, options, notes)
    value = _value_column(table, columns, assets, options)
    advice = "To confirm the choice, or change it, use --value-column."
    notes += _on_left_out(table, [*assets, value], advice, as_asked=bool(options.value_column))
    return long_values(table, dates, assets, value, options, notes)


def _on_left_out(table: Table, used: list[int], advice: str, *, as_asked: bool) -> list[str]:
    unused = sorted(set(range(len(table.header))) - {table.block.date_column, *used})
    sample = Sample(table.block.sheet, table.rows, ReadOptions(), _ROWS_LOOKED_AT)
    numeric = filter(sample.has_numbers, unused)
    return on_left_out([table.header[c] or f"column {c + 1}" for c in numeric], advice, as_asked=as_asked)


def _value_columns(table: Table, dates: Dates, notes: list[str]) -> list[int]:
    columns, head = [], [table.header, *(table.block.sheet.rows[row] for row in table.block.head)]
    for column, name in enumerate(table.header):
        if column == table.block.date_column:
            continue
        remarks = next(filter(_REMARKS.fullmatch, (cell_at(row, column) for row in head)), None)
        if _COUNTER.fullmatch(name):
            cells = filled(coded(table.column(column))[0])
            if not name and not cells:
                continue
            if (
                column < table.block.date_column
                and all(map(str.isdecimal, cells))
                and len(cells) == len(dates)
            ):
                notes.append(f"Column {column + 1} numbers the rows and was passed over.")
                continue
        if remarks and not any(map(looks_like_number, coded(table.column(column))[0])):
            notes.append(f"Column {quoted(remarks)} holds no numbers and was passed over.")
        elif heading_words(name) in _PARTS_OF_DATES and _repeats_dates(table, column, dates):
            notes.append(f"Column {quoted(name)} repeats a part of the dates and was passed over.")
        else:
            columns.append(column)
    if not columns:
        raise DataError(f"the rows from {table.place(0)} on have dates but no values.")
    return columns


def _repeats_dates(table: Table, column: int, dates: Dates) -> bool:
    first = zip(table.column(column)[:50], dates[:50].tolist(), strict=True)
    return all(
        cell.strip().isdecimal() and int(cell) in (day.year, day.month, day.day) for cell, day in first
    )


def _asset_columns(table: Table, columns: list[int], dates: Dates, options: ReadOptions) -> list[int]:
    """The columns that name each row's asset. There are none if the table is wide."""
    if options.asset_column:
        return named_columns(table.header, options.asset_column, "--asset-column")
    if len(columns) < 2:
        return []
    dates_repeat = np.count_nonzero(np.bincount((dates - dates.min()).view(np.int64))) <= 0.75 * len(dates)

    def is_text(column: int) -> bool:
        cells = [cell for cell in table.sample(column) if not is_missing(cell)]
        return 2 * sum(map(looks_like_number, cells)) < len(cells)

    def is_code(column: int) -> bool:
        return all(cell.strip().isdigit() for cell in table.sample(column))

    asset = find_column(table.header, ASSET)
    if asset in columns and asset is not None:
        has_values = find_column(table.header, (*RETURN, *PRICE, "value")) is not None
        if dates_repeat or ((is_text(asset) or is_code(asset)) and (has_values or len(columns) == 2)):
            return [asset]
    if (
        not dates_repeat
        or (asset := next(chain(filter(is_text, columns), filter(is_code, columns)), None)) is None
    ):
        return []
    if len(columns) > 2:
        raise DataError(
            "it has several rows for each date, and no heading says which column names the asset. Name it with "
            f"--asset-column: {quoted_list([table.header[column] for column in columns], 12)}."
        )
    return [asset]


def _index_headings(table: Table, assets: list[int], options: ReadOptions) -> list[str]:
    """A total return that is never negative, and follows some asset's price, is an index and better than the price."""
    never_negative = {
        column: heading
        for column, heading in enumerate(table.header)
        if is_total_return(heading_words(heading))
        and not any(
            "%" in cell or re.match(r"\s*[-−(][\d.,]", cell) for cell in table.sample(column, _ROWS_LOOKED_AT)
        )
    }
    price = find_column(table.header, PRICE)
    if price is None or not never_negative:
        return [words for words in map(heading_words, never_negative.values()) if words == "total return"]
    codes = coded(table.column(assets[0]))[1]
    for asset in np.argsort(-np.bincount(codes))[:_ASSETS_LOOKED_AT]:
        sample = Sample(table.block.sheet, table.rows[codes == asset], options)
        if indexes := Fields.of(never_negative | {price: table.header[price]}, sample).total_return_indexes():
            return indexes
    return []


def _value_column(table: Table, columns: list[int], assets: list[int], options: ReadOptions) -> int:
    if options.value_column:
        return named_columns(table.header, options.value_column, "--value-column")[0]
    wanted = (
        (*HEADINGS["adjusted_price"], *_index_headings(table, assets, options), *PRICE)
        if options.prices
        else RETURN
    )
    others = [column for column in columns if column not in assets]
    value = others[0] if len(others) == 1 else only_column(table.header, (*wanted, "value"))
    words = "" if value is None else heading_words(table.header[value])
    if words in HEADINGS["raw_price"]:
        raise DataError(
            f"its prices, under {quoted(words.upper())}, allow for neither splits nor dividends. Export returns or, "
            "to take them all the same, name them with --value-column."
        )
    if value is not None and words not in HEADINGS["volume"]:
        return value
    other_kind = find_column(table.header, RETURN if options.prices else PRICE)
    advice = "Name one with --value-column"
    if other_kind is not None:
        advice += f", or {'leave out' if options.prices else 'pass'} --prices for {quoted(table.header[other_kind])}"
    raise DataError(
        f"it has a row for each date and asset, but no column is headed {'price' if options.prices else 'return'!r}. "
        f"{advice}. It has {quoted_list([table.header[column] for column in others], 12)}."
    )

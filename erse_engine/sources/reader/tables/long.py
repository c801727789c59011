"""Reading a long table, which has a row for each date and asset."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from erse_engine.arrays import Indices
from erse_engine.config.read_options import ReadOptions
from erse_engine.days import Dates
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.byte_cells import coded
from erse_engine.sources.reader.cells.headings import (
    CODES,
    FIELDS,
    HEADINGS,
    find_column,
    note_on_field,
    notes_on_currencies,
)
from erse_engine.sources.reader.cells.numbers import Floats, Numbers, looks_like_number
from erse_engine.sources.reader.cells.sheet import asset_name, check_size, heading_words, quoted
from erse_engine.sources.reader.tables.rows import chosen_assets, periods_of, rows_that_count, when
from erse_engine.sources.reader.tables.table import Table
from erse_engine.sources.reader.values.dated_values import DatedValues
from erse_engine.sources.reader.values.frequency import check_monthly, is_early, nearly_all_end_their_months


def long_values(
    table: Table, dates: Dates, asset_columns: list[int], value: int, options: ReadOptions, notes: list[str]
) -> DatedValues:
    assets, columns = _assets(table, asset_columns)
    if len(chosen := chosen_assets(assets, options, notes)) < len(assets):
        kept = np.isin(columns, chosen)
        table, dates = replace(table, rows=table.rows[kept]), dates[kept]
        assets, columns = (
            [assets[index] for index in chosen],
            np.searchsorted(chosen, columns[kept]).astype(np.int32),
        )

    def source_place(index: int) -> str:
        return f"{table.place(index)}, asset {quoted(assets[columns[index]])}, {when(dates[index].item(), options)}"

    numbers = _numbers(table, value, source_place, options, notes)
    counted = rows_that_count(dates, ~np.isnan(numbers.values), options, notes)
    period_dates, rows = _periods(dates[counted], options)
    check_size(cells=len(period_dates) * len(assets))
    source = np.full((len(period_dates), len(assets)), -1, np.int32)
    cells = rows * len(assets) + columns[counted]
    source.ravel()[cells[::-1]] = counted[::-1]
    if np.count_nonzero(source >= 0) < len(counted):
        repeats = source.ravel()[cells] != counted
        again, first = counted[repeats], source.ravel()[cells[repeats]]
        if (
            differs := (dates[again] != dates[first]) | (numbers.values[again] != numbers.values[first])
        ).any():
            index, earlier = int(again[differs.argmax()]), int(first[differs.argmax()])
            if not options.daily:
                check_monthly(np.unique(dates[columns == columns[index]]).tolist())
            raise DataError(
                f"{source_place(index)}: this is repeated from {table.place(earlier)}. Remove one or, if they are two "
                "assets, name the columns that tell them apart, like --asset-column gvkey,iid."
            )
        notes.append(
            f"Passed over {len(again):,} repeated row(s), the first at {table.place(int(again[0]))}."
        )

    def place(row: int, column: int | None = None) -> str:
        return table.place(source[row].max()) if column is None else source_place(source[row, column])

    if not options.daily and len(early := _part_months(dates, source[-1], counted, period_dates[-1].item())):
        first_early = source_place(source[-1, early[0]])
        notes.append(
            f"Dropped the last month of {len(early)} asset(s) as incomplete, the first at {first_early}."
        )
        source[-1, early] = -1
    notes += _notes(table, asset_columns, value)
    values, signs = (
        np.where(source < 0, np.nan, numbers.values[source]),
        numbers.percent_signs[source] & (source >= 0),
    )
    return DatedValues(
        period_dates.tolist(),
        assets,
        values,
        signs,
        place,
        long=True,
        headed_percent="%" in table.header[value],
    )


def _part_months(dates: Dates, last_rows: NDArray[np.int32], counted: Indices, latest: date) -> Indices:
    """The assets whose last row is in mid-month, where nearly all rows end their months, the `latest` too."""
    early = np.flatnonzero([row >= 0 and is_early(dates[row].item()) for row in last_rows.tolist()])
    if not len(early) or is_early(latest):
        return early[:0]
    days, counts = np.unique(dates[counted], return_counts=True)
    n_early_rows = int(counts[list(map(is_early, days.tolist()))].sum())
    return early if nearly_all_end_their_months(n_early_rows, len(counted)) else early[:0]


def _assets(table: Table, columns: list[int]) -> tuple[list[str], NDArray[np.int32]]:
    """Their names in the order of appearance, and each row's number among them."""
    names: list[str] = []
    numbers: NDArray[np.int32] = np.zeros(0, np.int32)
    for column in columns:
        cells, codes = coded(table.column(column))
        if names:
            pairs, inverse = np.unique(numbers.astype(np.int64) * len(cells) + codes, return_inverse=True)
            codes = inverse.astype(np.int32)
            cells = [f"{names[pair // len(cells)]} {cells[pair % len(cells)]}" for pair in pairs.tolist()]
        names, cleaned = coded([asset_name(cell) for cell in cells])
        numbers = cleaned[codes]
    if "" in names:
        raise DataError(
            f"{table.place(int((numbers == names.index('')).argmax()))} names no asset. Fill it in, or choose another "
            "column with --asset-column."
        )
    return names, numbers


def _numbers(
    table: Table, value: int, place: Callable[[int], str], options: ReadOptions, notes: list[str]
) -> Numbers:
    if options.prices or heading_words(table.header[value]) not in CODES["crsp_headings"]:
        return table.numbers([value], place, options, notes)
    numbers = table.numbers([value], place, options, notes, CODES["crsp_letters"])
    codes = np.isin(numbers.values, CODES["crsp_numbers"])
    if codes.any() and options.units != "percent" and _are_decimals(numbers.values[~codes]):
        notes.append(
            f"Read {codes.sum():,} of CRSP's codes, such as {numbers.values[codes][0]:g}, as missing."
        )
        numbers.values[codes] = np.nan
    return numbers


def _are_decimals(values: Floats) -> bool:
    return not (values < -1).any() and 2 * (np.abs(values) > 0.5).sum() < (~np.isnan(values)).sum()


def _periods(dates: Dates, options: ReadOptions) -> tuple[Dates, Indices]:
    """Each period's date, and each row's period. Assets can close a month on different days, and the latest counts."""
    days = (dates - dates.min()).view(np.int64)
    distinct = np.flatnonzero(np.bincount(days))
    periods, row_of = np.unique(periods_of(dates.min() + distinct, options), return_inverse=True)
    by_day = np.zeros(distinct[-1] + 1, np.int32)
    by_day[distinct] = row_of
    return dates.min() + distinct[np.searchsorted(row_of, np.arange(len(periods)), "right") - 1], by_day[days]


def _notes(table: Table, asset_columns: list[int], value: int) -> list[str]:
    *assets, heading = (
        quoted(table.header[c]) if table.header[c] else str(c + 1) for c in (*asset_columns, value)
    )
    notes = [f"Long layout: assets in column {' and '.join(assets)}, values in column {heading}."]
    words = heading_words(table.header[value])
    if words in FIELDS and words not in HEADINGS["total_return"]:
        notes.append(note_on_field(table.header[value]))
    if (currency := find_column(table.header, HEADINGS["currency"])) is not None:
        notes += notes_on_currencies(coded(table.column(currency))[0])
    delisting = find_column(table.header, HEADINGS["delisting_return"])
    if delisting is not None and any(map(looks_like_number, coded(table.column(delisting))[0])):
        notes.append(
            f"Check the delisting returns in {quoted(table.header[delisting])}: they are not counted."
        )
    return notes

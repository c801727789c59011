"""Reading a wide table, which has a column for each asset."""

from collections import Counter
from dataclasses import replace

import numpy as np

from erse_engine.config.read_options import ReadOptions
from erse_engine.days import Dates
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.column_samples import Sample
from erse_engine.sources.reader.cells.dates import ROWS_OF_DATES, are_dates
from erse_engine.sources.reader.cells.numbers import Floats
from erse_engine.sources.reader.cells.sheet import quoted, quoted_list
from erse_engine.sources.reader.tables.asset_columns import asset_columns
from erse_engine.sources.reader.tables.fields import encloses, follows
from erse_engine.sources.reader.tables.rows import are_kept, chosen_assets, rows_that_count, when
from erse_engine.sources.reader.tables.table import Table
from erse_engine.sources.reader.values.dated_values import DatedValues


def wide_values(
    table: Table, dates: Dates, columns: list[int], options: ReadOptions, notes: list[str]
) -> DatedValues:
    named = _named(table, columns, options, notes)
    assets, order = list(named.values()), np.argsort(dates, kind="stable")
    if (np.diff(order) < 0).any():
        notes.append("Rows were sorted, oldest first.")
    table, dates = replace(table, rows=table.rows[order]), dates[order]

    def source_place(row: int, column: int | None = None) -> str:
        asset = (
            "" if column is None else f", asset {quoted(assets[column])}, {when(dates[row].item(), options)}"
        )
        return table.place(row) + asset

    numbers = table.numbers(
        list(named), lambda index: source_place(*divmod(index, len(named))), options, notes
    )
    values, signs = numbers.values.reshape(len(dates), -1), numbers.percent_signs.reshape(len(dates), -1)
    rows = rows_that_count(dates, np.isnan(values).sum(axis=1) < len(assets), options, notes)
    if options.prices and not are_kept(assets, options):
        _refuse_bars(assets, values)

    def place(row: int, column: int | None = None) -> str:
        return source_place(rows[row], column)

    return DatedValues(dates[rows].tolist(), assets, values[rows], signs[rows], place)


def _named(table: Table, columns: list[int], options: ReadOptions, notes: list[str]) -> dict[int, str]:
    block = table.block
    if block.header is None:
        raise DataError(f"no header names the assets above {table.place(0)}. Add one.")
    head = [table.header if row == block.header else block.sheet.rows[row] for row in block.head]
    sample = Sample(block.sheet, table.rows, options)
    found = list(
        asset_columns(head, table.header, block.date_column, columns, sample, options, notes).items()
    )
    named = dict(found[index] for index in chosen_assets([name for _, name in found], options, notes))
    header_place, names = block.sheet.place(block.header), list(named.values())
    if "" in names:
        raise DataError(
            f"{header_place}: column {list(named)[names.index('')] + 1} has values but no name. Name it, or choose the "
            "others with --keep."
        )
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        first, second, *_ = (column + 1 for column in named if named[column] == name)
        raise DataError(
            f"{header_place}: asset {quoted(name)} is repeated, in columns {first} and {second}. "
            "Rename or remove one, or leave both out with --drop."
        )
    first_rows = table.rows[:ROWS_OF_DATES]
    for column, name in named.items():
        if name.lower() in ("date", "month", "year") or (
            not options.keep and are_dates(block.sheet.cells(first_rows, [column]))
        ):
            raise DataError(
                f"{header_place} names more than one column of dates. If no asset is dated by {quoted(name)}, leave "
                "it out with --drop. Otherwise save each column of dates, with its assets, as a file of a folder."
            )
    return named


def _refuse_bars(assets: list[str], values: Floats) -> None:
    """Under headings in any language, two of four columns enclose the others, which cross often or a volume follows."""
    for first in range(len(assets) - 3 if len(assets) <= 8 else 0):
        four = values[:, first : first + 4]
        four = four[(four > 0).all(axis=1)]
        if len(four) < 6:
            continue
        low, one, other, high = four[:, np.argsort(four.mean(axis=0))].T
        later = np.nan_to_num(values[:, first + 4 :])
        has_volume = ((later % 1 == 0).all(axis=0) & (later.mean(axis=0) > 10 * high.mean())).any()
        # Funds that track one index cross too, but make the same moves.
        cross_often = np.diff(one > other).mean() > 0.25 and not follows(one, other)
        if encloses(low, one, high) and encloses(low, other, high) and (has_volume or cross_often):
            raise DataError(
                f"{quoted_list(assets[first : first + 4])} look like one asset's open, high, low and close. Name the "
                "adjusted close with --value-column or, if they are assets, list them with --keep."
            )

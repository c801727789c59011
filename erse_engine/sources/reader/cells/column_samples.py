"""A look at a column's numbers before it is known what the column holds. Nothing is refused here."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from erse_engine.arrays import Indices
from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.headings import CODES
from erse_engine.sources.reader.cells.numbers import Floats, looks_like_number, parse_numbers
from erse_engine.sources.reader.cells.sheet import Sheet

# A column's numbers in some of the rows, with NaN for any other cell.
Sample = Callable[[int], Floats]


def sample_of(sheet: Sheet, rows: Indices, options: ReadOptions, most_rows: int = 400) -> Sample:
    rows = rows[:: max(1, len(rows) // most_rows)]

    @cache
    def numbers(column: int) -> Floats:
        cells = [cell if looks_like_number(cell) else "" for cell in sheet.cells(rows, [column])]
        for mark in (options.decimal_mark, "point", "comma"):
            with suppress(DataError):
                values = parse_numbers(
                    cells, str, [], mark=mark, separator=sheet.separator, money=True, codes=options.missing
                ).values
                return np.where(np.isin(values, CODES["missing_numbers"]), np.nan, values)
        return np.full(len(rows), np.nan)

    return numbers

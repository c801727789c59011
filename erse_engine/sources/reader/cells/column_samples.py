"""A look at a column's numbers before it is known what the column holds. Nothing is refused here."""

from contextlib import suppress

import numpy as np

from erse_engine.arrays import Indices
from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.headings import CODES
from erse_engine.sources.reader.cells.numbers import Floats, looks_like_number, parse_numbers
from erse_engine.sources.reader.cells.sheet import Sheet


class Sample:
    """Of many `rows`, it looks at an evenly spaced part, about `most_rows` of them."""

    def __init__(self, sheet: Sheet, rows: Indices, options: ReadOptions, most_rows: int = 400) -> None:
        self._sheet, self._options = sheet, options
        self._rows = rows[:: max(1, len(rows) // most_rows)]
        self._known: dict[int, Floats] = {}

    def __call__(self, column: int) -> Floats:
        """The column's numbers, with NaN for any other cell."""
        if column not in self._known:
            self._known[column] = self._parsed(column)
        return self._known[column]

    def has_numbers(self, column: int) -> bool:
        return any(map(looks_like_number, filter(None, self._sheet.cells(self._rows, [column]))))

    def _parsed(self, column: int) -> Floats:
        cells = [cell if looks_like_number(cell) else "" for cell in self._sheet.cells(self._rows, [column])]
        for mark in (self._options.decimal_mark, "point", "comma"):
            with suppress(DataError):
                numbers = parse_numbers(
                    cells,
                    str,
                    [],
                    mark=mark,
                    separator=self._sheet.separator,
                    money=True,
                    codes=self._options.missing,
                )
                return np.where(np.isin(numbers.values, CODES["missing_numbers"]), np.nan, numbers.values)
        return np.full(len(cells), np.nan)

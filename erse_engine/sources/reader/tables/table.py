"""A block as a table: a header, and dated rows of one width."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from erse_engine.arrays import Indices
from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.dates import is_date_heading
from erse_engine.sources.reader.cells.numbers import Numbers, parse_numbers
from erse_engine.sources.reader.cells.sheet import Row, asset_name, check_size, filled
from erse_engine.sources.reader.tables.blocks import Block

_EVENT = re.compile(r"[\d.,:/ ]+(dividends?|(stock )?splits?|capital gains?)", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """`rows` are indices into the block's sheet."""

    block: Block
    header: list[str]
    rows: Indices

    def place(self, row: int) -> str:
        return self.block.sheet.place(int(self.rows[row]))

    def column(self, column: int) -> Sequence[str]:
        return self.block.sheet.cells(self.rows, [column])

    def sample(self, column: int, n_rows: int = 50) -> Sequence[str]:
        return self.block.sheet.cells(self.rows[:: max(1, len(self.rows) // n_rows)], [column])

    def numbers(
        self,
        columns: Sequence[int],
        place: Callable[[int], str],
        options: ReadOptions,
        notes: list[str],
        codes: Collection[str] = (),
    ) -> Numbers:
        """Row by row. The `codes` mean a missing value, as the user's do."""
        return parse_numbers(
            self.block.sheet.cells(self.rows, columns),
            place,
            notes,
            mark=options.decimal_mark,
            separator=self.block.sheet.separator,
            money=options.prices,
            codes=[*codes, *options.missing],
        )


def table_of(block: Block) -> Table:
    sheet, rows = block.sheet, np.asarray(block.rows, np.intp)
    widths = sheet.widths()[rows]
    check_size(columns=int(widths.max()), cells=int(widths.max()) * len(rows))
    header = [] if block.header is None else [asset_name(cell) for cell in sheet.rows[block.header]]
    if header and (widths == len(header) + 1).all() and _lacks_first_heading(block, header):
        header.insert(0, "")
    named = max((column + 1 for column, name in enumerate(header) if name), default=0)
    if sheet.separator is not None and header:
        _check_widths(block, rows[widths < named], rows[widths > named], int(widths.max()), named)
    events = [row for row in rows[widths < named].tolist() if is_event(sheet.rows[row])]
    rows, width = np.setdiff1d(rows, events) if events else rows, max(int(widths.max()), named)
    return Table(block, (header + [""] * width)[:width], rows)


def is_event(row: Row) -> bool:
    """Whether it tells of a dividend or a split, in place of prices."""
    return _EVENT.fullmatch(filled(row)[-1]) is not None


def _lacks_first_heading(block: Block, header: list[str]) -> bool:
    """R writes no heading above the row names, which are the dates or else numbers."""
    if block.date_column == 0:
        has_fractions = any("." in block.sheet.rows[row][-1] for row in block.rows)
        return bool(header[0]) and not is_date_heading(header[0]) and has_fractions
    return is_date_heading(header[block.date_column - 1]) and block.sheet.rows[block.rows[0]][0].isdecimal()


def _check_widths(block: Block, short: Indices, long: Indices, width: int, named: int) -> None:
    sheet, beyond = block.sheet, range(max(named, block.date_column + 1), width)
    faulty = [row for row in short.tolist() if not is_event(sheet.rows[row])]
    if len(long) and beyond:
        extra = (index for index, cell in enumerate(sheet.cells(long, beyond)) if cell.strip())
        faulty += [int(long[index // len(beyond)]) for index in islice(extra, 1)]
    if faulty:
        raise DataError(
            f"{sheet.place(min(faulty))} has {len(sheet.rows[min(faulty)])} cells, but the header has {named}. "
            "Look for a missing or extra separator, or a number with an unquoted comma."
        )

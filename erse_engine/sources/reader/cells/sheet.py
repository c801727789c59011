"""The form that every format is brought to: rows of text cells that remember their place."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from erse_engine.arrays import Indices
from erse_engine.errors import DataError
from erse_engine.sources import size_limits
from erse_engine.sources.reader.cells.byte_cells import Cells, SplitText
from erse_engine.wording import first_few

Row = Sequence[str]

# A date, a row number and a few descriptions can stand beside the assets.
_OTHER_COLUMNS = 16
HEADER_WITHIN = 60
# Stands for a formula whose result was never worked out.
NOT_CALCULATED = "#NOT CALCULATED"


class StoredNumber(str):
    """A number that the file holds as a number, so its point is a decimal point in every locale."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    rows: Sequence[Row]
    lines: Sequence[int]
    name: str = ""
    # None for a workbook or Parquet, whose cells cannot slip into another column.
    separator: str | None = None
    ends_mid_line: bool = False

    def widths(self) -> NDArray[np.int32]:
        return (
            self.rows.widths()
            if isinstance(self.rows, SplitText)
            else np.array(list(map(len, self.rows)), np.int32)
        )

    def cells(self, rows: Indices, columns: Sequence[int]) -> Sequence[str]:
        """Row by row, and empty where a row is too short."""
        if isinstance(self.rows, SplitText):
            return Cells(self.rows, rows, columns)
        return [
            raw_cell(row, column) for row in map(self.rows.__getitem__, rows.tolist()) for column in columns
        ]

    def place(self, row: int) -> str:
        if self.separator is not None:
            return f"line {self.lines[row]}"
        return f"row {self.lines[row]}" + (f" of sheet {self.name!r}" if self.name else "")


def raw_cell(row: Row, column: int) -> str:
    """Not stripped, because a stored number would turn into plain text."""
    return row[column] if column < len(row) else ""


def cell_at(row: Row, column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def filled(row: Row) -> list[str]:
    return [text for cell in row if (text := cell.strip())]


def quoted(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def quoted_list(names: Sequence[str], most: int = 4) -> str:
    return first_few([quoted(name) for name in names], most)


def asset_name(cell: str) -> str:
    """The same name however it was padded, composed or guarded against becoming a formula."""
    if cell.isascii() and cell.isalnum():
        return str(cell)
    text = re.sub(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\u200b\ufeff]", "", cell)
    text = " ".join(unicodedata.normalize("NFC", text).split())
    return re.sub(r"^'(?=[=+\-@])", "", text)


def heading_words(cell: str) -> str:
    """'Market_Value (USD)' as 'market value', and '5. Close (adj.)' as 'close adjusted'."""
    text = re.sub(r"\(adj\w*\.?\)", " adjusted", cell[:100].casefold())
    text = re.sub(r"\(.*?\)|\[.*?\]|^\d\d?\. | [ie]n (?:usd|eur|gbp|chf)$", " ", text)
    return " ".join(re.findall(r"[^\W_]+", text))


def not_calculated(place: str) -> DataError:
    return DataError(
        f"{place} is a formula that was never calculated. Open the workbook in a spreadsheet program and save it."
    )


def check_size(rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    if columns > size_limits.MAX_ASSETS + _OTHER_COLUMNS:
        raise DataError(f"it has {columns:,} columns, and the limit is {size_limits.MAX_ASSETS:,} assets.")
    if rows > size_limits.MAX_ROWS:
        raise DataError(f"it has more rows than the limit of {size_limits.MAX_ROWS:,}.")
    if cells > size_limits.MAX_CELLS:
        raise DataError(f"it has more cells than the limit of {size_limits.MAX_CELLS:,}.")


def check_unzipped_size(size: int) -> None:
    if size > size_limits.MAX_UNZIPPED_BYTES:
        raise DataError(
            f"it unpacks to {size:,} bytes, and the limit is {size_limits.MAX_UNZIPPED_BYTES // 2**20} MiB."
        )

"""Reading a benchmark's weights, which may be dated."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from erse_engine.config.limits import ROUNDING
from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.advice import NO_OPTIONS
from erse_engine.sources.reader.cells.sheet import Sheet, filled, quoted_list
from erse_engine.sources.reader.formats.opening import load_bytes, open_sheets
from erse_engine.sources.reader.holdings.benchmark_layouts import LAYOUT, is_wide, long_entries, wide_entries
from erse_engine.sources.reader.holdings.benchmark_weights import rescaled, weights_by_date
from erse_engine.sources.reader.holdings.headed_table import (
    advising,
    block_below,
    checked_table,
    first_header,
    without_flags,
)
from erse_engine.sources.reader.holdings.holdings_reader import holdings_in
from erse_engine.sources.reader.holdings.snapshot_dates import (
    date_columns,
    has_several_dates,
    is_written_date,
    only_date_column,
    snapshot_columns,
    undated_if_single,
)


@dataclass(frozen=True)
class Benchmarks:
    """`by_date` is oldest first, and an undated file has the one key `date.min`.

    Each date's weights are by asset, without zeros, and rescaled to sum to 1.
    """

    by_date: dict[date, dict[str, float]]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Header:
    """A row that heads a column of dates."""

    sheet: Sheet
    row: int

    @property
    def columns(self) -> list[int]:
        return date_columns(self.sheet, self.row)

    def repeats_assets(self) -> bool:
        return bool(snapshot_columns(self.sheet, self.row))

    def has_several_dates(self) -> bool:
        return any(has_several_dates(self.sheet, self.row, column) for column in self.columns)

    def is_wide(self) -> bool:
        return is_wide(self.sheet, self.row)


def read_benchmark(path: Path) -> Benchmarks:
    data, notes = load_bytes(path), list[str]()
    with advising(LAYOUT, f"{path}: "):
        sheets = open_sheets(data, ReadOptions(), notes)
    headers = [
        _Header(sheet, row) for sheet in sheets if (row := first_header(sheet, _is_header)) is not None
    ]
    if not headers:
        return _undated(path, data)
    if not any(header.repeats_assets() for header in headers):
        return _undated_or_dated(path, data, headers, notes)
    return _dated(path, headers, notes)


def _is_header(sheet: Sheet, index: int) -> bool:
    """Not a title such as 'As of, 2024-01-31'."""
    cells = filled(sheet.rows[index])
    is_title = len(cells) < 4 and any(is_written_date(cell) and not cell.isdecimal() for cell in cells)
    return bool(cells) and len(sheet.rows[index]) > 1 and not is_title and bool(date_columns(sheet, index))


def _undated_or_dated(path: Path, data: bytes, headers: list[_Header], notes: list[str]) -> Benchmarks:
    """A file that can be read as one portfolio is one, whatever dates stand beside its assets."""
    try:
        undated = _undated(path, data)
    except DataError as refusal:
        if any(header.is_wide() or header.has_several_dates() for header in headers):
            return _dated(path, headers, notes)
        try:
            return _dated(path, headers, notes)
        except DataError:
            raise refusal from refusal.__cause__
    # Holdings without known headings have two columns, so a wide table's dates may have passed for assets.
    took_dates_for_assets = all(map(is_written_date, undated.by_date[date.min])) and headers[0].is_wide()
    return _dated(path, headers, notes) if took_dates_for_assets else undated


def _undated(path: Path, data: bytes) -> Benchmarks:
    read = holdings_in(data, path, ReadOptions(), NO_OPTIONS)
    weights = {str(name): float(size) for name, size in read.positions.items() if size}
    total = sum(weights.values())
    if total <= 0 or (read.kind == "weights" and abs(total - 1) > ROUNDING):
        raise DataError(f"{path}: the benchmark's weights sum to {total:g}, not to 1.")
    return Benchmarks({date.min: rescaled(weights)}, read.notes)


def _dated(path: Path, headers: list[_Header], notes: list[str]) -> Benchmarks:
    with advising(LAYOUT, f"{path}: "):
        if len(headers) > 1:
            names = quoted_list([header.sheet.name for header in headers])
            raise DataError(f"several sheets may hold the benchmark ({names}). Keep one.")
        (header,) = headers
        dated = only_date_column(header.sheet, header.row, header.columns)
        table = checked_table(block_below(header.sheet, header.row, notes), notes)
        entries = (wide_entries if header.is_wide() else long_entries)(table, dated, notes)
        by_date = weights_by_date(entries, table.header[dated], notes)
    return Benchmarks(undated_if_single(by_date), tuple(filter(None, map(without_flags, notes))))

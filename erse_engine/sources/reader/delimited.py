"""Text to rows of cells."""

import csv
import io
import re

from erse_engine.errors import DataError
from erse_engine.sources.reader.aligned import aligned_rows, is_aligned_row
from erse_engine.sources.reader.dates import looks_like_date
from erse_engine.sources.reader.numbers import looks_like_number
from erse_engine.sources.reader.sheet import Row, Sheet, check_size

# A comma comes last because it also occurs inside numbers.
_SEPARATORS = "\t;|,"
_SAMPLE_CHARACTERS = 2_000_000
_MOST_LINES_IN_A_ROW = 4


def text_sheet(text: str) -> Sheet:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.removesuffix("\x1a")
    n_lines = text.count("\n")
    check_size(rows=n_lines)
    sample = [line for line in text[:_SAMPLE_CHARACTERS].split("\n", 120)[:120] if line.strip()]
    separator = _separator(sample)
    if separator == " ":
        check_size(cells=sum(1 for _ in re.finditer(r"\S+", text)))
        rows = aligned_rows(text.split("\n"))
    else:
        check_size(
            columns=max((line.count(separator) for line in sample if '"' not in line), default=0),
            cells=text.count(separator) + n_lines,
        )
        if '"' in text:
            rows, lines = _quoted_rows(text, separator)
            return Sheet(rows, lines, separator=separator, ends_mid_line=text[-1] not in '\n"')
        rows = [tuple(line.split(separator)) for line in text.split("\n")]
    return Sheet(rows, range(1, len(rows) + 1), separator=separator, ends_mid_line=not text.endswith("\n"))


def _separator(sample: list[str]) -> str:
    """The separator that frees a number or a date in most lines."""
    starts = [line[:300] for line in sample]
    scores = {each: sum(_splits(line, each) for line in starts) for each in _SEPARATORS}
    best = max(scores, key=lambda each: scores[each])
    if sum(map(is_aligned_row, starts)) > scores[best]:
        return " "
    return best if scores[best] else max(",;\t", key=lambda each: sum(each in line for line in starts))


def _splits(line: str, separator: str) -> bool:
    if separator not in line:
        return False
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    if separator == "\t" and cells[0].rstrip().endswith((",", ";")):
        return False
    return len(cells) > 1 and any(looks_like_date(cell) or looks_like_number(cell) for cell in cells)


def _quoted_rows(text: str, separator: str) -> tuple[list[Row], list[int]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    lines: list[int] = []
    start = 1
    try:
        for row in reader:
            if reader.line_num > start and any(_swallowed_rows(cell, separator) for cell in row):
                raise csv.Error
            rows.append(tuple(row))
            lines.append(start)
            start = reader.line_num + 1
    except csv.Error:
        raise DataError(f"line {start} opens a quote that is not closed. Close or remove it.") from None
    return rows, lines


def _swallowed_rows(cell: str, separator: str) -> bool:
    later_lines = cell.split("\n")[1:]
    return len(later_lines) > _MOST_LINES_IN_A_ROW or any(
        _splits(line[:300], separator) for line in later_lines
    )

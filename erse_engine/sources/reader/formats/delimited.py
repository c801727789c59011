"""Splitting CSV and other delimited text into rows of cells."""

import csv
import io
import re

from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.byte_cells import SplitText, count
from erse_engine.sources.reader.cells.dates import looks_like_date
from erse_engine.sources.reader.cells.numbers import looks_like_number
from erse_engine.sources.reader.cells.sheet import Row, Sheet, check_size, filled
from erse_engine.sources.reader.formats.aligned import aligned_rows, is_aligned_row

# A comma comes last because it also occurs inside numbers.
_SEPARATORS = "\t;|,"
_SAMPLE_CHARACTERS = 2_000_000
_MOST_LINES_IN_A_ROW = 4
# R sets cells apart by spaces, and quotes its headings but not its dates.
_ALL_QUOTED = re.compile(r'"[^"]*"(?: "[^"]*")+')
_DATE_WITH_A_SPACE = re.compile(r"^([^\W\d]{3,9}\.? \d{4}|[-\d]{10} [:\d]{5,8}) ", re.MULTILINE)


def text_sheet(data: bytes) -> Sheet:
    """Of UTF-8 text. A large one stays in its bytes."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")
    start = data[:_SAMPLE_CHARACTERS].decode(errors="ignore")
    if not (sample := [line for line in start.lstrip("\n").split("\n", 120)[:120] if line.strip()]):
        raise DataError("the file is empty.")
    if start.lstrip()[:200].lower().startswith(("<!doctype", "<html", "<?xml", "{", "[{")):
        raise DataError(
            "this is a web page, XML or JSON, and no table. Save the table as CSV, xlsx or Parquet."
        )
    if (separator := _separator(sample)) == " ":
        return _spaced(data.decode(), sample[0])
    n_lines = count(data, "\n")
    n_marks = n_lines + count(data, separator)
    check_size(rows=n_lines, cells=n_marks)
    check_size(columns=max((line.count(separator) for line in sample if '"' not in line), default=0))
    return _separated(data, separator, n_marks)


def _separated(data: bytes, separator: str, n_marks: int) -> Sheet:
    ends_mid_line = not data.endswith((b"\n", b'"'))
    if b'"' in data:
        if not SplitText(data, separator, n_marks).quotes_only_whole_cells():
            return Sheet(
                *_quoted_rows(data.decode(), separator), separator=separator, ends_mid_line=ends_mid_line
            )
        data = data.replace(b'"', b"")
    rows = SplitText(data, separator, n_marks)
    return Sheet(rows, range(1, len(rows) + 1), separator=separator, ends_mid_line=ends_mid_line)


def _spaced(text: str, first_line: str) -> Sheet:
    check_size(rows=text.count("\n"), cells=sum(1 for _ in re.finditer(r"\S+", text)))
    if _ALL_QUOTED.fullmatch(first_line.strip()):
        rows, lines = _quoted_rows(_DATE_WITH_A_SPACE.sub(r'"\1" ', text), " ")
    else:
        rows = aligned_rows(text.split("\n"))
        lines = list(range(1, len(rows) + 1))
    return Sheet(rows, lines, separator=" ", ends_mid_line=not text.endswith("\n"))


def _separator(sample: list[str]) -> str:
    """The separator that frees a number or a date in most lines."""
    starts = [line[:300] for line in sample]
    scores = {each: sum(_splits(line, each) for line in starts) for each in _SEPARATORS}
    best = max(scores, key=lambda each: scores[each])
    if sum(map(is_aligned_row, starts)) > scores[best] or (
        not scores[best] and _ALL_QUOTED.fullmatch(sample[0].strip())
    ):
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
            if reader.line_num > start and _has_swallowed_rows(row, separator):
                raise csv.Error
            rows.append(tuple(row))
            lines.append(start)
            start = reader.line_num + 1
    except csv.Error:
        raise DataError(f"line {start} opens a quote that is not closed. Close or remove it.") from None
    return rows, lines


def _has_swallowed_rows(row: Row, separator: str) -> bool:
    """A paragraph that has a row to itself, such as a legal notice, may be long and mention a number."""
    later_lines = [line for cell in row for line in cell.split("\n")[1:] if line.strip()]
    n_like_rows = sum(_splits(line[:300], separator) for line in later_lines)
    if len(filled(row)) == 1:
        return 2 * n_like_rows > len(later_lines)
    return n_like_rows > 0 or len(later_lines) > _MOST_LINES_IN_A_ROW

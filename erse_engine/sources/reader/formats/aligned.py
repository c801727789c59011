"""Columns set apart by spaces, as in the library's TXT files."""

import re
from itertools import pairwise

from erse_engine.sources.reader.cells.sheet import Row

_DATED_LINE = re.compile(
    r" *(\d{4,8}|\d{1,4}[-/.]\d\d?(?:[-/.]\d{1,4})?|[A-Z][a-z]{2} \d{4})( +(?:[-+.\d]|NA|NaN).*|-\d+\.\d.*)"
)


def is_aligned_row(line: str) -> bool:
    return _DATED_LINE.fullmatch(line) is not None


def aligned_rows(lines: list[str]) -> list[Row]:
    """Dated lines and the header above them as cells, and any other line as one cell."""
    rows: list[Row] = []
    previous = -1
    dated = False
    for index, line in enumerate(lines):
        match = _DATED_LINE.fullmatch(line)
        if match:
            # A wide negative number touches the cell before it.
            rows.append((match[1], *re.sub(r"-(?<=\d-)", " -", match[2]).split()))
            if not dated and previous >= 0:
                header = rows[previous] = _header(lines[previous], line, len(rows[index]) - 1)
                if previous and (grouped := _with_groups(header, lines[previous - 1])):
                    rows[previous - 1], rows[previous] = (), grouped
        else:
            # A row of numbers whose date is unreadable must not pass for a note.
            rows.append(line.split() if re.match(r" *\S+ +-?\d+\.\d+( |$)", line) else (line,))
        if line.strip():
            previous, dated = index, match is not None
    return rows


def _header(line: str, first_row: str, n_assets: int) -> Row:
    edges = [match.end() for match in re.finditer(r"\S+", first_row)]
    by_position = [line[start:end].strip() for start, end in pairwise(edges)]
    cuts_a_word = any(re.fullmatch(r"\S\S", line[edge - 1 : edge + 1]) for edge in edges)
    for names in (re.split(r" {2,}", line.strip()), line.split(), [] if cuts_a_word else by_position):
        if len(names) == n_assets and all(names):
            return ("", *names)
        if len(names) == n_assets + 1 and len(line) - len(line.lstrip()) < edges[0]:
            return names
    return (line,)


def _with_groups(header: Row, above: str) -> Row | None:
    """A two-way sort repeats its names under each of the groups on the line above."""
    groups = re.split(r" {2,}", above.strip())
    names = list(header[1:])
    inner = names[: len(names) // len(groups)]
    if len(groups) > 1 and inner and inner * len(groups) == names:
        return (header[0], *(f"{group} {name}" for group in groups for name in inner))
    return None

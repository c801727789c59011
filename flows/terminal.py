"""Printing: results to standard output, and logs and progress to standard error. Users' text is never markup."""

import io
import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Literal, TextIO

from rich.cells import cell_len

from erse_engine.reports import tabular

Format = Literal["table", "csv", "json"]

SECONDS_BETWEEN_LINES = 3
_NUMBER = re.compile(r"|NA *|[-+]?\d[\d,.]*(e[-+]?\d+)?%?[* ]*( \(.*\))?")


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}.get(record.levelno, "")
        _remark(prefix + printable(self.format(record)))


def _remark(line: str) -> None:
    """A log that cannot be written must stop neither a run nor the message about its failure."""
    # The stream is looked up each time: a progress bar stands in for it, to keep itself below the text.
    with suppress(OSError):
        print(line, file=sys.stderr, flush=True)


def log_to_standard_error() -> None:
    logger = logging.getLogger("erse_engine")
    if not any(isinstance(handler, _StandardError) for handler in logger.handlers):
        logger.addHandler(_StandardError())
        logger.setLevel(logging.INFO)
        logger.propagate = False


def print_any_text() -> None:
    """Windows gives a redirected stream a code page that lacks most characters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=stream.encoding if chosen else "utf-8", errors="backslashreplace")


def printable(text: str) -> str:
    """Without the control characters by which text could drive a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def say(text: str = "") -> None:
    print(printable(text))


def discard(stream: TextIO) -> None:
    """For a stream that cannot be written. Python would otherwise try again at exit, and change the exit code."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show(columns: Sequence[str], rows: Iterable[Sequence[object]], form: Format = "table") -> None:
    if form == "csv":
        tabular.write_csv(sys.stdout, columns, rows)
    elif form == "json":
        sys.stdout.writelines(tabular.json_lines(columns, rows))
    else:
        say(table(columns, list(rows)))


def table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Aligned columns at their full width: a cut or wrapped number could be misread."""
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(columns, *cells, strict=True)]
    numeric = [all(_NUMBER.fullmatch(row[i]) for row in cells) for i in range(len(columns))]

    def line(texts: Sequence[str]) -> str:
        pads = [" " * (width - cell_len(text)) for text, width in zip(texts, widths, strict=True)]
        return "  ".join(
            p + t if right else t + p for t, p, right in zip(texts, pads, numeric, strict=True)
        ).rstrip()

    return "\n".join([line(columns), line(["-" * width for width in widths]), *map(line, cells)])


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}"
    if isinstance(value, float | Decimal):
        return f"{value:.6g}"
    return "" if value is None else str(value).replace("\n", " ")


def month(value: date | None) -> str:
    return f"{value:%Y-%m}" if value else ""


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal. A log file gets a line now and then."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
    )
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task, last_line = bar.add_task("", visible=False), time.monotonic()

        def advance(label: str, done: int, total: int) -> None:
            nonlocal last_line
            if label != bar.tasks[task].description:
                bar.reset(task)
            bar.update(task, description=label, completed=done, total=total, visible=done < total)
            if bar.disable and done < total and time.monotonic() > last_line + SECONDS_BETWEEN_LINES:
                _remark(f"{label}: {done}/{total}")
                last_line = time.monotonic()

        yield advance

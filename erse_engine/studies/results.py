"""What a study gives: tidy data for files, and tables and charts for people."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from erse_engine.atomic_files import write_atomically
from erse_engine.reports.drawing import Chart
from erse_engine.reports.rendering import render
from erse_engine.reports.tabular import csv_bytes

STARS = "Against erse: * p < 0.1, ** p < 0.05, *** p < 0.01. NA: unavailable in some month."


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[list[str]]


@dataclass
class Result:
    """`data` is by the name of its CSV file."""

    title: str
    note: str
    data: dict[str, pd.DataFrame]
    tables: list[Table] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)


def pivots(
    title: str,
    data: pd.DataFrame,
    cell: Callable[[Any], str],
    down: str = "estimator",
    across: str = "universe",
) -> list[Table]:
    """A table for each kind of window, with `cell` of each row of `data`."""
    tables = []
    for window, part in data.groupby("window", sort=False):
        cells = {(getattr(row, down), getattr(row, across)): cell(row) for row in part.itertuples()}
        rows, columns = (list(part[name].unique()) for name in (down, across))
        body = [[str(row), *(cells.get((row, column), "") for column in columns)] for row in rows]
        tables.append(Table(f"{title}, {window} window", [down, *map(str, columns)], body))
    return tables


def figure(value: float, style: str | None = None, p_value: float | None = None) -> str:
    """With `p_value`, stars follow, padded so that the digits of a column line up."""
    style = style or (".4f" if abs(value) < 1 else ".2f")
    text = "NA" if pd.isna(value) else format(value, style)
    return (
        text
        if p_value is None
        else text + ("*" * sum(p_value < level for level in (0.1, 0.05, 0.01))).ljust(3)
    )


def write(name: str, results: Iterable[Result], preface: str, folder: Path) -> Path:
    results = list(results)
    for result in results:
        for file, data in result.data.items():
            rows = data.astype(object).where(data.notna(), None).itertuples(index=False)
            write_atomically(folder / f"{file}.csv", csv_bytes(list(data.columns), rows))
    page = folder / f"{name}.html"
    write_atomically(page, render("study.html", name=name, preface=preface, results=results))
    return page

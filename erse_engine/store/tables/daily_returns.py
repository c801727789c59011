"""Stored daily returns. A run stores only those that are new or have changed, and NULL for one that is withdrawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import literal_column, select

from erse_engine.arrays import Indices, Vector
from erse_engine.days import Dates, Days
from erse_engine.months import add_months
from erse_engine.sources.input_file import INPUTS, InputFile, releases_of
from erse_engine.store import schema
from erse_engine.store.session import Session, matching
from erse_engine.store.tables.editions import Edition


@dataclass(frozen=True)
class DailyVintage:
    """The days as a run left them: those from `first_month` to `last_month`. It served the months to `through`."""

    run_id: int
    first_month: date
    last_month: date
    through: date
    inputs: str

    @cached_property
    def files(self) -> list[InputFile]:
        return INPUTS.validate_json(self.inputs)


@dataclass(frozen=True)
class Change:
    """How many returns a run `stored`, how many of them `revised` earlier ones, and the `largest` revision."""

    stored: int = 0
    revised: int = 0
    largest: float | None = None


def vintages(session: Session, edition: Edition) -> list[DailyVintage]:
    """Oldest first."""
    row = schema.daily_vintages.c
    query = select(row.run_id, row.first_month, row.last_month, row.through, row.inputs)
    query = query.where(matching(schema.daily_vintages, edition.key)).order_by(row.run_id)
    return [DailyVintage(*values) for values in session.rows(query)]


def latest(session: Session, edition: Edition) -> DailyVintage | None:
    return next(reversed(vintages(session, edition)), None)


def serving(all_vintages: Sequence[DailyVintage], month: date) -> DailyVintage | None:
    """A month belongs to the first that reached it."""
    return next((vintage for vintage in all_vintages if vintage.through >= month), None)


def add(session: Session, universe: str, run_id: int, assets: Indices, dates: Dates, returns: Vector) -> None:
    """A row for each entry of the three arrays. NaN withdraws the return that was stored for that asset and day."""
    cells = {"asset_id": assets, "day": dates, "ret": pa.array(returns, from_pandas=True)}
    session.insert(schema.daily_returns, pa.table(cells), universe=universe, run_id=run_id)


def add_vintage(session: Session, edition: Edition, vintage: DailyVintage, change: Change) -> None:
    row = {
        "run_id": vintage.run_id,
        "release": releases_of(vintage.files),
        "first_month": vintage.first_month,
        "last_month": vintage.last_month,
        "through": vintage.through,
        "inputs": vintage.inputs,
        "stored_returns": change.stored,
        "revised_returns": change.revised,
        "largest_revision": change.largest,
    }
    session.insert(schema.daily_vintages, [row], **edition.key)


def load(
    session: Session, universe: str, assets: Sequence[int], first: date, last: date, run_id: int
) -> Days:
    """The days of the months from `first` to `last`, as they were after the run `run_id`."""
    row = schema.daily_returns.c
    table = session.arrow(
        select(
            row.run_id,
            row.asset_id,
            literal_column("(day - DATE '1970-01-01')").label("day"),
            literal_column("coalesce(ret, 'nan')").label("ret"),
        ).where(
            row.universe == universe,
            row.run_id <= run_id,
            row.day.between(first.replace(day=1), add_months(last, 0)),
        )
    )
    if not len(table):
        return Days(np.zeros(0, "datetime64[D]"), np.zeros((0, len(assets))))
    # `to_numpy` would import pandas, which a quick command cannot afford.
    columns: list[Any] = [np.from_dlpack(column.combine_chunks()) for column in table.columns]
    runs, numbers, days, values = columns
    rows = days - days.min()
    returns = np.full((rows.max() + 1, max(numbers.max(), *assets) + 1), np.nan)
    order = np.argsort(runs, kind="stable")
    for cells in np.split(order, np.flatnonzero(np.diff(runs[order])) + 1):
        returns[rows[cells], numbers[cells]] = values[cells]
    known = np.flatnonzero(~np.isnan(returns).all(axis=1))
    return Days((known + days.min()).astype("datetime64[D]"), returns[known].take(assets, axis=1))

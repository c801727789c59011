"""Stored returns: of one vintage, as they were published, and as they were last known."""

from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
from sqlalchemy import func, literal_column, select

from erse_engine.months import add_months, months_between
from erse_engine.panel import Panel
from erse_engine.store import schema
from erse_engine.store.session import Session, matching
from erse_engine.store.tables.vintages import Timeline


def add(session: Session, universe: str, panel: Panel) -> None:
    """A vintage that the universe has had before is not stored again."""
    key = {"universe": universe, "vintage": panel.vintage}
    if session.value(select(func.count()).where(matching(schema.vintage_returns, key))):
        return
    n_months, n_assets = panel.returns.shape
    values = pa.array(panel.returns.T.ravel(), from_pandas=True)
    columns = {
        "position": np.arange(n_assets),
        "asset": panel.assets,
        "returns": pa.LargeListArray.from_arrays(np.arange(n_assets + 1) * n_months, values),
    }
    session.insert(schema.vintage_returns, pa.table(columns), first_month=panel.first_month, **key)
    parts = [
        {"month": month, "position": column, "ret": part} for (month, column), part in panel.parts.items()
    ]
    session.insert(schema.part_months, parts, **key)


def of_vintage(session: Session, universe: str, vintage: str) -> Panel:
    row = schema.vintage_returns.c
    table = session.arrow(
        select(
            row.asset,
            row.first_month,
            literal_column("[coalesce(r, 'nan') FOR r IN returns]").label("returns"),
        )
        .where(row.universe == universe, row.vintage == vintage)
        .order_by(row.position)
    )
    # `to_numpy` would import pandas, which a quick command cannot afford.
    values = np.from_dlpack(table["returns"].combine_chunks().flatten())
    returns = np.ascontiguousarray(values.reshape(len(table), -1).T)
    part = schema.part_months.c
    query = select(part.month, part.position, part.ret).where(
        part.universe == universe, part.vintage == vintage
    )
    parts = {(month, column): value for month, column, value in session.rows(query)}
    return Panel(table["first_month"][0].as_py(), tuple(table["asset"].to_pylist()), returns, parts)


def as_published(session: Session, timeline: Timeline, first: date, last: date) -> Panel:
    """What a ledger needs to go from `first` to `last`: each month as its own vintage had it, with part months.

    The columns are asset numbers, and the rows of other months are empty.
    """
    edition = timeline.edition
    published = _empty(edition.first_month, last, timeline.latest.roster.names)
    unlisted = np.ones(published.returns.shape, dtype=bool)
    for vintage, start, end in timeline.stretches(add_months(first, -1), last):
        then, roster = of_vintage(session, edition.universe, vintage.name), vintage.roster
        _fill(published, then.between(start, end), dict(enumerate(roster.columns)))
        months = slice(max(published.row(start), 0), published.row(end) + 1)
        so_far = np.logical_and.accumulate(np.isnan(then.as_held().returns))
        unlisted[months, list(roster.columns)] = so_far[max(then.row(start), 0) : then.row(end) + 1]
        unlisted[months, list(roster.departed)] = False
    return replace(published.as_held(), unlisted=unlisted)


def last_known(session: Session, timeline: Timeline) -> Panel:
    """Each asset's returns in the last vintage that had it, of whatever edition. The columns are asset numbers."""
    universe, latest = timeline.edition.universe, timeline.latest
    known = _empty(timeline.edition.first_month, latest.last_month, latest.roster.names)
    missing, until = set(range(len(known.assets))), latest.run_id + 1
    for since, roster in reversed(timeline.rosters_by_run.items()):
        if columns := {column: asset for column, asset in enumerate(roster.columns) if asset in missing}:
            row = schema.vintages.c
            name = select(func.arg_max(row.vintage, row.run_id)).where(
                row.universe == universe, row.run_id < until
            )
            _fill(known, of_vintage(session, universe, session.value(name)), columns)
            missing -= set(columns.values())
        until = since
    return known


def _empty(first: date, last: date, assets: tuple[str, ...]) -> Panel:
    return Panel(first, assets, np.full((months_between(first, last) + 1, len(assets)), np.nan))


def _fill(target: Panel, source: Panel, assets: dict[int, int]) -> None:
    """`assets` has the target's column for each of the source's that is to be copied."""
    source = source.between(target.first_month, target.last_month)
    start = target.row(source.first_month)
    target.returns[start : start + len(source.returns), list(assets.values())] = source.returns[
        :, list(assets)
    ]
    target.parts.update(
        {(month, assets[column]): part for (month, column), part in source.parts.items() if column in assets}
    )

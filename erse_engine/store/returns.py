"""Stored returns: of one vintage, as they were published, and as they were last known."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from functools import lru_cache

import numpy as np
import pyarrow as pa
from sqlalchemy import func, literal_column, select

from erse_engine.months import add_months, months_between
from erse_engine.panel import Panel
from erse_engine.rebalancing.known import Known
from erse_engine.store import days, tables, vintages
from erse_engine.store.days import DailyVintage
from erse_engine.store.session import Session, matching
from erse_engine.store.vintages import Timeline, Vintage


def add(session: Session, universe: str, panel: Panel) -> None:
    """A vintage that the universe has had before is not stored again."""
    key = {"universe": universe, "vintage": panel.vintage}
    if session.value(select(func.count()).where(matching(tables.vintage_returns, key))):
        return
    n_months, n_assets = panel.returns.shape
    values = pa.array(panel.returns.T.ravel(), from_pandas=True)
    columns = {
        "position": np.arange(n_assets),
        "asset": panel.assets,
        "returns": pa.LargeListArray.from_arrays(np.arange(n_assets + 1) * n_months, values),
    }
    session.insert(tables.vintage_returns, pa.table(columns), first_month=panel.first_month, **key)
    parts = [
        {"month": month, "position": column, "ret": part} for (month, column), part in panel.parts.items()
    ]
    session.insert(tables.part_months, parts, **key)


def of_vintage(session: Session, universe: str, vintage: str) -> Panel:
    row = tables.vintage_returns.c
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
    part = tables.part_months.c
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
    for vintage, start, end in timeline.stretches(add_months(first, -1), last):
        then = of_vintage(session, edition.universe, vintage.name).between(start, end)
        _fill(published, then, dict(enumerate(vintage.roster.columns)))
    return published.as_held()


def stretches(
    session: Session, timeline: Timeline, first: date, last: date, *, with_days: bool
) -> Iterator[tuple[Vintage, Panel, date, date]]:
    """As `Timeline.stretches`, with the returns, and cut wherever the vintage of the days changes too."""
    daily = days.vintages(session, timeline.edition) if with_days else []
    for vintage, start, end in timeline.stretches(first, last):
        panel = of_vintage(session, timeline.edition.universe, vintage.name)
        while start <= end:
            serving = days.serving(daily, start)
            stop = min(serving.through, end) if serving else end
            yield vintage, _with_spells(session, timeline, panel, vintage, serving), start, stop
            start = add_months(stop, 1)


def newest(session: Session, timeline: Timeline) -> Panel:
    """With its days, if it has any."""
    panel = of_vintage(session, timeline.edition.universe, timeline.latest.name)
    return _with_spells(session, timeline, panel, timeline.latest, days.latest(session, timeline.edition))


def known_then(session: Session, timeline: Timeline, *, with_days: bool = False) -> Callable[[int], Known]:
    """From a row of the edition's returns to its vintage, under the names that the month was published with."""
    edition, by_run = timeline.edition, {vintage.run_id: vintage for vintage in timeline.vintages}
    daily = days.vintages(session, edition) if with_days else []

    @lru_cache(1)
    def of_run(run_id: int, serving: DailyVintage | None) -> Known:
        vintage = by_run[run_id]
        panel = _with_spells(
            session, timeline, of_vintage(session, edition.universe, vintage.name), vintage, serving
        )
        names = vintage.roster.names_beside(timeline.latest.roster)
        return Known.of(panel, vintage.roster.columns, names)

    def of_row(row: int) -> Known:
        month = add_months(edition.first_month, row)
        return of_run(timeline.of(month).run_id, days.serving(daily, month))

    return of_row


def _with_spells(
    session: Session, timeline: Timeline, panel: Panel, vintage: Vintage, daily: DailyVintage | None
) -> Panel:
    if daily is None:
        return panel
    return replace(
        panel, spells=days.spells(session, timeline.edition.universe, daily, panel, vintage.roster.columns)
    )


def last_known(session: Session, timeline: Timeline) -> Panel:
    """Each asset's returns in the last vintage that had it, of whatever edition. The columns are asset numbers."""
    universe, latest = timeline.edition.universe, timeline.latest
    known = _empty(timeline.edition.first_month, latest.last_month, latest.roster.names)
    missing, until = set(range(len(known.assets))), latest.run_id + 1
    for since, roster in reversed(vintages.rosters(session, universe).items()):
        if columns := {column: asset for column, asset in enumerate(roster.columns) if asset in missing}:
            row = tables.vintages.c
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

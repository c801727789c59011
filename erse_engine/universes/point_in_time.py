"""A stored universe's returns as they were known in each month, together with their days."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from functools import lru_cache

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.months import add_months
from erse_engine.panel import Panel
from erse_engine.rebalancing.known_returns import KnownReturns
from erse_engine.store.session import Session
from erse_engine.store.tables import daily_returns, returns
from erse_engine.store.tables.daily_returns import DailyVintage
from erse_engine.store.tables.vintages import Timeline, Vintage


def stretches(
    session: Session, timeline: Timeline, first: date, last: date, *, with_days: bool
) -> Iterator[tuple[Vintage, Panel, date, date]]:
    """The months from `first` to `last`, in stretches that share a monthly and a daily vintage.

    Each stretch is the monthly vintage, its returns, and the first and the last month.
    """
    universe = timeline.edition.universe
    daily = daily_returns.vintages(session, timeline.edition) if with_days else []
    for vintage, start, end in timeline.stretches(first, last):
        panel = returns.of_vintage(session, universe, vintage.name)
        while start <= end:
            serving = daily_returns.serving(daily, start)
            stop = min(serving.through, end) if serving else end
            yield vintage, _with_spells(session, universe, panel, vintage, serving), start, stop
            start = add_months(stop, 1)


def newest(session: Session, timeline: Timeline) -> Panel:
    """The returns of the latest vintage, with their days if the universe has any."""
    universe = timeline.edition.universe
    panel = returns.of_vintage(session, universe, timeline.latest.name)
    daily = daily_returns.latest(session, timeline.edition)
    return _with_spells(session, universe, panel, timeline.latest, daily)


def known_then(
    session: Session, timeline: Timeline, *, with_days: bool = False
) -> Callable[[int], KnownReturns]:
    """A function from a month's row to the returns and the assets' names that the month was published with."""
    edition = timeline.edition
    by_run = {vintage.run_id: vintage for vintage in timeline.vintages}
    daily = daily_returns.vintages(session, edition) if with_days else []

    @lru_cache(1)
    def of_run(run_id: int, serving: DailyVintage | None) -> KnownReturns:
        vintage = by_run[run_id]
        panel = returns.of_vintage(session, edition.universe, vintage.name)
        panel = _with_spells(session, edition.universe, panel, vintage, serving)
        names = vintage.roster.names_beside(timeline.latest.roster)
        return replace(
            KnownReturns.of(panel, vintage.roster.columns, names), departed=vintage.roster.departed
        )

    def of_row(row: int) -> KnownReturns:
        month = edition.month(row)
        return of_run(timeline.of(month).run_id, daily_returns.serving(daily, month))

    return of_row


def _with_spells(
    session: Session, universe: str, panel: Panel, vintage: Vintage, daily: DailyVintage | None
) -> Panel:
    """The `panel` of a monthly `vintage`, with the days through the last month that the `daily` vintage served."""
    if daily is None:
        return panel
    covered = panel.between(None, daily.through)
    first = max(daily.first_month, covered.first_month)
    days = daily_returns.load(
        session, universe, vintage.roster.columns, first, covered.last_month, daily.run_id
    )
    spells = days.spells(covered.first_month, covered.returns)
    return replace(panel, spells=spells, days_are_late=daily.run_id > vintage.run_id)


def growth_since(session: Session, timeline: Timeline, first: date) -> Vector:
    """What 1 in each asset has become from the start of the month `first` to the newest month's end, as published."""
    through = timeline.latest.through
    if first > through:
        return np.ones(timeline.n_assets)
    months = returns.as_published(session, timeline, first, through).between(first, None)
    growth: Vector = np.nanprod(1 + months.returns, axis=0)
    return growth

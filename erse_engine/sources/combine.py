"""Putting a universe's files together, and joining them to its stored history."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from erse_engine.errors import DataError
from erse_engine.months import months_between, parse_month
from erse_engine.panel import Panel
from erse_engine.roster import Roster


def combine(files: Mapping[str, pd.DataFrame], start: date | None, *, padded: bool = False) -> Panel:
    """The months from `start` that all the files have or, if `padded`, the earlier ones of any too.

    With several files an asset is `file:column`.
    """
    first = (min if padded else max)(frame.index[0].date() for frame in files.values())
    last = min(frame.index[-1].date() for frame in files.values())
    first = max(first, start or first)
    if first > last:
        raise DataError(
            f"{', '.join(files)}: no month from {first:%Y-%m} on; the returns end in {last:%Y-%m}."
        )
    assets = tuple(
        f"{name}:{column}" if len(files) > 1 else str(column)
        for name, frame in files.items()
        for column in frame.columns
    )
    months = pd.date_range(first, last, freq="ME")
    parts = [frame.reindex(months).to_numpy(float) for frame in files.values()]
    part_months = {
        (parse_month(month), assets.index(f"{name}:{column}" if len(files) > 1 else column)): part
        for name, frame in files.items()
        for month, column, part in frame.attrs.get("part_months", ())
    }
    return Panel(first, assets, np.ascontiguousarray(np.hstack(parts)), part_months).between(first, last)


def join(stored: Panel, roster: Roster, padded: Panel, first_month: date, all_files_from: date) -> Panel:
    """The returns from `first_month`: those of the files, and the `stored` ones where the files say nothing.

    `stored` is in the order of `roster.names`, and lacks the newcomers.
    """
    returns = np.full((months_between(first_month, padded.last_month) + 1, len(roster.columns)), np.nan)
    past, given = stored.between(first_month, padded.last_month), padded.between(first_month, None)
    start = months_between(first_month, past.first_month)
    for column, asset in enumerate(roster.columns):
        if asset < len(past.assets):
            returns[start : start + len(past.returns), column] = past.returns[:, asset]
    spoken = ~np.isnan(given.returns)
    spoken[given.row(all_files_from) :] = True
    np.copyto(returns[-len(given.returns) :, : roster.n_in_files], given.returns, where=spoken)
    column_of = {asset: column for column, asset in enumerate(roster.columns)}
    parts = {
        (month, column_of[asset]): part
        for (month, asset), part in past.parts.items()
        if asset in column_of and (month < all_files_from or asset not in roster.in_files)
    }
    return Panel(
        first_month, tuple(roster.names[asset] for asset in roster.columns), returns, parts | given.parts
    )

"""Putting a universe's files together, and joining them to its stored history."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from erse_engine.errors import DataError
from erse_engine.months import months_between
from erse_engine.panel import Panel
from erse_engine.roster import Roster


def combine(files: Mapping[str, pd.DataFrame], start: date | None) -> Panel:
    """The months from `start` that all the files have. With several files an asset is `file:column`."""
    first = max(frame.index[0].date() for frame in files.values())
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
    parts = [frame.loc[pd.Timestamp(first) : pd.Timestamp(last)].to_numpy(float) for frame in files.values()]
    return Panel(first, assets, np.ascontiguousarray(np.hstack(parts)))


def join(stored: Panel, roster: Roster, files: Panel, first_month: date) -> Panel:
    """The returns from `first_month`: those of the `files`, and the `stored` ones where the files say nothing.

    `stored` is in the order of `roster.names`, and lacks the newcomers.
    """
    earlier = months_between(first_month, files.first_month)
    returns = np.full((earlier + len(files.returns), len(roster.columns)), np.nan)
    past = stored.between(first_month, files.last_month)
    rows = slice(start := months_between(first_month, past.first_month), start + len(past.returns))
    for column, asset in enumerate(roster.columns):
        if asset < len(past.assets):
            returns[rows, column] = past.returns[:, asset]
    returns[earlier:, : roster.n_in_files] = files.returns
    return Panel(first_month, tuple(roster.names[asset] for asset in roster.columns), returns)

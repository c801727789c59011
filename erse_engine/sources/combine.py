"""Putting a universe's files together."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from erse_engine.errors import DataError
from erse_engine.panel import Panel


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

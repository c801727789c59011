"""The gate for a mandate's benchmark that is given as weights, with or without dates."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd

from erse_engine.api.containers import as_pandas, holds_numbers
from erse_engine.api.index_dates import as_days, dates_of
from erse_engine.api.returns_input import as_table
from erse_engine.api.weights_input import weights_of
from erse_engine.config.limits import ROUNDING
from erse_engine.errors import DataError, SettingsError


def benchmarks_of(given: Any, names: Sequence[str], *, labelled: bool) -> dict[date, dict[str, float]]:
    """The weights by the day from which they hold, oldest first. Undated ones hold from `date.min`."""
    try:
        table = _by_date(given)
        if table is None:
            return {date.min: _weights(given, names, labelled)}
        dated = {day: _weights(row.dropna(), names, labelled) for day, row in table.iterrows()}
    except DataError as error:
        raise SettingsError(str(error)) from None
    for day, weights in dated.items():
        if abs((total := sum(weights.values())) - 1) > ROUNDING:
            raise SettingsError(
                f"The benchmark's weights of {day} sum to {total:g}, not to 1. Each date needs all of its members."
            )
    return dated  # type: ignore[return-value]


def _weights(given: Any, names: Sequence[str], labelled: bool) -> dict[str, float]:
    weights = weights_of(given, names, labelled=labelled, what="benchmark's weights")
    if weights.cash:
        raise SettingsError("A mandate's benchmark cannot hold cash. Give its assets' weights, summing to 1.")
    return dict(zip([*names, *map(str, weights.unknown)], weights.positions.tolist(), strict=True))


def _by_date(given: Any) -> pd.DataFrame | None:
    """Days × assets, from such a table or from one with the columns date, asset and weight. None if it is neither."""
    table = as_pandas(given)
    if not isinstance(table, pd.DataFrame) or len(table) < 2:
        return None
    if set(table.columns) == {"date", "asset", "weight"}:
        if table.duplicated(["date", "asset"]).any() or table.isna().any(axis=None):
            raise DataError("The benchmark's table needs one whole row for each date and asset.")
        table = table.pivot(index="date", columns="asset", values="weight")
    elif table.shape[1] < 2:
        return None
    else:
        table = as_table(given)
    dates = dates_of(table.index)
    if dates is None or not all(holds_numbers(column) for _, column in table.items()):
        return None
    if dates.hasnans or not dates.is_unique:
        raise DataError("Each row of the benchmark needs a date of its own.")
    by_day: pd.DataFrame = table.set_axis(as_days(dates).tolist())
    return by_day.sort_index()

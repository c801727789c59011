"""Which dated rows count, and which assets."""

from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from erse_engine.arrays import Indices
from erse_engine.config.read_options import ReadOptions
from erse_engine.days import Dates
from erse_engine.errors import DataError
from erse_engine.sources import size_limits
from erse_engine.sources.reader.cells.numbers import Flags
from erse_engine.sources.reader.cells.sheet import asset_name, quoted_list
from erse_engine.sources.reader.values.frequency import is_early


def periods_of(dates: Dates, options: ReadOptions) -> Dates:
    return dates if options.daily else dates.astype("datetime64[M]")


def when(day: date, options: ReadOptions) -> str:
    return day.isoformat() if options.daily else day.isoformat()[:7]


def rows_that_count(dates: Dates, has_value: Flags, options: ReadOptions, notes: list[str]) -> Indices:
    """Not an empty one, as for a dividend, unless it is all that its period has. Nor the month of a live price."""
    periods, counts = periods_of(dates, options), has_value.copy()
    empty = np.flatnonzero(~has_value)
    alone = empty[~np.isin(periods[empty], np.unique(periods[has_value]))] if len(empty) else empty
    counts[alone[np.unique(periods[alone], return_index=True)[1]]] = True
    if not options.daily and (live := _live_row(np.unique(dates[has_value]).tolist())):
        notes.append(f"Dropped {live:%Y-%m} as incomplete: unlike the others it has a row for {live}.")
        counts &= periods < np.datetime64(live, "M")
    return np.flatnonzero(counts)


def _live_row(dates: list[date]) -> date | None:
    """Among rows that are dated at the first of their month, a last one that is not."""
    if len(dates) < 4 or dates[-1].day == 1:
        return None
    month = dates[-1].replace(day=1)
    earlier = [day for day in dates if day < month]
    if len(earlier) < 2 or any(day.day != 1 for day in earlier[1:]):
        return None
    return dates[-1] if month in dates or is_early(dates[-1]) else None


class OptionsInAFolder(ReadOptions):
    """For one of several files. Its `keep` only tells that columns are assets, since the folder chooses among all."""


def are_kept(names: Iterable[str], options: ReadOptions) -> bool:
    """Whether the user has said with --keep that the columns of these `names` are assets."""
    keep = set(map(asset_name, options.keep))
    return (
        not keep.isdisjoint(names)
        if isinstance(options, OptionsInAFolder)
        else bool(keep) and keep <= set(names)
    )


def chosen_assets(names: Sequence[str], options: ReadOptions, notes: list[str]) -> list[int]:
    if isinstance(options, OptionsInAFolder):
        return list(range(len(names)))
    keep, drop = ({asset_name(name) for name in given} for given in (options.keep, options.drop))
    if lacking := sorted(keep - set(names)):
        raise DataError(
            f"--keep names {quoted_list(lacking)}, which it lacks. It has {quoted_list(names, 12)}."
        )
    if lacking := sorted(drop - set(names)):
        notes.append(f"Check --drop: there is no {quoted_list(lacking)}.")
    chosen = [index for index, name in enumerate(names) if name not in drop and (name in keep or not keep)]
    if not chosen:
        raise DataError("--drop leaves no asset.")
    if len(chosen) < len(names):
        notes.append(f"Left out {len(names) - len(chosen):,} of {len(names):,} assets, as asked.")
    if len(chosen) > size_limits.MAX_ASSETS:
        raise DataError(
            f"it has {len(chosen):,} assets, and the limit is {size_limits.MAX_ASSETS:,}. Choose with --keep."
        )
    return chosen

"""The members that each date lists, and whether they seem to be all of them where no sum of weights can tell."""

from collections.abc import Callable, Sequence
from datetime import date
from itertools import pairwise

from erse_engine.errors import DataError
from erse_engine.sources import size_limits
from erse_engine.sources.reader.cells.byte_cells import coded
from erse_engine.sources.reader.cells.headings import HEADINGS
from erse_engine.sources.reader.cells.sheet import asset_name, heading_words

# A date's assets, each with its group. In a benchmark the group is "".
Listed = set[tuple[str, str]]

NEEDS_ALL_MEMBERS = "Each date needs all members, not only those that changed."
_IF_COMPLETE = "If each date does list all members, head the column of dates 'snapshot date'."
# So few assets may well halve, or change completely.
_FEW_ASSETS = 4


def names_in(cells: Sequence[str]) -> list[str]:
    distinct, codes = coded(cells)
    return list(map([asset_name(cell) for cell in distinct].__getitem__, codes.tolist()))


def says_snapshots(heading: str) -> bool:
    return heading_words(heading) in HEADINGS["snapshot_date"]


def check_n_assets(n_assets: int) -> None:
    if n_assets > size_limits.MAX_ASSETS:
        raise DataError(f"it has {n_assets:,} assets, and the limit is {size_limits.MAX_ASSETS:,}.")


def check_complete(listed: dict[date, Listed], date_heading: str, place: Callable[[date], str]) -> None:
    """Refuses what looks like a list of changes or a cut-off file. `listed` is oldest first."""
    assets = {day: {asset for asset, _ in own} for day, own in listed.items()}
    n_assets = len(set[str]().union(*assets.values()))
    check_n_assets(n_assets)
    if empty := [day for day in assets if not assets[day]]:
        raise DataError(f"{place(empty[0])}: {empty[0]} lists no asset. {NEEDS_ALL_MEMBERS}")
    if says_snapshots(date_heading) or len(listed) == 1:
        return
    days = list(listed)
    for before, day, after in zip(days, days[1:], [*days[2:], None], strict=False):
        if 2 * len(assets[day]) >= len(assets[before]):
            continue
        has_only_changes = listed[day].isdisjoint(listed[before])
        stays_so = after is not None and _are_alike(assets[day], assets[after])
        if has_only_changes or not (stays_so or len(assets[before]) <= _FEW_ASSETS):
            raise DataError(
                f"{place(day)}: {day} lists {len(assets[day]):,} asset(s) after {len(assets[before]):,} on "
                f"{before}, like a list of changes or a file that was cut off. {NEEDS_ALL_MEMBERS} {_IF_COMPLETE}"
            )
    _check_assets_stay(list(assets.values()), n_assets)


def _are_alike(one: set[str], other: set[str]) -> bool:
    return 2 * len(one & other) >= len(one | other)


def _check_assets_stay(by_date: list[set[str]], n_assets: int) -> None:
    """Dates on which assets were added or removed have few assets in common, and snapshots have most."""
    n_stayed = sum(len(earlier & later) for earlier, later in pairwise(by_date))
    n_possible = sum(min(len(earlier), len(later)) for earlier, later in pairwise(by_date))
    each_is_listed_once = sum(map(len, by_date)) == n_assets
    if each_is_listed_once or (n_assets > _FEW_ASSETS and 4 * n_stayed < n_possible):
        raise DataError(
            "few or none of a date's assets are listed again on the next date, so the dates may be those of "
            f"changes. {NEEDS_ALL_MEMBERS} If the dates do not matter, remove their column. {_IF_COMPLETE}"
        )

"""Telling which stored asset each column of a new file is. Returns decide, and names settle what they leave open."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from erse_engine.arrays import Matrix
from erse_engine.monitoring import same_series
from erse_engine.monitoring.same_series import SAME_SERIES
from erse_engine.panel import Panel
from erse_engine.roster import Roster

# A column that kept its name loses it only to a match that is this many times closer.
NAME_ADVANTAGE = 2
ASSETS_AT_ONCE = 256


class _Match(NamedTuple):
    """Matches sort with the best first."""

    cost: float
    distance: float
    renamed: bool
    column: int
    asset: int


def identify(stored: Panel, roster: Roster, files: Panel, *, same_series: bool) -> dict[int, int]:
    """The asset of each column of `files` that is no newcomer.

    `stored` has each asset's last known returns, in the order of `roster.names`. Unless the files are
    meant to hold the `same_series` as before, returns cannot overrule a name.
    """
    first, last = max(stored.first_month, files.first_month), min(stored.last_month, files.last_month)
    before, after = stored.between(first, last).returns, files.between(first, last).returns
    by_name = list(_under_their_names(before, after, roster, files))
    settled = [match for match in by_name if match.distance == 0 or not same_series]
    plausible = [match for match in by_name if match.cost < SAME_SERIES / NAME_ADVANTAGE]
    others = [
        *_close_matches(before, after, *_left_by(settled, before, after)),
        *_corrected_matches(before, after, *_left_by([*settled, *plausible], before, after)),
    ]
    known: dict[int, int] = {}
    taken = set()
    for match in [*settled, *sorted([*by_name, *others])]:
        if match.column not in known and match.asset not in taken:
            known[match.column] = match.asset
            taken.add(match.asset)
    return known


def _under_their_names(before: Matrix, after: Matrix, roster: Roster, files: Panel) -> Iterator[_Match]:
    columns = [column for column, name in enumerate(files.assets) if name in roster.ids]
    assets = [roster.ids[files.assets[column]] for column in columns]
    old, new = before[:, assets], after[:, columns]
    distances = same_series.distances(old, new)
    costs = np.where(same_series.mostly_equal(old, new), 0.0, distances / NAME_ADVANTAGE)
    # Returns in other months only, and none of the stored ones: a new listing has taken the name.
    newcomers = (
        np.isinf(distances) & ~np.isnan(old).all(axis=0) & ~np.isnan(files.returns[:, columns]).all(axis=0)
    )
    for column, asset, cost, distance, newcomer in zip(
        columns, assets, costs, distances, newcomers, strict=True
    ):
        # The name of an asset that has left is free for one with other returns.
        other_asset = asset not in roster.in_files and SAME_SERIES / NAME_ADVANTAGE <= cost < np.inf
        if not (newcomer or other_asset):
            yield _Match(cost, distance, False, column, asset)


def _left_by(matches: list[_Match], before: Matrix, after: Matrix) -> tuple[list[int], list[int]]:
    """The assets and the columns that are in none of these matches."""
    assets = set(range(before.shape[1])) - {match.asset for match in matches}
    return sorted(assets), sorted(set(range(after.shape[1])) - {match.column for match in matches})


def _close_matches(before: Matrix, after: Matrix, assets: list[int], columns: list[int]) -> Iterator[_Match]:
    for start in range(0, len(assets), ASSETS_AT_ONCE):
        some = assets[start : start + ASSETS_AT_ONCE]
        distances = same_series.all_distances(before[:, some], after[:, columns])
        for i, j in np.argwhere(distances < SAME_SERIES).tolist():
            yield _Match(distances[i, j], distances[i, j], True, columns[j], some[i])


def _corrected_matches(
    before: Matrix, after: Matrix, assets: list[int], columns: list[int]
) -> Iterator[_Match]:
    candidates = after[:, columns]
    for asset in assets if columns else ():
        for index in np.flatnonzero(same_series.mostly_equal(before[:, [asset]], candidates)).tolist():
            (distance,) = same_series.distances(before[:, [asset]], candidates[:, [index]])
            yield _Match(0.0, distance, True, columns[index], asset)

"""Telling which stored asset each column of a new file is. Returns decide, and names settle what they leave open."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from erse_engine.arrays import Matrix, Vector
from erse_engine.panel import Panel
from erse_engine.roster import Roster

# A column is a stored asset under another name if they differ by less than this share of the asset's size.
SAME_SERIES = 0.15
# The same for an asset that left the files earlier, since a newcomer could be its other share class.
SAME_SERIES_AFTER_LEAVING = 0.01
# A column that kept its name loses it only to a match that is this many times closer.
NAME_ADVANTAGE = 2
MIN_OVERLAP = 4
# Distances come from sums of squares, whose rounding must not decide between twins.
DIGITS = 6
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
    known: dict[int, int] = {}
    matches = []
    for column, name in enumerate(files.assets):
        if (asset := roster.ids.get(name)) is None:
            continue
        match = _under_its_name(before[:, asset], after[:, column], column, asset)
        if asset in roster.in_files and (match.distance == 0 or not same_series):
            known[column] = asset
        elif _may_keep_its_name(match, roster, before[:, asset], files.returns[:, column]):
            matches.append(match)

    taken = set(known.values())
    assets = [asset for asset in range(len(roster.names)) if asset not in taken]
    columns = [column for column in range(len(files.assets)) if column not in known]
    matches += _close_matches(before, after, assets, columns, roster)
    gone = [a for a in assets if a in roster.in_files and roster.names[a] not in files.columns]
    fresh = [column for column in columns if files.assets[column] not in roster.ids]
    matches += _corrected_matches(before, after, gone, fresh)
    for match in sorted(matches):
        if match.column not in known and match.asset not in taken:
            known[match.column] = match.asset
            taken.add(match.asset)
    return known


def _under_its_name(before: Vector, after: Vector, column: int, asset: int) -> _Match:
    shared = ~np.isnan(after - before)
    if not shared.any():
        return _Match(np.inf, np.inf, False, column, asset)
    difference, size = np.linalg.norm((after - before)[shared]), np.linalg.norm(before[shared])
    distance = round(float(difference / (size or 1)), DIGITS)
    cost = 0.0 if _mostly_equal(before, after[:, None])[0] else distance / NAME_ADVANTAGE
    return _Match(cost, distance, False, column, asset)


def _may_keep_its_name(match: _Match, roster: Roster, before: Vector, whole_column: Vector) -> bool:
    if match.asset not in roster.in_files:
        return match.cost < SAME_SERIES / NAME_ADVANTAGE
    # Returns in other months only, and none of the stored ones: a new listing has taken the name.
    newcomer = match.distance == np.inf and not np.isnan(before).all() and not np.isnan(whole_column).all()
    return not newcomer


def _close_matches(
    before: Matrix, after: Matrix, assets: list[int], columns: list[int], roster: Roster
) -> Iterator[_Match]:
    for start in range(0, len(assets) if columns else 0, ASSETS_AT_ONCE):
        some = assets[start : start + ASSETS_AT_ONCE]
        distances = _distances(before[:, some], after[:, columns])
        limits = [SAME_SERIES if asset in roster.in_files else SAME_SERIES_AFTER_LEAVING for asset in some]
        for i, j in np.argwhere(distances < np.array(limits)[:, None]).tolist():
            yield _Match(distances[i, j], distances[i, j], True, columns[j], some[i])


def _corrected_matches(
    before: Matrix, after: Matrix, assets: list[int], columns: list[int]
) -> Iterator[_Match]:
    """A few large corrections make a series distant, yet leave no doubt which it is."""
    candidates = after[:, columns]
    for asset in assets if columns else ():
        for index in np.flatnonzero(_mostly_equal(before[:, asset], candidates)).tolist():
            yield _Match(0.0, SAME_SERIES, True, columns[index], asset)


def _mostly_equal(before: Vector, after: Matrix) -> Vector:
    """For each column of `after`. Zeros are no evidence, since stale prices give them to any asset."""
    telling = np.nan_to_num(before) != 0
    equal = (np.abs(after[telling] - before[telling, None]) < 1e-12).sum(axis=0)
    verdicts: Vector = (equal >= MIN_OVERLAP) & (2 * equal > telling.sum())
    return verdicts


def _distances(before: Matrix, after: Matrix) -> Matrix:
    """Assets × columns: the difference in the months that both have, over the asset's size there.

    A column that lacks some of the asset's months must be that much closer. Infinite without enough to compare.
    """
    has_old, has_new = (~np.isnan(before)).astype(float), (~np.isnan(after)).astype(float)
    old, new = np.nan_to_num(before), np.nan_to_num(after)
    shared, size = has_old.T @ has_new, np.square(old).T @ has_new
    squared = np.maximum(size - 2 * old.T @ new + has_old.T @ np.square(new), 0)
    n_months = has_old.sum(axis=0)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = np.round(np.sqrt(squared / size), DIGITS) * n_months / shared
    convincing = (shared >= MIN_OVERLAP) | ((shared == n_months) & (distances == 0))
    return np.where(convincing & (size > 0), distances, np.inf)

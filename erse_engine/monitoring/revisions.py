"""What a new vintage changed in the history of a universe."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np

from erse_engine.arrays import Matrix
from erse_engine.monitoring.episodes import Finding
from erse_engine.months import add_months
from erse_engine.panel import Panel

# A new column is an old one renamed if they differ by less than this share of the old one's size.
SAME_SERIES = 0.15
# Releases of the library differ by a few hundredths; other units or other assets by about 1 or more.
OTHER_SERIES = 0.7
MIN_OVERLAP = 4


@dataclass(frozen=True, eq=False)
class Revision:
    """`changes` is new less old, over the old months and the `assets` that both have; NaN where either lacks.

    `count` also takes in returns that appeared or went missing. `replaced` are assets that kept
    their name and now hold another series, and `late` ones that lacked the old last month and now have it.
    """

    first_month: date
    assets: tuple[str, ...]
    changes: Matrix
    count: int
    renamed: dict[str, str]
    vanished: tuple[str, ...]
    added: tuple[str, ...]
    replaced: tuple[str, ...]
    late: tuple[str, ...]
    # As `changes`, with a gap counted as 0, as the estimators count it.
    effects: Matrix

    @property
    def mean(self) -> float:
        known = np.abs(self.changes[~np.isnan(self.changes)])
        return float(known.mean()) if known.size else 0.0

    @property
    def largest(self) -> float:
        return float(np.abs(np.nan_to_num(self.changes)).max(initial=0.0))


def compare(old: Panel, new: Panel) -> Revision:
    """`new` begins in the same month as `old`, and is at least as long."""
    before, after = old.returns, new.returns[: len(old.returns)]
    added = [asset for asset in new.assets if asset not in old.columns]
    renamed: dict[str, str] = {}
    for asset in old.assets:
        if asset not in new.columns and added:
            distances = _distances(before[:, [old.columns[asset]]], after[:, [new.columns[a] for a in added]])
            if np.fmin.reduce(distances) < SAME_SERIES:
                renamed[asset] = added.pop(int(np.nanargmin(distances)))

    kept = [asset for asset in old.assets if asset in new.columns or asset in renamed]
    names = tuple(renamed.get(asset, asset) for asset in kept)
    before, after = before[:, [old.columns[a] for a in kept]], after[:, [new.columns[a] for a in names]]
    return Revision(
        first_month=old.first_month,
        assets=names,
        changes=after - before,
        count=int(np.count_nonzero((after != before) & ~(np.isnan(after) & np.isnan(before)))),
        renamed=renamed,
        vanished=tuple(asset for asset in old.assets if asset not in new.columns and asset not in renamed),
        added=tuple(added),
        replaced=tuple(names[i] for i in np.flatnonzero(_distances(before, after) > OTHER_SERIES)),
        late=tuple(names[i] for i in np.flatnonzero(np.isnan(before[-1]) & ~np.isnan(after[-1]))),
        effects=np.nan_to_num(after) - np.nan_to_num(before),
    )


def material_revision(revision: Revision, first_row: int, threshold: float) -> Finding | None:
    """Judged on the rows from `first_row`, which are those that the coming estimates use."""
    effects = np.abs(revision.effects[first_row:])
    month = partial(add_months, revision.first_month)
    sentences = []
    if effects.size and effects.max() > threshold:
        row, column = np.unravel_index(effects.argmax(), effects.shape)
        sentences.append(
            f"In the estimation window {np.count_nonzero(effects > threshold):,} moved by more than "
            f"{100 * threshold:g} points, the most {revision.assets[column]} in {month(first_row + int(row)):%Y-%m} "
            f"by {100 * revision.effects[first_row + row, column]:+.2f}."
        )
    if revision.late:
        last = month(len(revision.effects) - 1)
        sentences.append(
            f"These were left out of {last:%Y-%m}, and now have its return: {some(revision.late)}."
        )
    if revision.replaced:
        sentences.append(f"These now hold quite another series: {some(revision.replaced)}.")
    message = (
        f"A new vintage revised past returns, {revision.count:,} in all. {' '.join(sentences)} "
        "Published months stay as they were; `erse restate` recomputes them."
    )
    return Finding("critical" if revision.replaced else "warning", message) if sentences else None


def columns_changed(revision: Revision) -> Finding | None:
    sentences = []
    if revision.renamed:
        pairs = [f"{old} to {new}" for old, new in revision.renamed.items()]
        sentences.append(f"Renamed, going by their returns: {some(pairs)}.")
    if revision.vanished:
        sentences.append(f"Vanished: {some(revision.vanished)}. A held asset without a return counts as 0.")
    if revision.added:
        sentences.append(f"Added: {some(revision.added)}.")
    message = " ".join(["A new vintage has other columns.", *sentences])
    return Finding("warning", message) if sentences else None


def some(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _distances(before: Matrix, after: Matrix) -> Matrix:
    """For each column, the size of the difference over the size of `before`; NaN if too little overlaps."""
    both = ~np.isnan(after - before)
    difference = np.where(both, after - before, 0.0)
    size = np.linalg.norm(np.where(both, before, 0.0), axis=0)
    comparable = (both.sum(axis=0) >= MIN_OVERLAP) & (size > 0)
    return np.where(comparable, np.linalg.norm(difference, axis=0) / np.where(comparable, size, 1.0), np.nan)

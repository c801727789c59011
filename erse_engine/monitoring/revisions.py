"""What a new vintage changed in the history of a universe."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np

from erse_engine.arrays import Matrix
from erse_engine.monitoring.episodes import Finding
from erse_engine.months import add_months, months_between
from erse_engine.panel import Panel
from erse_engine.roster import Roster

# Releases of the library differ by a few hundredths; other units or other assets by about 1 or more.
OTHER_SERIES = 0.7
MIN_OVERLAP = 4


@dataclass(frozen=True, eq=False)
class Revision:
    """`changes` is new less old, over the old months and the `assets` that both have; NaN where either lacks.

    `count` also takes in returns that appeared or went missing. `replaced` are assets that kept
    their name and now hold another series, and `late` ones that lacked the old last month and now have it.
    `reused` are names that have passed from one asset to another.
    """

    first_month: date
    assets: tuple[str, ...]
    changes: Matrix
    count: int
    renamed: dict[str, str]
    vanished: tuple[str, ...]
    added: tuple[str, ...]
    reused: tuple[str, ...]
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


def compare(old: Panel, new: Panel, rosters: Sequence[Roster]) -> Revision:
    """Over the months that both have. `rosters` are all of the universe's, and end with theirs."""
    *_, then, now = rosters
    old = old.between(new.first_month, new.last_month)
    kept = [asset for asset in then.in_files if asset in now.in_files]
    names = tuple(now.names[asset] for asset in kept)
    before = old.returns[:, [then.in_files[asset] for asset in kept]]
    after = new.between(old.first_month, None).returns[: len(before), [now.in_files[asset] for asset in kept]]
    newly_named = [asset for asset in now.in_files if then.ids.get(now.names[asset]) != asset]
    came_late = (np.isnan(before[-1:]) & ~np.isnan(after[-1:])).any(axis=0)
    return Revision(
        first_month=old.first_month,
        assets=names,
        changes=after - before,
        count=int(np.count_nonzero((after != before) & ~(np.isnan(after) & np.isnan(before)))),
        renamed={then.names[a]: now.names[a] for a in kept if then.names[a] != now.names[a]},
        vanished=tuple(then.names[asset] for asset in then.in_files if asset not in now.in_files),
        added=tuple(now.names[asset] for asset in now.in_files if asset not in then.in_files),
        reused=tuple(
            now.names[a]
            for a in newly_named
            if any(roster.ids.get(now.names[a], a) != a for roster in rosters)
        ),
        replaced=tuple(names[i] for i in np.flatnonzero(_distances(before, after) > OTHER_SERIES)),
        late=tuple(names[i] for i in np.flatnonzero(came_late)),
        effects=np.nan_to_num(after) - np.nan_to_num(before),
    )


def material_revision(revision: Revision, first_read: date, threshold: float) -> Finding | None:
    """Judged on the months from `first_read`, which are those that the coming estimates use."""
    first_row = max(0, months_between(revision.first_month, first_read))
    effects = np.abs(revision.effects[first_row:])
    month = partial(add_months, revision.first_month)
    sentences = []
    if effects.size and effects.max() > threshold:
        row, column = np.unravel_index(effects.argmax(), effects.shape)
        sentences.append(
            f"In the months that the estimators use, {np.count_nonzero(effects > threshold):,} moved by more than "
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


def columns_changed(revision: Revision, too_young: Collection[str]) -> Finding | None:
    """A new column that is `too_young` to enter the estimates changes no number, and alone is no news."""
    if not (revision.renamed or revision.vanished or revision.reused or set(revision.added) - set(too_young)):
        return None
    sentences = []
    if revision.renamed:
        pairs = [f"{old} to {new}" for old, new in revision.renamed.items()]
        sentences.append(f"Renamed, going by their returns: {some(pairs)}.")
    if revision.vanished:
        sentences.append(f"Vanished: {some(revision.vanished)}. A held asset without a return counts as 0.")
    if revision.added:
        sentences.append(f"Added: {some(revision.added)}.")
    if revision.reused:
        sentences.append(
            f"These names have passed to another asset: {some(revision.reused)}. A mandate's bound stays with "
            "the asset that it was written for."
        )
    return Finding("warning", " ".join(["A new vintage has other columns.", *sentences]))


def some(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _distances(before: Matrix, after: Matrix) -> Matrix:
    """For each column, the size of the difference over the size of `before`; NaN if too little overlaps."""
    both = ~np.isnan(after - before)
    difference = np.where(both, after - before, 0.0)
    size = np.linalg.norm(np.where(both, before, 0.0), axis=0)
    comparable = (both.sum(axis=0) >= MIN_OVERLAP) & (size > 0)
    return np.where(comparable, np.linalg.norm(difference, axis=0) / np.where(comparable, size, 1.0), np.nan)

"""What a new vintage changed in a universe's history, and the alert rules on those changes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from erse_engine.arrays import Matrix
from erse_engine.monitoring import same_series
from erse_engine.monitoring.episodes import Finding
from erse_engine.months import MonthRows
from erse_engine.panel import Panel
from erse_engine.roster import Roster
from erse_engine.wording import first_few


@dataclass(frozen=True, eq=False)
class Revision(MonthRows):
    """`changes` is new less old, over the old months and the `assets` that both have; NaN where either lacks.

    `count` also takes in returns that appeared or went missing. `replaced` are assets that kept
    their name and now hold another series, and `late` ones that lacked the old last month and now have it.
    `reused` are names that have passed from one asset to another. `long_gone` are the vanished assets
    that had had no return for a year.
    """

    first_month: date
    assets: tuple[str, ...]
    changes: Matrix
    count: int
    renamed: dict[str, str]
    vanished: tuple[str, ...]
    long_gone: tuple[str, ...]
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


def compare(known: Panel, new: Panel, rosters: Sequence[Roster]) -> Revision:
    """Over the months that both have. The columns of `known` are asset numbers, with their last known returns.

    `rosters` are all of the universe's, and end with the stored one and that of `new`.
    """
    *_, then, now = rosters
    known = known.between(new.first_month, new.last_month)
    kept = [asset for asset in now.in_files if asset < len(then.names)]
    names = tuple(now.names[asset] for asset in kept)
    before = known.returns[:, kept]
    after = new.between(known.first_month, None).returns[
        : len(before), [now.in_files[asset] for asset in kept]
    ]
    # An asset that has come back revises only what was known of it.
    after[np.isnan(before) & np.array([asset not in then.in_files for asset in kept], dtype=bool)] = np.nan
    vanished = [asset for asset in then.in_files if asset not in now.in_files]
    newly_named = [asset for asset in now.in_files if then.ids.get(now.names[asset]) != asset]
    came_late = (np.isnan(before[-1:]) & ~np.isnan(after[-1:])).any(axis=0)
    return Revision(
        first_month=known.first_month,
        assets=names,
        changes=after - before,
        count=int(np.count_nonzero((after != before) & ~(np.isnan(after) & np.isnan(before)))),
        renamed={then.names[a]: now.names[a] for a in newly_named if a in then.in_files},
        vanished=tuple(then.names[asset] for asset in vanished),
        long_gone=tuple(
            then.names[asset] for asset in vanished if np.isnan(known.returns[-12:, asset]).all()
        ),
        added=tuple(now.names[asset] for asset in now.in_files if asset not in then.in_files),
        reused=tuple(
            now.names[a]
            for a in newly_named
            if any(roster.ids.get(now.names[a], a) != a for roster in rosters)
        ),
        replaced=tuple(names[i] for i in np.flatnonzero(same_series.replaced(before, after))),
        late=tuple(names[i] for i in np.flatnonzero(came_late)),
        effects=np.nan_to_num(after) - np.nan_to_num(before),
    )


def material_revision(revision: Revision, first_read: date, threshold: float) -> Finding | None:
    """Judged on the months from `first_read`, which are those that the coming estimates use."""
    first_row = max(0, revision.row(first_read))
    effects = np.abs(revision.effects[first_row:])
    month = revision.month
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
            f"These were left out of {last:%Y-%m}, and now have its return: {first_few(revision.late)}."
        )
    if revision.replaced:
        sentences.append(f"These now hold quite another series: {first_few(revision.replaced)}.")
    message = (
        f"A new vintage revised past returns, {revision.count:,} in all. {' '.join(sentences)} "
        "Published months stay as they were; `erse restate` recomputes them."
    )
    return Finding("critical" if revision.replaced else "warning", message) if sentences else None


def columns_changed(revision: Revision, too_young: Collection[str]) -> Finding | None:
    """A column that is `too_young` to enter the estimates, or long gone, changes no number, and alone is no news."""
    came, went = set(revision.added) - set(too_young), set(revision.vanished) - set(revision.long_gone)
    if not (came or went or revision.renamed or revision.reused):
        return None
    sentences = []
    if revision.renamed:
        pairs = [f"{old} to {new}" for old, new in revision.renamed.items()]
        sentences.append(f"Renamed, going by their returns: {first_few(pairs)}.")
    if revision.vanished:
        sentences.append(
            f"Vanished: {first_few(revision.vanished)}. A held asset without a return counts as 0."
        )
    if revision.added:
        sentences.append(f"Added: {first_few(revision.added)}.")
    if revision.reused:
        sentences.append(
            f"These names have passed to another asset: {first_few(revision.reused)}. A mandate's bound stays with "
            "the asset that it was written for."
        )
    return Finding("warning", " ".join(["A new vintage has other columns.", *sentences]))

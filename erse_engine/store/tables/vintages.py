"""Each vintage of a universe: the files that it came from, who its assets are, and the months that it served."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from typing import TYPE_CHECKING

from sqlalchemy import func, select

from erse_engine.months import add_months
from erse_engine.roster import Roster
from erse_engine.sources.input_file import INPUTS, InputFile, releases_of
from erse_engine.store import schema
from erse_engine.store.session import Session, matching
from erse_engine.store.tables import editions
from erse_engine.store.tables.editions import Edition

if TYPE_CHECKING:
    from erse_engine.monitoring.revisions import Revision


@dataclass(frozen=True)
class Vintage:
    """A row of the view `vintages`. `name` is the hash of its returns, and it served the months to `through`."""

    run_id: int
    name: str
    release: str | None
    last_month: date
    through: date
    inputs: str
    revised_returns: int | None
    mean_revision: float | None
    largest_revision: float | None
    read_at: datetime
    engine_version: str
    roster: Roster

    @cached_property
    def files(self) -> list[InputFile]:
        return INPUTS.validate_json(self.inputs)


class Timeline:
    """An edition of a universe through time: which vintage each month was published from, and who its assets were.

    `vintages` are the edition's, oldest first. `rosters` are those of all the universe's editions, so the last has
    today's names. A command or a step loads the timeline once, and hands it on.
    """

    def __init__(self, session: Session, edition: Edition) -> None:
        self.edition = edition
        row, run = schema.vintages.c, schema.runs.c
        query = (
            select(*list(row)[len(edition.key) :], run.started_at, run.engine_version)
            .join_from(schema.vintages, schema.runs, row.run_id == run.run_id)
            .where(matching(schema.vintages, edition.key))
            .order_by(row.run_id)
        )
        self.rosters_by_run = _rosters(session, edition.universe)
        self.rosters = list(self.rosters_by_run.values())
        runs = list(self.rosters_by_run)
        self.vintages = [
            Vintage(*values, self.rosters[bisect_right(runs, values[0]) - 1])  # type: ignore[call-arg]
            for values in session.rows(query)
        ]
        # Assets outside the universe may have got their numbers since the last vintage.
        if self.vintages:
            n_rosters = (
                bisect_left(runs, edition.superseded_run_id) if edition.superseded_run_id else len(runs)
            )
            self.vintages[-1] = replace(self.latest, roster=self.rosters[n_rosters - 1])

    def with_outside(self, names: Sequence[str]) -> "Timeline":
        """A copy whose latest roster has numbers for these new `names`. Nothing is stored."""
        roster, extended = self.latest.roster.with_outside(names), copy(self)
        extended.rosters = [*self.rosters, roster]
        extended.vintages = [*self.vintages[:-1], replace(self.latest, roster=roster)]
        return extended

    @property
    def latest(self) -> Vintage:
        return self.vintages[-1]

    @property
    def n_assets(self) -> int:
        """The length of a vector of weights by asset number."""
        return len(self.latest.roster.names)

    @property
    def newest_held(self) -> date:
        """The month in which the newest weights are held."""
        return add_months(self.latest.through, 1 + self.edition.definition.lag)

    def of(self, month: date) -> Vintage:
        return self.vintages[bisect_left(self.vintages, month, key=lambda vintage: vintage.through)]

    def stretches(self, first: date, last: date) -> Iterator[tuple[Vintage, date, date]]:
        """The months from `first` to `last`, as the first and last month that each vintage served."""
        while first <= last:
            vintage = self.of(first)
            yield vintage, first, min(vintage.through, last)
            first = add_months(vintage.through, 1)


def load_timeline(session: Session, universe: str | None, number: int | None = None) -> Timeline:
    """The timeline of the edition that `editions.named` finds, which by default is the current one."""
    return Timeline(session, editions.named(session, universe, number))


def timeline_if_stored(session: Session, universe: str) -> Timeline | None:
    edition = editions.current(session).get(universe)
    return Timeline(session, edition) if edition else None


def _rosters(session: Session, universe: str) -> dict[int, Roster]:
    """Each roster of all editions, by the run from which it held, oldest first."""
    row = schema.rosters.c
    query = select(row.run_id, row.names, row.asset_ids, row.n_in_files).where(row.universe == universe)
    rosters, had_a_column = {}, set[int]()
    for run_id, names, columns, n_in_files in session.rows(query.order_by(row.run_id)):
        had_a_column.update(columns)
        outside = frozenset(range(len(names))) - had_a_column
        rosters[run_id] = Roster(tuple(names), tuple(columns), n_in_files, outside)
    return rosters


def first_read(session: Session, universe: str, sha256: str) -> date | None:
    """The day on which the universe first took in a file with this content."""
    row, run = schema.vintages.c, schema.runs.c
    query = select(func.min(run.started_at)).where(
        row.run_id == run.run_id, row.universe == universe, func.contains(row.inputs, sha256)
    )
    time: datetime | None = session.value(query)
    return time.date() if time else None


def add(
    session: Session,
    edition: Edition,
    run_id: int,
    *,
    name: str,
    files: Sequence[InputFile],
    last_month: date,
    through: date,
    revision: "Revision | None",
) -> None:
    row: dict[str, object] = {
        "vintage": name,
        "release": releases_of(files),
        "last_month": last_month,
        "through": through,
        "inputs": INPUTS.dump_json(list(files)).decode(),
    }
    if revision:
        row |= {
            "revised_returns": revision.count,
            "mean_revision": revision.mean,
            "largest_revision": revision.largest,
        }
        changes: list[Mapping[str, object]] = [
            *({"change": "renamed", "asset": old, "new_name": new} for old, new in revision.renamed.items()),
            *({"change": "vanished", "asset": asset, "new_name": None} for asset in revision.vanished),
            *({"change": "added", "asset": asset, "new_name": None} for asset in revision.added),
        ]
        session.insert(schema.column_changes, changes, run_id=run_id, **edition.key)
    session.insert(schema.vintages, [row], run_id=run_id, **edition.key)


def add_roster(session: Session, universe: str, run_id: int, roster: Roster) -> None:
    """A run has one roster at most, so this replaces any that it has stored."""
    session.execute(
        schema.rosters.delete().where(matching(schema.rosters, {"universe": universe, "run_id": run_id}))
    )
    row = {"names": roster.names, "asset_ids": roster.columns, "n_in_files": roster.n_in_files}
    session.insert(schema.rosters, [row], universe=universe, run_id=run_id, reconstructed=False)

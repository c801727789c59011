"""Each vintage of a universe's returns, and which of them each run adopted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, TypeAdapter

from erse_engine.config.read_options import ReadOptions
from erse_engine.monitoring.revisions import Revision
from erse_engine.panel import Panel
from erse_engine.store.editions import Edition
from erse_engine.store.session import Row, Session

Value = TypeVar("Value")


class InputFile(BaseModel):
    """`name` is the library's name for the file, or the path of a user's own."""

    name: str
    file_name: str
    sha256: str
    release: str | None
    first_month: date
    last_month: date
    options: ReadOptions
    notes: tuple[str, ...]


_INPUTS = TypeAdapter(list[InputFile])


@dataclass(frozen=True)
class Adoption:
    vintage: str
    through: date
    inputs: list[InputFile]


def latest(session: Session, universe: str) -> Adoption | None:
    row = session.row(
        "SELECT vintage, through, inputs FROM internal.adoptions WHERE universe = :u ORDER BY run_id DESC LIMIT 1",
        u=universe,
    )
    return Adoption(row.vintage, row.through, input_files(row)) if row else None


def adopt(
    session: Session,
    edition: Edition,
    run_id: int,
    adoption: Adoption,
    panel: Panel,
    revision: Revision | None,
) -> None:
    known = "SELECT count(*) FROM internal.vintage_returns WHERE universe = :u AND vintage = :v"
    if not session.value(known, u=edition.universe, v=panel.vintage):
        n_months, n_assets = panel.returns.shape
        values = pa.array(panel.returns.T.ravel(), from_pandas=True)
        columns = {
            "position": np.arange(n_assets),
            "asset": panel.assets,
            "returns": pa.LargeListArray.from_arrays(np.arange(n_assets + 1) * n_months, values),
        }
        constants = {"universe": edition.universe, "vintage": panel.vintage, "first_month": panel.first_month}
        session.insert("vintage_returns", pa.table(columns), **constants)

    row: dict[str, object] = {
        "vintage": panel.vintage,
        "release": ", ".join(sorted({file.release for file in adoption.inputs if file.release})) or None,
        "last_month": panel.last_month,
        "through": adoption.through,
        "inputs": _INPUTS.dump_json(adoption.inputs).decode(),
    }
    if revision:
        row |= {
            "revised_returns": revision.count,
            "mean_revision": revision.mean,
            "largest_revision": revision.largest,
        }
        session.insert("column_changes", _column_changes(revision), run_id=run_id, **edition.key)
    session.insert("adoptions", [row], run_id=run_id, **edition.key)


def load_panel(session: Session, universe: str, vintage: str) -> Panel:
    table = session.table(
        """SELECT asset, first_month, returns FROM internal.vintage_returns
           WHERE universe = $universe AND vintage = $vintage ORDER BY position""",
        universe=universe,
        vintage=vintage,
    )
    values = table["returns"].combine_chunks().flatten().to_numpy(zero_copy_only=False)
    returns = np.ascontiguousarray(values.reshape(len(table), -1).T)
    return Panel(table["first_month"][0].as_py(), tuple(table["asset"].to_pylist()), returns)


def renames(session: Session, edition: Edition, after_run: int) -> dict[str, str]:
    """The later name of each asset that has been renamed since a run."""
    rows = session.rows(
        """SELECT asset, new_name FROM internal.column_changes
           WHERE universe = :universe AND edition = :edition AND change = 'renamed'
             AND run_id > :after ORDER BY run_id""",
        after=after_run,
        **edition.key,
    )
    names: dict[str, str] = {}
    for old, new in rows:
        names = {first: new if last == old else last for first, last in names.items()}
        names.setdefault(old, new)
    return names


def renamed(by_asset: Mapping[str, Value], names: Mapping[str, str]) -> dict[str, Value]:
    return {names.get(asset, asset): value for asset, value in by_asset.items()}


def as_published(session: Session, edition: Edition, first: date) -> tuple[Panel, dict[date, str]]:
    """Each estimated month's returns from `first` on, as its own vintage had them, and that vintage.

    The assets have their present names, and those that have vanished are there too.
    """
    adoption = latest(session, edition.universe)
    assert adoption is not None
    panel = load_panel(session, edition.universe, adoption.vintage).including(vanished(session, edition))
    runs = session.rows(
        """SELECT run_id, vintage, list(DISTINCT as_of) AS months FROM internal.estimates
           WHERE universe = :universe AND edition = :edition AND as_of >= :first GROUP BY ALL""",
        first=first,
        **edition.key,
    )
    for run in runs:
        if run.vintage != adoption.vintage:
            then = load_panel(session, edition.universe, run.vintage)
            columns = renamed(then.columns, renames(session, edition, run.run_id))
            for row in map(panel.row, run.months):
                panel.returns[row] = np.nan
                panel.returns[row, [panel.columns[a] for a in columns]] = then.returns[
                    row, list(columns.values())
                ]
    return panel, {month: run.vintage for run in runs for month in run.months}


def adoptions(session: Session, edition: Edition) -> list[Row]:
    return session.rows(
        """SELECT a.*, started_at FROM internal.adoptions a JOIN internal.runs USING (run_id)
           WHERE universe = :universe AND edition = :edition ORDER BY run_id""",
        **edition.key,
    )


def input_files(adoption: Row) -> list[InputFile]:
    return _INPUTS.validate_json(adoption.inputs)


def vanished(session: Session, edition: Edition) -> list[str]:
    rows = session.rows(
        """SELECT asset FROM internal.column_changes
           WHERE universe = :universe AND edition = :edition AND change = 'vanished'""",
        **edition.key,
    )
    return [row.asset for row in rows]


def _column_changes(revision: Revision) -> Sequence[Mapping[str, object]]:
    return [
        *({"change": "renamed", "asset": old, "new_name": new} for old, new in revision.renamed.items()),
        *({"change": "vanished", "asset": asset, "new_name": None} for asset in revision.vanished),
        *({"change": "added", "asset": asset, "new_name": None} for asset in revision.added),
    ]

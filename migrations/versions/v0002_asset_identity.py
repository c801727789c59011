"""Assets get numbers, which are worked out from the stored column changes. The other new tables start empty."""

import json
import tomllib
from collections import defaultdict
from pathlib import Path

from alembic import op
from sqlalchemy import Connection

revision = "0002"
down_revision = "0001"

# For each universe, the run from which each list of names held, oldest first.
Rosters = dict[str, list[tuple[int, list[str]]]]


def upgrade() -> None:
    connection = op.get_bind()
    connection.exec_driver_sql(_read("schema.sql"))
    _number_bounds(connection, _number_assets(connection))
    _number_mandate_weights(connection)
    for view, comments in tomllib.loads(_read("comments.toml")).items():
        for column, text in comments.items():
            subject = f"VIEW {view}" if column == "_" else f'COLUMN {view}."{column}"'
            quoted = text.replace("'", "''")
            connection.exec_driver_sql(f"COMMENT ON {subject} IS '{quoted}'")


def _number_assets(connection: Connection) -> Rosters:
    renames: defaultdict[tuple[str, int], dict[str, str]] = defaultdict(dict)
    for universe, run_id, old, new in connection.exec_driver_sql(
        "SELECT universe, run_id, asset, new_name FROM internal.column_changes WHERE change = 'renamed'"
    ).all():
        renames[universe, run_id][new] = old
    rosters: Rosters = defaultdict(list)
    last_headings: dict[str, list[str]] = {}
    for universe, run_id, headings in connection.exec_driver_sql(
        """SELECT universe, run_id, list(asset ORDER BY position)
           FROM internal.adoptions JOIN internal.vintage_returns USING (universe, vintage)
           GROUP BY universe, run_id ORDER BY run_id"""
    ).all():
        if headings == last_headings.get(universe):
            continue
        earlier = rosters[universe][-1][1] if rosters[universe] else []
        names, asset_ids = _next_roster(earlier, headings, renames[universe, run_id])
        connection.exec_driver_sql(
            "INSERT INTO internal.rosters VALUES (?, ?, ?, ?, ?, true)",
            (universe, run_id, names, asset_ids, len(asset_ids)),
        )
        rosters[universe].append((run_id, names))
        last_headings[universe] = headings
    return rosters


def _next_roster(
    earlier: list[str], headings: list[str], former_names: dict[str, str]
) -> tuple[list[str], list[int]]:
    names, asset_ids = list(earlier), []
    numbers = {name: number for number, name in enumerate(earlier)}
    for heading in headings:
        number = numbers.get(former_names.get(heading, heading), len(names))
        names[number : number + 1] = [heading]
        asset_ids.append(number)
    for number in set(range(len(names))) - set(asset_ids):
        while names.count(names[number]) > 1:
            names[number] += " (former)"
    return names, asset_ids


def _number_bounds(connection: Connection, rosters: Rosters) -> None:
    """A bound means the asset that had its name when it was first written, or else the last that had."""
    meant: dict[str, dict[str, int]] = {}
    for mandate, edition, universe, run_id, definition in connection.exec_driver_sql(
        "SELECT mandate, edition, universe, run_id, definition FROM internal.mandates ORDER BY edition"
    ).all():
        earlier, meant[mandate] = meant.get(mandate, {}), {}
        then = [names for since, names in reversed(rosters[universe]) if since <= run_id]
        for name, bounds in json.loads(definition)["bounds"].items():
            entry = json.dumps([universe, name, bounds])
            number = earlier[entry] if entry in earlier else next(n.index(name) for n in then if name in n)
            meant[mandate][entry] = number
            connection.exec_driver_sql(
                "INSERT INTO internal.mandate_assets VALUES (?, ?, ?, ?)", (mandate, edition, name, number)
            )


def _number_mandate_weights(connection: Connection) -> None:
    """Format 0001 named a mandate's assets as they were called in the run that solved the month."""
    connection.exec_driver_sql(
        """INSERT INTO internal.mandate_weights BY NAME
           WITH solved AS (
               SELECT mandate, edition, universe, t.as_of, t.run_id
               FROM internal.mandate_months t JOIN internal.mandates USING (mandate, edition)
           ), numbers AS (
               SELECT universe, s.run_id, asset, arg_max(asset_id, l.run_id) AS asset_id
               FROM (SELECT DISTINCT universe, run_id FROM solved) s JOIN internal.labels l USING (universe)
               WHERE l.run_id <= s.run_id GROUP BY ALL
           )
           SELECT w.*, asset_id FROM internal.mandate_weights_0001 w
           LEFT JOIN solved USING (mandate, edition, as_of) LEFT JOIN numbers USING (universe, run_id, asset)
           ORDER BY w.rowid"""
    )
    connection.exec_driver_sql("DROP TABLE internal.mandate_weights_0001")


def _read(part: str) -> str:
    return Path(__file__).with_name(f"v0002_{part}").read_text("utf-8")

"""Assets get numbers, worked out from the stored column changes. Mandates get dated terms, and can be live."""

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
    released = _comments(connection)
    connection.exec_driver_sql(_read("schema.sql"))
    rosters = _number_assets(connection)
    _number_mandate_weights(connection)
    connection.exec_driver_sql(_read("mandates.sql"))
    _number_bounds(connection, rosters)
    _comment(connection, released)


def _comments(connection: Connection) -> dict[tuple[str, str], str | None]:
    """Of each public view, under the column "_", and of its columns."""
    rows = connection.exec_driver_sql(
        """WITH public AS (FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal)
           SELECT view_name, '_', comment FROM public UNION ALL
           SELECT view_name, column_name, c.comment FROM public JOIN duckdb_columns() c ON table_oid = view_oid"""
    )
    return {(view, column): text for view, column, text in rows}


def _comment(connection: Connection, released: dict[tuple[str, str], str | None]) -> None:
    """A view that is replaced loses its comments, so it gets them back unless there are new ones."""
    new, statements = tomllib.loads(_read("comments.toml")), []
    for (view, column), now in _comments(connection).items():
        own = new.get(view) or new.get(view.removesuffix("_history"), {})
        text = own.get(column) or released.get((view, column)) or new["columns"][column]
        if column == "_" and "_" in own and view not in new:
            text += ". All editions, superseded ones too"
        if text != now:
            subject = f"VIEW {view}" if column == "_" else f'COLUMN {view}."{column}"'
            quoted = text.replace("'", "''")
            statements.append(f"COMMENT ON {subject} IS '{quoted}'")
    connection.exec_driver_sql(";".join(statements))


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
        rules, numbered = json.loads(definition), {}
        for name, bounds in rules["bounds"].items():
            entry = json.dumps([universe, name, bounds])
            number = earlier[entry] if entry in earlier else next(n.index(name) for n in then if name in n)
            meant[mandate][entry], numbered[number] = number, bounds
            connection.exec_driver_sql(
                "INSERT INTO internal.mandate_assets VALUES (?, ?, ?, ?)", (mandate, edition, name, number)
            )
        del rules["universe"]
        terms = json.dumps(rules), json.dumps({"bounds": numbered, "groups": {}, "benchmark": None})
        connection.exec_driver_sql(
            """INSERT INTO internal.mandate_terms SELECT mandate, edition, min(as_of), ?, ?, ?
               FROM internal.mandate_months WHERE mandate = ? AND edition = ? GROUP BY mandate, edition""",
            (*terms, run_id, mandate, edition),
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

"""Tables for the book (sets of orders, live months, the fund's values and flows), young assets, and muted alerts."""

import tomllib
from pathlib import Path

from alembic import op
from sqlalchemy import Connection

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    connection = op.get_bind()
    released = _comments(connection)
    connection.exec_driver_sql(_read("book.sql"))
    connection.exec_driver_sql(_read("young_assets.sql"))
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
        own = new.get(view.removesuffix("_history"), {})
        text = own.get(column) or released.get((view, column)) or new["columns"][column]
        if text != now:
            subject = f"VIEW {view}" if column == "_" else f'COLUMN {view}."{column}"'
            quoted = text.replace("'", "''")
            statements.append(f"COMMENT ON {subject} IS '{quoted}'")
    connection.exec_driver_sql(";".join(statements))


def _read(part: str) -> str:
    return Path(__file__).with_name(f"v0003_{part}").read_text("utf-8")

"""The first format: tables in the schema `internal`, and the public views over them."""

import tomllib
from pathlib import Path

from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    connection = op.get_bind()
    connection.exec_driver_sql(_read("tables.sql"))
    connection.exec_driver_sql(_read("views.sql"))

    comments = tomllib.loads(_read("comments.toml"))
    for view in (
        connection.exec_driver_sql(
            "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal"
        )
        .scalars()
        .all()
    ):
        name = view.removesuffix("_history")
        text = comments["views"][name] + ("" if name == view else ". All editions, superseded ones too")
        statements = [f"COMMENT ON VIEW {view} IS {_quoted(text)}"]
        for column in connection.exec_driver_sql(f"DESCRIBE main.{view}").scalars():
            text = comments["columns"].get(f"{name}.{column}") or comments["columns"][column]
            statements.append(f'COMMENT ON COLUMN {view}."{column}" IS {_quoted(text)}')
        connection.exec_driver_sql(";".join(statements))


def _read(part: str) -> str:
    return Path(__file__).with_name(f"v0001_{part}").read_text("utf-8")


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"

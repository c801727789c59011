import re

from sqlalchemy import create_mock_engine

from erse_engine.store import schema
from support.synthetic import frame

SPELLING = {"DOUBLE PRECISION": "DOUBLE", "TIMESTAMP WITHOUT TIME ZONE": "TIMESTAMP"}


def test_the_declared_tables_are_those_that_the_migrations_build(project):
    project.release(frame(25))
    project.run(estimators="ew")
    built = project.rows(
        """SELECT table_name, column_name, data_type, is_nullable FROM duckdb_columns()
           WHERE schema_name = 'internal' AND table_oid IN (SELECT table_oid FROM duckdb_tables())"""
    )
    dialect = create_mock_engine("duckdb://", None).dialect

    def spelt(column):
        return re.sub("|".join(SPELLING), lambda match: SPELLING[match[0]], column.type.compile(dialect))

    declared = [
        (table.name, column.name, spelt(column), column.nullable)
        for table in schema.metadata.tables.values()
        for column in table.c
    ]
    assert sorted(declared) == sorted(built)

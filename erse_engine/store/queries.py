"""Queries that users write."""

from collections.abc import Iterator
from typing import Any

import duckdb

from erse_engine.errors import ErseError
from erse_engine.store.session import Session


def run_query(session: Session, query: str) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """The columns, and the rows as they come. The session is read-only; this only words the refusal."""
    try:
        statements = session.driver.extract_statements(query)
        if len(statements) != 1 or statements[0].type not in (
            duckdb.StatementType.SELECT,
            duckdb.StatementType.EXPLAIN,
        ):
            raise ErseError("`erse sql` is read-only, and takes one query such as SELECT, DESCRIBE or SHOW.")
        result = session.driver.execute(query)
    except duckdb.Error as error:
        raise ErseError(str(error)) from None

    def rows() -> Iterator[tuple[Any, ...]]:
        try:
            while batch := result.fetchmany(10_000):
                yield from batch
        except duckdb.Error as error:
            raise ErseError(str(error)) from None

    return [column[0] for column in result.description], rows()

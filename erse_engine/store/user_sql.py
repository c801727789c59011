"""Running a user's own query read-only, for `erse sql`."""

import re
from collections.abc import Iterator
from typing import Any

import duckdb

from erse_engine.errors import ErseError
from erse_engine.store.session import Session

_SELECT = duckdb.StatementType.SELECT
# Even a read-only session would let COPY write to the database's own path.
# A PIVOT creates a temporary type. Nothing lasting can be created read-only.
_HARMLESS = (_SELECT, duckdb.StatementType.CREATE)
# These pass for queries. A log that may not be written ends the whole process.
_SWITCHES = re.compile(r"\b(enable_logging|enable_profiling)\"?\s*\(", re.IGNORECASE)


def run_query(session: Session, query: str) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """The columns, and the rows as they come."""
    if switch := _SWITCHES.search(query):
        raise ErseError(f"`erse sql` only reads, and {switch[1]} would change how DuckDB runs.")
    try:
        kinds = [statement.type for statement in session.driver.extract_statements(query)]
        if _SELECT not in kinds or not all(kind in _HARMLESS for kind in kinds):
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

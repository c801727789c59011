"""A query on PostgreSQL that leaves the database and the session as they were.

Behind a pooler such as PgBouncer, the session is ours for one transaction and then goes to another client.
So all happens in one read-only transaction, which is rolled back.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.util import find_spec
from itertools import islice
from typing import Any

import sqlalchemy as sa

from erse_engine.sources.databases.postgres_url import connect_to_postgres
from erse_engine.sources.databases.running_query import RunningQuery

_BATCH_ROWS = 2_000
_BATCH_BYTES = 8 * 2**20
# For each advisory lock of this session, the call that releases it. The key is one bigint or two integers.
_UNLOCK_CALLS = """
SELECT CASE mode WHEN 'ShareLock' THEN 'pg_advisory_unlock_shared(' ELSE 'pg_advisory_unlock(' END
    || CASE objsubid WHEN 1 THEN (classid::int8 << 32 | objid::int8)::text
       ELSE classid::int4 || ', ' || objid::int4 END || ')'
FROM pg_catalog.pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()
"""
# A lock that was taken on each of 100 rows must be released 100 times.
_UNTIL_RELEASED = """
WITH RECURSIVE calls(released) AS (SELECT true UNION ALL SELECT {} FROM calls WHERE released)
SELECT count(*) FROM calls
"""


def read_postgres(url: sa.URL, query: RunningQuery) -> None:
    with connect_to_postgres(url) as connection:
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        with _releasing_advisory_locks(connection):
            if connection.dialect.driver == "psycopg":
                _stream(connection, query)
            else:
                _fetch_in_batches(connection, query)


@contextmanager
def _releasing_advisory_locks(connection: sa.Connection) -> Iterator[None]:
    """A rollback does not release them. Those that earlier clients left on the session are not ours."""
    earlier = set(connection.exec_driver_sql(_UNLOCK_CALLS).scalars())
    connection.exec_driver_sql("SAVEPOINT before_query")
    try:
        yield
    finally:
        try:
            connection.exec_driver_sql("ROLLBACK TO before_query")
            for call in set(connection.exec_driver_sql(_UNLOCK_CALLS).scalars()) - earlier:
                connection.exec_driver_sql(_UNTIL_RELEASED.format(call))
        except sa.exc.SQLAlchemyError:
            # A pooler discards the session of a client that leaves in mid-transaction.
            connection.invalidate()


def _limit_time(connection: sa.Connection, query: RunningQuery) -> None:
    """The server stops the next statement at the deadline, even if this process has been killed."""
    connection.exec_driver_sql(f"SET LOCAL statement_timeout = {query.milliseconds_left()}")


def _stream(connection: sa.Connection, query: RunningQuery) -> None:
    """Row by row. Unlike a cursor on the server, this lets the server use a parallel plan."""
    driver: Any = connection.connection.driver_connection
    # At the deadline the server stops by itself, and a second cancellation could hit a later statement.
    query.interrupt = lambda: query.is_late or driver.cancel_safe()
    _limit_time(connection, query)
    cursor = driver.cursor()
    if find_spec("pg8000"):
        _convert_as_pg8000_does(cursor.adapters)
    with closing(cursor.stream(query.sql)) as rows:
        query.take(islice(rows, 1))
        query.header = [column.name for column in cursor.description or ()]
        query.take(rows)


def _convert_as_pg8000_does(adapters: Any) -> None:
    """So the same data gives the same bytes under either driver.

    psycopg's own conversions differ, as for time zones, dates that are not ISO, and intervals.
    """
    from pg8000.converters import PG_TYPES  # type: ignore[import-untyped]
    from psycopg.adapt import Buffer, Loader

    class Pg8000Loader(Loader):
        def load(self, data: Buffer) -> Any:
            return PG_TYPES.get(self.oid, str)(str(data, "utf-8"))

    known_to_psycopg = {oid for kind in adapters.types for oid in (kind.oid, kind.array_oid)}
    for oid in known_to_psycopg | PG_TYPES.keys():
        adapters.register_loader(oid, Pg8000Loader)


def _fetch_in_batches(connection: sa.Connection, query: RunningQuery) -> None:
    """Other drivers hold a statement's whole result in memory, so the rows come from a cursor on the server."""
    # Plans for reading all rows, as without a cursor.
    connection.exec_driver_sql("SET LOCAL cursor_tuple_fraction = 1")
    _limit_time(connection, query)
    connection.exec_driver_sql(f"DECLARE erse_rows NO SCROLL CURSOR FOR {query.sql}")
    size = 1
    while True:
        _limit_time(connection, query)
        result = connection.exec_driver_sql(f"FETCH {size} FROM erse_rows")
        query.header = list(result.keys())
        rows, bytes_before = result.all(), query.n_bytes
        query.take(rows)
        if len(rows) < size:
            return
        rows_that_fit = size * _BATCH_BYTES // (query.n_bytes - bytes_before)
        size = max(1, min(2 * size, rows_that_fit, _BATCH_ROWS))

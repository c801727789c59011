"""How a query is kept from writing, and is stopped, on each kind of database but PostgreSQL."""

import re
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from secrets import token_hex
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import sqlalchemy as sa

from erse_engine.errors import SourceError
from erse_engine.sources.databases.running_query import RunningQuery, connect

_INTO_FILE = re.compile(r"\binto\b.*\b(outfile|dumpfile)\b", re.IGNORECASE | re.DOTALL)


def read_other(url: sa.URL, query: RunningQuery) -> None:
    with connect(url) as connection:
        _take(connection.exec_driver_sql(query.sql), query)


def read_sqlite(url: sa.URL, query: RunningQuery) -> None:
    with connect(_read_only_sqlite(url)) as connection:
        _read_in_process(connection, query)


def read_duckdb(url: sa.URL, query: RunningQuery) -> None:
    # The URL's `access_mode` would win over `read_only`.
    url = url.difference_update_query([key for key in url.query if key.lower() == "access_mode"])
    with connect(url, {"read_only": True}) as connection:
        if "lock_configuration" not in url.query:
            # The buffer's size does not count long strings, so by default it may hold many gigabytes of them.
            connection.exec_driver_sql("SET streaming_buffer_size = '1KB'")
        _read_in_process(connection, query)


def read_mysql(url: sa.URL, query: RunningQuery) -> None:
    """Also MariaDB. No setting outlasts the transaction."""
    if _INTO_FILE.search(query.sql):
        raise SourceError("it would write a file on the server, which even a read-only transaction allows")
    if "+" not in url.drivername and not find_spec("MySQLdb"):
        url = url.set(drivername=f"{url.drivername}+pymysql")
    tag = f"erse-{token_hex(8)}"
    query.interrupt = lambda: _kill_mysql_query(url, tag)
    with connect(url) as connection:
        connection.exec_driver_sql("START TRANSACTION READ ONLY")
        statement = f"/* {tag} */ {_with_time_limit(connection, query)}"
        row_by_row = {"stream_results": True, "max_row_buffer": 1}
        result = connection.exec_driver_sql(statement, execution_options=row_by_row)
        try:
            _take(result, query)
        except BaseException:
            # Closing reads the result to its end, and then raises the error of the killed query.
            with suppress(sa.exc.SQLAlchemyError):
                query.interrupt()
            with suppress(Exception):
                result.cursor.close()
            raise
        # A function such as SLEEP returns normally when it is interrupted, and so gives a wrong value.
        if query.is_late:
            raise TimeoutError


def _take(result: sa.CursorResult[Any], query: RunningQuery) -> None:
    if result.returns_rows:
        query.header = list(result.keys())
        query.take(result)


def _read_in_process(connection: sa.Connection, query: RunningQuery) -> None:
    """A query that is left running keeps its lock on the file, and DuckDB's aborts the process at exit."""
    driver: Any = connection.connection.driver_connection
    query.interrupt = driver.interrupt
    _take(connection.exec_driver_sql(query.sql), query)


def _read_only_sqlite(url: sa.URL) -> sa.URL:
    """The file's URI is built anew, since SQLite ignores `mode` after a # or without the prefix `file:`."""
    name = url.database or ""
    path = unquote(urlsplit(name).path) if name.startswith("file:") else name
    parameters = {quote(key): quote(values[-1]) for key, values in url.normalized_query.items()}
    return url.set(database=Path(path).absolute().as_uri(), query=parameters | {"mode": "ro", "uri": "true"})


def _with_time_limit(connection: sa.Connection, query: RunningQuery) -> str:
    """MariaDB then stops the query by itself, even if this process has been killed."""
    if not getattr(connection.dialect, "is_mariadb", False):
        return query.sql
    return f"SET STATEMENT max_statement_time = {query.milliseconds_left() / 1000} FOR {query.sql}"


def _kill_mysql_query(url: sa.URL, tag: str) -> None:
    """Found by its tag, since behind a proxy our connection's id may be a stranger's on another server."""
    with connect(url) as connection:
        for process in connection.exec_driver_sql("SHOW PROCESSLIST").all():
            if tag in str(process.Info):
                connection.exec_driver_sql(f"KILL QUERY {process.Id}")

"""A query on the user's own database, as the bytes of a CSV file."""

import re
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

import sqlalchemy as sa
from pydantic import SecretStr

from erse_engine.deadline import within
from erse_engine.errors import SettingsError, SourceError
from erse_engine.sources.databases.database_kinds import read_duckdb, read_mysql, read_other, read_sqlite
from erse_engine.sources.databases.database_url import DatabaseUrl, parse_url
from erse_engine.sources.databases.postgres_query import read_postgres
from erse_engine.sources.databases.running_query import RunningQuery

_READERS = {
    "duckdb": read_duckdb,
    "mariadb": read_mysql,
    "mysql": read_mysql,
    "postgres": read_postgres,
    "postgresql": read_postgres,
    "sqlite": read_sqlite,
}
# MySQL and MariaDB execute what stands in /*! */ and /*M! */.
_FLAT_COMMENT = r"/\*(?!M?!)[^;]*?\*/"
_NESTED_COMMENT = r"/\*(?:/\*[^;]*?\*/|[^;])*?\*/"
_LONGEST_CAUSE = 300


@dataclass(frozen=True)
class Query:
    """The `database` is a SQLAlchemy URL. It, or its password, may be written ${NAME}, for that variable."""

    database: SecretStr
    sql: str
    timeout: float

    @property
    def place(self) -> str:
        """The URL without what could be secret."""
        return parse_url(self.database.get_secret_value()).place

    def as_csv(self) -> bytes:
        """Nothing that the query does is ever committed."""
        database = parse_url(self.database.get_secret_value())
        read = _READERS.get(database.url.get_backend_name(), read_other)
        _check_one_select(self.sql, _FLAT_COMMENT if read is read_mysql else _NESTED_COMMENT)
        query = RunningQuery(self.sql, monotonic() + self.timeout)
        try:
            # The reader sets `query.interrupt` only once it has connected.
            within(self.timeout, lambda: read(database.url, query), interrupt=lambda: query.interrupt())
            return query.as_csv()
        except Exception as error:  # Drivers raise what they like, before SQLAlchemy can wrap it.
            too_late = f"no result within {self.timeout:g} s; query_timeout allows more"
            cause = too_late if query.is_late else _cause(error, database)
            raise SourceError(f"The query on {database.place} failed: {cause.rstrip('.')}.") from None


def _check_one_select(sql: str, comment: str) -> None:
    """No semicolon within, even in quotes, since databases differ in what they take for quoted."""
    one_select = rf"(?>--[^\n;]*\n|{comment}|[\s(])*(select|with|from|table|pivot)\b[^;]*;?\s*"
    if not re.fullmatch(one_select, sql, re.IGNORECASE):
        raise SettingsError("A universe's query must be one SELECT statement, with no semicolon inside it.")


def _cause(error: Exception, database: DatabaseUrl) -> str:
    if isinstance(error, SourceError):
        return str(error)
    if isinstance(error, MemoryError):
        return "its result does not fit in memory. Select fewer rows or columns"
    if isinstance(error, ImportError | sa.exc.NoSuchModuleError):
        return f"its driver is missing ({error}); {_how_to_get_a_driver(database.url)}"
    # Censored first, since a secret that was cut or respaced would not be found.
    words = database.censor(_drivers_words(error))
    return " ".join(words.split())[:_LONGEST_CAUSE] or type(error).__name__


def _how_to_get_a_driver(url: sa.URL) -> str:
    backend, _, driver = url.drivername.partition("+")
    if backend in ("postgres", "postgresql"):
        install, served = 'pip install "psycopg[binary]" pg8000', ("", "pg8000", "psycopg", "psycopg2")
        return f"run {install}" + ("" if driver in served else f", and begin the URL with {backend}://")
    if backend in ("mariadb", "mysql"):
        scheme = "" if driver in ("", "pymysql") else f", and begin the URL with {backend}+pymysql://"
        return f"run pip install pymysql{scheme}"
    return f"check the URL's scheme, and install the SQLAlchemy dialect and the driver for {url.drivername}"


def _drivers_words(error: Exception) -> str:
    """pg8000 gives the server's message in a dictionary."""
    cause = getattr(error, "orig", None) or error
    with suppress(LookupError, TypeError):
        return str(cause.args[0]["M"])
    return str(cause)

"""A connection to one database file, with the few operations that the store needs."""

from collections import namedtuple
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import duckdb
from sqlalchemy import URL, Connection, CursorResult, NullPool, bindparam, create_engine, text
from sqlalchemy.exc import DBAPIError

from erse_engine.errors import StoreError

if TYPE_CHECKING:
    import pyarrow as pa

# A result row, whose columns are attributes.
Row: TypeAlias = Any

# Beyond this a writer's buffers go to disk. DuckDB's own default is most of the machine.
WRITER_CONFIG = {"memory_limit": "600MB", "threads": 2, "write_buffer_row_group_count": 1}
# With this, a query can touch no other file, install no extension and reach no network.
READER_CONFIG = {"enable_external_access": False}


class Session:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    @property
    def driver(self) -> duckdb.DuckDBPyConnection:
        driver: Any = self.connection.connection.driver_connection
        return driver  # type: ignore[no-any-return]

    def execute(self, sql: str, /, **parameters: object) -> None:
        self.connection.execute(text(sql), parameters)

    def rows(self, sql: str, /, **parameters: object) -> list[Row]:
        result = self._select(sql, parameters)
        # Histories are read attribute by attribute, which a named tuple does several times faster.
        return list(map(_row_type(tuple(result.keys()))._make, result.fetchall()))

    def row(self, sql: str, /, **parameters: object) -> Row | None:
        return self._select(sql, parameters).first()

    def value(self, sql: str, /, **parameters: object) -> Any:
        return self._select(sql, parameters).scalar()

    def table(self, sql: str, /, **parameters: object) -> "pa.Table":
        """The result in columns, for bulk data. Parameters are written $name here."""
        return self.driver.execute(sql, parameters).to_arrow_table()

    def insert(
        self, table: str, rows: "Sequence[Mapping[str, object]] | pa.Table", /, **constants: object
    ) -> None:
        """Add `rows`, each with the `constants`, to internal.`table`. Columns are matched by name."""
        import pyarrow as pa

        if not len(rows):
            return
        data = rows if isinstance(rows, pa.Table) else pa.Table.from_pylist(rows)
        # DuckDB holds on to what is registered until the transaction ends. A spent stream weighs nothing.
        batches = (batch for batch in data.to_batches())
        self.driver.register("incoming", pa.RecordBatchReader.from_batches(data.schema, batches))
        columns = "".join(f", :{name} AS {name}" for name in constants)
        self.execute(f"INSERT INTO internal.{table} BY NAME SELECT *{columns} FROM incoming", **constants)
        self.driver.unregister("incoming")

    def _select(self, sql: str, parameters: Mapping[str, object]) -> CursorResult[Any]:
        # SQLAlchemy quotes the values. DuckDB would import pandas to bind them, which doubles a quick command's time.
        bound: list[Any] = [
            bindparam(name, value, literal_execute=True) for name, value in parameters.items()
        ]
        return self.connection.execute(text(sql).bindparams(*bound))


@cache
def _row_type(columns: tuple[str, ...]) -> Any:
    return namedtuple("Row", columns)


@contextmanager
def transaction(path: Path, *, read_only: bool = False) -> Iterator[Session]:
    """Open `path` for one transaction, which is committed if the block ends without an error."""
    engine = create_engine(
        URL.create("duckdb", database=str(path)),
        # A pooled connection would keep the file locked, and would not see it replaced.
        poolclass=NullPool,
        connect_args={"read_only": read_only, "config": dict(READER_CONFIG if read_only else WRITER_CONFIG)},
    )
    try:
        with engine.connect() as connection:
            connection.exec_driver_sql("SET enable_progress_bar = false")
            yield Session(connection)
            connection.commit()
    except (DBAPIError, duckdb.Error) as error:
        # After a failed checkpoint DuckDB says only that it is invalidated, and gives the cause further down.
        message = str(error.orig if isinstance(error, DBAPIError) else error)
        cause = message.rpartition("Original error: ")[2].splitlines()[0]
        raise StoreError(f"Cannot {'read' if read_only else 'write'} {path}: {cause}") from error


@contextmanager
def kept_open(path: Path) -> Iterator[None]:
    """Transactions on `path` inside the block share one opening of the file, and one checkpoint at its end."""
    with transaction(path) as session:
        session.connection.rollback()
        yield

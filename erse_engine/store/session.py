"""A connection to one database file, with the few operations that the store needs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import duckdb
import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from erse_engine.errors import StoreError

if TYPE_CHECKING:
    import pyarrow as pa

Record = TypeVar("Record", bound=NamedTuple)

# Beyond this a writer's buffers go to disk. DuckDB's own default is most of the machine.
WRITER_CONFIG = {"memory_limit": "600MB", "threads": 2, "write_buffer_row_group_count": 1}
# With this, a query can touch no other file, install no extension and reach no network.
READER_CONFIG = {"enable_external_access": False}


class Session:
    """Outside the store, a session is only handed on."""

    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection

    @property
    def driver(self) -> duckdb.DuckDBPyConnection:
        driver: Any = self.connection.connection.driver_connection
        return driver  # type: ignore[no-any-return]

    def execute(self, statement: sa.Executable) -> None:
        self.connection.execute(statement)

    def rows(self, query: sa.ClauseElement) -> list[tuple[Any, ...]]:
        return self._select(query).fetchall()

    def value(self, query: sa.ClauseElement) -> Any:
        rows = self.rows(query)
        return rows[0][0] if rows else None

    def records(self, kind: type[Record], query: sa.ClauseElement) -> list[Record]:
        """`query` selects the `columns_of` that kind."""
        return [kind(*row) for row in self.rows(query)]

    def arrow(self, query: sa.ClauseElement) -> "pa.Table":
        """The result in columns, for bulk data."""
        return self._select(query).to_arrow_table()

    def insert(
        self,
        table: sa.Table,
        rows: "Sequence[NamedTuple] | Sequence[Mapping[str, object]] | pa.Table",
        /,
        **constants: object,
    ) -> None:
        """Add `rows`, each with the `constants`. Columns are matched by name."""
        import pyarrow as pa

        if not len(rows):
            return
        if not isinstance(rows, pa.Table):
            rows = pa.Table.from_pylist(
                [row if isinstance(row, Mapping) else values_of(row, table) for row in rows]
            )
        # DuckDB holds on to what is registered until the transaction ends. A spent stream weighs nothing.
        batches = (batch for batch in rows.to_batches())
        self.driver.register("incoming", pa.RecordBatchReader.from_batches(rows.schema, batches))
        incoming = sa.table("incoming", *map(sa.column, rows.column_names))
        values = sa.select(*incoming.c, *(sa.literal(value) for value in constants.values()))
        self.execute(table.insert().from_select([*rows.column_names, *constants], values))
        self.driver.unregister("incoming")

    def _select(self, query: sa.ClauseElement) -> duckdb.DuckDBPyConnection:
        # SQLAlchemy quotes the values. DuckDB would import pandas to bind them, which doubles a quick command's time.
        sql = query.compile(self.connection, compile_kwargs={"literal_binds": True})
        return self.driver.execute(str(sql))


def columns_of(kind: type[NamedTuple], table: sa.Table) -> list[sa.Column[Any]]:
    """The columns for a kind of record. Only a field with a default may be missing from the table."""
    return [table.c[name] for name in kind._fields if name in table.c or name not in kind._field_defaults]


def matching(table: sa.Table, key: Mapping[str, object]) -> sa.ColumnElement[bool]:
    return sa.and_(*(table.c[name] == value for name, value in key.items()))


def in_months(
    kind: type[NamedTuple], table: sa.Table, key: Mapping[str, object], first: date, last: date
) -> sa.Select[Any]:
    """The query for an edition's records as of these months, oldest first."""
    query = sa.select(*columns_of(kind, table)).order_by(table.c.as_of)
    return query.where(matching(table, key), table.c.as_of.between(first, last))


def nonzero_by_month(
    table: sa.Table, key: Mapping[str, object], asset: str, weight: str, first: date, last: date
) -> sa.Select[Any]:
    """The query for a row a month: `as_of`, the list of the column `asset`, and the list of the column `weight`."""
    row = table.c
    query = sa.select(row.as_of, sa.func.list(row[asset]), sa.func.list(row[weight])).group_by(row.as_of)
    return query.where(matching(table, key), row.as_of.between(first, last), row[weight] != 0)


def values_of(record: NamedTuple, table: sa.Table) -> dict[str, Any]:
    values = record._asdict()
    for name in record._field_defaults:
        if name not in table.c:
            del values[name]
    return values


@contextmanager
def transaction(path: Path, *, read_only: bool = False) -> Iterator[Session]:
    """Open `path` for one transaction, which is committed if the block ends without an error."""
    engine = sa.create_engine(
        sa.URL.create("duckdb", database=str(path)),
        # A pooled connection would keep the file locked, and would not see it replaced.
        poolclass=sa.NullPool,
        # After a failed checkpoint the pool's rollback fails too, and would log a traceback.
        pool_reset_on_return=None,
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

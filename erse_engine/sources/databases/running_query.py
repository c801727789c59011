"""A query while it runs: its deadline, the way to interrupt it, and the rows that it has given so far."""

import csv
import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

import sqlalchemy as sa

from erse_engine.errors import SourceError
from erse_engine.sources import size_limits


@dataclass
class RunningQuery:
    """The `deadline` is a time of `monotonic`. Another thread calls `interrupt` to end the query early."""

    sql: str
    deadline: float
    interrupt: Callable[[], object] = lambda: None
    header: list[str] = field(default_factory=list)
    rows: list[tuple[str, ...]] = field(default_factory=list)
    n_bytes: int = 0

    @property
    def is_late(self) -> bool:
        return monotonic() >= self.deadline

    def milliseconds_left(self) -> int:
        """At least 1, since a server takes a time-out of 0 for none."""
        return max(int(1000 * (self.deadline - monotonic())), 0) + 1

    def take(self, rows: Iterable[Iterable[Any]]) -> None:
        """Stops at the first row that is late or passes a size limit."""
        for row in rows:
            if self.is_late:
                raise TimeoutError
            cells = tuple("" if value is None else str(value) for value in row)
            self.rows.append(cells)
            self.n_bytes += len(",".join(cells).encode()) + 1
            self._check_size()

    def as_csv(self) -> bytes:
        """The rows are sorted, so that the same data gives the same bytes."""
        if not self.rows:
            raise SourceError("it gave no rows")
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([self.header, *sorted(self.rows)])
        return text.getvalue().encode()

    def _check_size(self) -> None:
        if len(self.rows) > size_limits.MAX_ROWS:
            raise _too_large(f"{size_limits.MAX_ROWS:,} rows")
        if len(self.rows) * len(self.rows[0]) > size_limits.MAX_CELLS:
            raise _too_large(f"{size_limits.MAX_CELLS:,} cells")
        if self.n_bytes > size_limits.MAX_FILE_BYTES:
            raise _too_large(f"{size_limits.MAX_FILE_BYTES // 2**20} MiB")


def _too_large(limit: str) -> SourceError:
    return SourceError(f"it gave over {limit}, which is the limit. Select fewer rows or columns")


def connect(url: sa.URL, arguments: dict[str, Any] | None = None, **options: Any) -> sa.Connection:
    """A connection in no pool, which takes SQL as it is written. Closing it rolls back."""
    engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=arguments or {}, **options)
    return engine.connect().execution_options(no_parameters=True)

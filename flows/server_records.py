"""The SQLite file in which our own Prefect server keeps its records. Nothing of the engine's depends on it."""

import logging
import sqlite3
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

log = logging.getLogger("erse_engine.flows")

MOST_BYTES = 100 * 10**6
# Those that grow with each run. Deleting a run takes its states along.
_GROWING = ("flow_run", "task_run", "log", "artifact", "events", "event_resources")


class Records:
    def __init__(self, folder: Path) -> None:
        self.file, self._note = folder / "prefect.db", folder / "prefect.version"

    @property
    def up_to_date(self) -> bool:
        """Whether this Prefect has migrated the file. Its own check of that takes a second."""
        return (
            self.file.exists()
            and self._note.exists()
            and self._note.read_bytes() == version("prefect").encode()
        )

    def mark_up_to_date(self) -> None:
        self._note.write_text(version("prefect"))

    def tidy(self) -> None:
        """Forget the older runs of a file that has grown too large, and all of one that is damaged."""
        if not self.file.exists():
            return
        try:
            with closing(sqlite3.connect(self.file, timeout=5)) as database:
                if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                    raise sqlite3.DatabaseError("they are damaged")
                database.execute("SELECT count(*) FROM flow_run")
                if self.file.stat().st_size > MOST_BYTES:
                    _forget_older_half(database)
        except sqlite3.Error as error:
            # If another server is at work on them, the next start can see to it.
            if "locked" not in str(error):
                self.discard(str(error))

    def discard(self, reason: str) -> None:
        log.warning("Prefect's records of earlier runs are discarded (%s). No result is lost.", reason)
        for path in (self._note, *self.file.parent.glob(f"{self.file.name}*")):
            path.unlink(missing_ok=True)


def _forget_older_half(database: sqlite3.Connection) -> None:
    database.execute("PRAGMA foreign_keys = ON")
    with database:
        for table in _GROWING:
            middle = f"SELECT created FROM {table} ORDER BY created LIMIT 1 OFFSET (SELECT count(*) / 2 FROM {table})"
            database.execute(f"DELETE FROM {table} WHERE created <= ({middle})")
    database.execute("VACUUM")
    database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

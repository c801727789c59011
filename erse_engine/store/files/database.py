"""The two database files: bringing the private one up to date, publishing it, and reading.

DuckDB lets a file have one writer or several readers, never both. So runs write to a private file and
then move a copy of it into the place that users know.
"""

import logging
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import text

from erse_engine.atomic_files import replacing
from erse_engine.config.home import Home
from erse_engine.errors import StoreError
from erse_engine.monitoring.notices import Message
from erse_engine.store.files import integrity
from erse_engine.store.files.disk_space import require_disk_space
from erse_engine.store.files.lock import run_lock
from erse_engine.store.session import Session, transaction
from erse_engine.store.tables import outbox, restores, runs

log = logging.getLogger(__name__)

# Alembic's revisions, oldest first. Listed here so that a reader need not load Alembic.
FORMATS = ("0001", "0002", "0003")
MIGRATIONS = Path(str(files("erse_migrations")))
_RESTORE = "Restore erse.duckdb from a backup, and delete the folder private/."


class _UnknownFormat(StoreError):
    pass


@contextmanager
def writing(home: Home, lock_timeout: float) -> Iterator[None]:
    """Hold the home's lock, with a sound private database of the newest format."""
    with run_lock(home, lock_timeout):
        require_disk_space(home)
        if home.private.exists() and (fault := integrity.damage(home.private, home.published)):
            _recover(home, fault)
        _prepare(home)
        yield


def _recover(home: Home, fault: str) -> None:
    """Put the published file in the place of a damaged private one, and say so."""
    if not home.published.exists():
        raise StoreError(f"{home.private} is damaged ({fault}), and there is no published copy. {_RESTORE}")
    _migrate(home, home.published, keeping=home.damaged)
    story = (
        f"{home.private} was damaged ({fault}). The run went on from the published database, which is sound, and "
        f"computes again whatever that lacks. The damaged file is kept as {home.damaged.name}; check the disk, then "
        "delete it."
    )
    log.warning("%s", story)
    with transaction(home.private) as session:
        message = Message("warning", "[erse] WARNING database recovered", story)
        outbox.enqueue(session, runs.newest_id(session) + 1, "", message)


def _prepare(home: Home) -> None:
    if not home.private.exists():
        _migrate(home, home.published if home.published.exists() else None)
        return
    private_format, private_runs = _format_of(home.private)
    published_runs = 0
    if home.published.exists():
        try:
            published_runs = _format_of(home.published)[1]
        except _UnknownFormat:
            raise
        except StoreError:
            pass  # A client holds it or has damaged it. It is about to be replaced either way.
    if published_runs > private_runs:
        raise StoreError(
            f"{home.published} has runs that {home.private} lacks. To go on from the first, delete the "
            f"folder {home.private.parent}; to go on from the second, delete {home.published}."
        )
    if private_format != FORMATS[-1]:
        _migrate(home, home.private)


def publish(home: Home) -> None:
    """Replace the users' file. Clients that have the old one open keep reading it.

    The caller holds the lock, and has made a `checkpoint` since the last write.
    """
    with publishing(home):
        pass


@contextmanager
def publishing(home: Home) -> Iterator[None]:
    """As `publish`. The block runs when the copy is made and checked, and only its renaming is left."""
    with replacing(home.published) as scratch:
        shutil.copyfile(home.private, scratch)
        if fault := integrity.damage(scratch, home.private):
            raise StoreError(
                f"The new database is damaged ({fault}), so it was not published. Check the disk."
            )
        yield
        # A client's log belongs to the old file, and would be replayed onto the new one.
        _log_of(home.published).unlink(missing_ok=True)


def require(home: Home) -> None:
    if not home.published.exists():
        raise StoreError(
            f"There is no database at {home.published} yet. Start with `erse run --universe 30IN`, or point "
            "ERSE_HOME or --home at an existing one."
        )


@contextmanager
def reading(home: Home, *, upgrading: bool = True) -> Iterator[Session]:
    """A read-only session on the published database, which works during a run.

    An older format is read by `upgrading` a temporary copy, since a reader may not change the home.
    """
    require(home)
    with ExitStack() as stack:
        path = home.published
        try:
            session = stack.enter_context(transaction(home.published, read_only=True))
        except StoreError as error:
            # A read-write client shuts out other readers. Between runs the private file can stand in.
            if not home.private.exists():
                raise
            try:
                stack.enter_context(run_lock(home, timeout=0))
            except StoreError:
                raise error from None
            session = stack.enter_context(transaction(home.private, read_only=True))
            path = home.private
        if _checked_format(session, path) != FORMATS[-1]:
            if not upgrading:
                raise StoreError(f"{path} has an older format.")
            log.info("%s has an older format, so this reads an upgraded copy. `erse run` upgrades it.", path)
            copy = Path(stack.enter_context(TemporaryDirectory(prefix="erse-"))) / path.name
            _upgrade(path, copy)
            session = stack.enter_context(transaction(copy, read_only=True))
        yield session


def _format_of(path: Path) -> tuple[str, int]:
    """The file's format and its newest run."""
    with transaction(path, read_only=True) as session:
        return _checked_format(session, path), runs.newest_id(session)


def _checked_format(session: Session, path: Path) -> str:
    if not session.value(text("SELECT count(*) FROM duckdb_tables() WHERE table_name = 'alembic_version'")):
        raise _UnknownFormat(f"{path} is not a database of erse-engine. Move it away, or use another home.")
    found = str(session.value(text("SELECT version_num FROM alembic_version")))
    if found not in FORMATS:
        raise _UnknownFormat(
            f"{path} has format {found}, from a newer release of erse-engine; this one knows formats up to "
            f"{FORMATS[-1]}. It was left untouched. Upgrade erse-engine."
        )
    return found


def _migrate(home: Home, original: Path | None, keeping: Path | None = None) -> None:
    """The upgraded copy takes the private file's place only when it is whole. `keeping` is a place for the old one."""
    if original == home.private:
        log.info("Upgrading the database to format %s.", FORMATS[-1])
        checkpoint(original)
    with replacing(home.private) as scratch:
        _upgrade(original, scratch)
        if original == home.published:
            with transaction(scratch) as session:
                restores.record(session)
            checkpoint(scratch)
        if keeping:
            home.private.replace(keeping)
        _log_of(home.private).unlink(missing_ok=True)
    publish(home)


def _upgrade(original: Path | None, copy: Path) -> None:
    """Make `copy` a database of the newest format, with the contents of `original` or none."""
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    if original:
        # The copy is what gets looked at, since a client may hold the original.
        shutil.copyfile(original, copy)
        if fault := integrity.damage(copy):
            raise StoreError(f"Cannot read {original}: it is damaged ({fault}). {_RESTORE}")
        with transaction(copy, read_only=True) as session:
            _checked_format(session, original)
    with transaction(copy) as session:
        config.attributes["connection"] = session.connection
        command.upgrade(config, "head")
    checkpoint(copy)


def checkpoint(path: Path) -> None:
    """Make sure that the file alone holds everything. Closing tries the same, but fails in silence."""
    if _log_of(path).exists():
        with transaction(path) as session:
            session.execute(text("CHECKPOINT"))
    if _log_of(path).exists():
        raise StoreError(f"Cannot write the latest changes into {path}. Is the disk full?")


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")

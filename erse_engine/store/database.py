"""The two database files: bringing the private one up to date, publishing it, and reading.

DuckDB lets a file have one writer or several readers, never both. So runs write to a private file and
then move a copy of it into the place that users know.
"""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path

from erse_engine.config.home import Home
from erse_engine.errors import StoreError
from erse_engine.files import replacing
from erse_engine.store.lock import run_lock
from erse_engine.store.session import Session, transaction

# Alembic's revisions, oldest first. Listed here so that a reader need not load Alembic.
FORMATS = ("0001",)
MIGRATIONS = Path(str(files("erse_migrations")))


class _UnknownFormat(StoreError):
    pass


def prepare(home: Home) -> None:
    """Make the private database exist and have the newest format. The caller holds the lock."""
    if not home.private.exists():
        published_format = _format_of(home.published)[0] if home.published.exists() else None
        _migrate(home, home.published if published_format else None)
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
    with replacing(home.published) as scratch:
        shutil.copyfile(home.private, scratch)
        # A client's log belongs to the old file, and would be replayed onto the new one.
        _log_of(home.published).unlink(missing_ok=True)


@contextmanager
def reading(home: Home) -> Iterator[Session]:
    """A read-only session on the published database, which works during a run."""
    if not home.published.exists():
        raise StoreError(
            f"There is no database at {home.published} yet. Start with `erse run --universe 30IN`, or point "
            "ERSE_HOME or --home at an existing one."
        )
    with ExitStack() as stack:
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
        if _checked_format(session, home.published) != FORMATS[-1]:
            raise StoreError(f"{home.published} has an older format. The next `erse run` upgrades it.")
        yield session


def _format_of(path: Path) -> tuple[str, int]:
    """The file's format and its newest run."""
    with transaction(path, read_only=True) as session:
        return _checked_format(session, path), session.value("SELECT coalesce(max(run_id), 0) FROM runs")


def _checked_format(session: Session, path: Path) -> str:
    if not session.value("SELECT count(*) FROM duckdb_tables() WHERE table_name = 'alembic_version'"):
        raise _UnknownFormat(f"{path} is not a database of erse-engine. Move it away, or use another home.")
    found = str(session.value("SELECT version_num FROM alembic_version"))
    if found not in FORMATS:
        raise _UnknownFormat(
            f"{path} has format {found}, from a newer release of erse-engine; this one knows formats up to "
            f"{FORMATS[-1]}. It was left untouched. Upgrade erse-engine."
        )
    return found


def _migrate(home: Home, original: Path | None) -> None:
    """Upgrade a copy of `original`, or an empty file, so that a crash leaves nothing half done."""
    from alembic import command
    from alembic.config import Config

    if original == home.private:
        checkpoint(original)
    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with replacing(home.private) as scratch:
        if original:
            shutil.copyfile(original, scratch)
        with transaction(scratch) as session:
            config.attributes["connection"] = session.connection
            command.upgrade(config, "head")
        checkpoint(scratch)
        _log_of(home.private).unlink(missing_ok=True)
    publish(home)


def checkpoint(path: Path) -> None:
    """Make sure that the file alone holds everything. Closing tries the same, but fails in silence."""
    if _log_of(path).exists():
        with transaction(path) as session:
            session.execute("CHECKPOINT")
    if _log_of(path).exists():
        raise StoreError(f"Cannot write the latest changes into {path}. Is the disk full?")


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")

"""Whether a database file is whole. DuckDB itself tests a block's checksum only when a query reads that block."""

import re
from pathlib import Path

from sqlalchemy import text

from erse_engine.errors import StoreError
from erse_engine.store.session import WRITER_CONFIG, Session, transaction

# DuckDB's layout: three headers, then blocks that each begin with a checksum of the rest.
HEADER_BYTES = 3 * 4096
CHECKSUM_START, CHECKSUM_FACTOR = 5381, 0xBF58476D1CE4E5B9
# Other errors, such as a lock, a permission or a newer DuckDB's file, say nothing about the contents.
_DAMAGE = re.compile(
    r"corrupt|checksum|not a valid DuckDB|could not read|serializ|replaying WAL|internal error", re.I
)


def damage(path: Path, twin: Path | None = None) -> str | None:
    """What is wrong with the file's contents, or None.

    DuckDB may leave free blocks at the end unwritten. If a `twin` is as long, the file has not been cut.
    """
    try:
        with transaction(path, read_only=True) as session:
            ((block_size, n_blocks, n_free),) = session.rows(
                text("SELECT block_size, total_blocks, free_blocks FROM pragma_database_size()")
            )
            size = path.stat().st_size
            if twin and twin.exists() and twin.stat().st_size == size:
                n_blocks = max(n_blocks - n_free, min(n_blocks, (size - HEADER_BYTES) // block_size))
            if not _checksums_hold(path, block_size, n_blocks):
                # The block may be a free one, or the layout may have changed.
                # Only DuckDB can tell, slowly.
                _read_everything(session)
    except StoreError as error:
        if not _DAMAGE.search(cause := str(error).removeprefix(f"Cannot read {path}: ")):
            raise
        return cause.rstrip(".")
    return None


def _checksums_hold(path: Path, block_size: int, n_blocks: int) -> bool:
    import numpy as np

    block = np.empty(block_size // 8, dtype="<u8")
    with path.open("rb") as file:
        file.seek(HEADER_BYTES)
        for _ in range(n_blocks):
            if file.readinto(block.data) < block_size:
                return False
            block[1:] *= np.uint64(CHECKSUM_FACTOR)
            if np.bitwise_xor.reduce(block) != CHECKSUM_START:
                return False
    return True


def _read_everything(session: Session) -> None:
    session.execute(text(f"SET memory_limit = '{WRITER_CONFIG['memory_limit']}'"))
    for schema, table in session.rows(text("SELECT schema_name, table_name FROM duckdb_tables()")):
        name = ".".join('"' + part.replace('"', '""') + '"' for part in (schema, table))
        session.driver.execute(f"SELECT max(hash(COLUMNS(*))) FROM {name}").fetchall()

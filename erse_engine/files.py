"""Writing a file so that a reader sees the old one or the new one, never a part."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path beside `path`, and move it into place once the block has written it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield scratch
        _flush(scratch, os.O_RDWR)
        scratch.replace(path)
        if os.name == "posix":
            _flush(path.parent, os.O_RDONLY)
    finally:
        scratch.unlink(missing_ok=True)


def write_atomically(path: Path, data: bytes) -> None:
    """A file that already has this content keeps its time stamp, so that watchers do not wake."""
    if path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data:
        return
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def remove_leftovers(folder: Path) -> None:
    """Delete what killed processes left of `replacing`."""
    for leftover in folder.glob(".*.partial*"):
        if re.fullmatch(r"\..+\.\d+\.partial(\.wal)?", leftover.name):
            leftover.unlink(missing_ok=True)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

"""Writing a file so that a reader sees the old one or the new one, never a part."""

import logging
import os
import re
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

log = logging.getLogger(__name__)


@contextmanager
def replacing(path: Path, like: Path | None = None) -> Iterator[Path]:
    """Give a scratch path beside `path`, and move it into place once the block has written it.

    It gets the mode and the group of the file that it replaces, or of the file `like`.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch, model = path.with_name(f".{path.name}.{os.getpid()}.partial"), like or path
    try:
        if model.is_file():
            _create_like(model, scratch)
        yield scratch
        _flush(scratch, os.O_RDWR)
        if model.is_file() and not model.stat().st_mode & stat.S_IWUSR:
            scratch.chmod(stat.S_IMODE(scratch.stat().st_mode) & ~stat.S_IWUSR)
        move(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def write_atomically(path: Path, data: bytes, like: Path | None = None) -> None:
    """A file that already has this content keeps its time stamp, so that watchers do not wake."""
    if path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data:
        return
    with replacing(path, like) as scratch:
        scratch.write_bytes(data)


def move(source: Path, path: Path) -> None:
    """Rename a file within its folder, in one step that outlasts a power cut."""
    try:
        source.replace(path)
    except PermissionError as error:
        if os.name == "posix":
            raise
        raise PermissionError(error.errno, "Close the program that has this file open", str(path)) from None
    if os.name == "posix":
        _flush(path.parent, os.O_RDONLY)


def remove_leftovers(folder: Path) -> None:
    """Delete what killed processes left of `replacing`."""
    for leftover in folder.glob(".*.partial*"):
        if re.fullmatch(r"\..+\.\d+\.partial(\.wal)?", leftover.name):
            leftover.unlink(missing_ok=True)


def _create_like(model: Path, path: Path) -> None:
    """Whoever may read `model` may read `path`, and nobody else, from before it has any content."""
    status = model.stat()
    path.touch(0o600)
    if os.name == "posix":
        # Only root may give a file away, and others only to a group of theirs.
        for owner in (status.st_uid, -1):
            with suppress(PermissionError):
                os.chown(path, owner, status.st_gid)
                break
        if path.stat().st_gid != status.st_gid:
            log.warning("%s cannot keep its group, since this user is not in it.", model)
    # This carries access control lists too.
    shutil.copystat(model, path)
    same_group = path.stat().st_gid == status.st_gid
    path.chmod(stat.S_IMODE(status.st_mode if same_group else status.st_mode & ~stat.S_IRWXG) | stat.S_IWUSR)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

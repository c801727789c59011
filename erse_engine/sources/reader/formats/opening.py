"""Tell a file's format from its content, and open it as sheets."""

import io
import lzma
import os
import select
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError, without_secrets
from erse_engine.sources import size_limits
from erse_engine.sources.reader.cells.sheet import Sheet, check_unzipped_size, quoted, quoted_list
from erse_engine.sources.reader.formats.decoding import as_utf8
from erse_engine.sources.reader.formats.delimited import text_sheet
from erse_engine.sources.reader.formats.parquet import parquet_sheet
from erse_engine.sources.reader.formats.xls_and_ods import ods_sheets, xls_sheets
from erse_engine.sources.reader.formats.xlsx import workbook_sheets

_SAVE_AS = "Save the table as CSV, xlsx or Parquet."
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a gzip archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
}
_SECONDS_FOR_A_WRITER = 10
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, UnicodeError)


def load_bytes(path: Path) -> bytes:
    """A file's content, if it is within the size limit."""
    try:
        if path.is_dir():
            raise DataError(f"{path}: this is a folder. Name a file in it.")
        check_file_size(path.stat().st_size, f"{path}: ")
        data = path.read_bytes() if path.is_file() else _from_pipe(path)
    except FileNotFoundError:
        raise DataError(f"{without_secrets(str(path))}: there is no such file.") from None
    except OSError as error:
        raise DataError(f"{path}: it cannot be read ({error.strerror}).") from error
    check_file_size(len(data), f"{path}: ")
    return data


def _from_pipe(path: Path) -> bytes:
    """Opened in the usual way, a pipe that nothing writes to would hold up its reader for ever."""
    if os.name == "nt":
        return path.read_bytes()
    with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as pipe:
        select.select([pipe], [], [], _SECONDS_FOR_A_WRITER)
        os.set_blocking(pipe.fileno(), True)
        # It has no size to check beforehand.
        if data := pipe.read(size_limits.MAX_FILE_BYTES + 1):
            return data
    raise DataError(f"{path}: this is a pipe or a device, and nothing was written to it.")


def open_sheets(data: bytes, options: ReadOptions, notes: list[str]) -> list[Sheet]:
    check_file_size(len(data))
    if data.startswith(_ZIP_SIGNATURES):
        return _open_zip(data, options, notes, nested=False)
    return _open_single(data, options, notes)


def check_file_size(size: int, prefix: str = "") -> None:
    if size > size_limits.MAX_FILE_BYTES:
        raise DataError(f"{prefix}it is larger than the limit of {size_limits.MAX_FILE_BYTES // 2**20} MiB.")


def _open_zip(data: bytes, options: ReadOptions, notes: list[str], *, nested: bool) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_unzipped_size(sum(member.file_size for member in archive.infolist()))
            names = archive.namelist()
            if "xl/workbook.xml" in names:
                return workbook_sheets(archive, data, options.sheet)
            if "content.xml" in names:
                return ods_sheets(archive, options.sheet)
            if "[Content_Types].xml" in names:
                raise DataError(f"this is an office document, but no xlsx workbook. {_SAVE_AS}")
            if nested:
                raise DataError("this is a zip inside a zip. Unzip it first.")
            member = _only_member(archive)
            with archive.open(member) as file:
                # The size bounds what is inflated even when the archive understates it.
                content = file.read(member.file_size + 1)
    except _ZIP_ERRORS as error:
        raise DataError(f"the zip is damaged, cut off or encrypted ({error}). Get it again.") from error
    notes.append(f"Unzipped {quoted(member.filename)}.")
    if content.startswith(_ZIP_SIGNATURES):
        return _open_zip(content, options, notes, nested=True)
    return _open_single(content, options, notes)


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir()
        and not member.filename.startswith("__MACOSX/")
        and not PurePosixPath(member.filename).name.startswith(".")
    ]
    if not members:
        raise DataError("the zip is empty.")
    if len(members) > 1:
        names = quoted_list([member.filename for member in members])
        raise DataError(
            f"the zip holds {len(members)} files ({names}). Unzip it, and name one or their folder."
        )
    return members[0]


def _open_single(data: bytes, options: ReadOptions, notes: list[str]) -> list[Sheet]:
    if data.startswith(_XLS_SIGNATURE):
        return xls_sheets(data, options.sheet)
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise DataError(f"this is {kind}. {_SAVE_AS}")
    if options.sheet is not None:
        raise DataError("--sheet was given, but this is no workbook. Leave it out.")
    if data.startswith(b"PAR1"):
        return [parquet_sheet(data)]
    return [text_sheet(as_utf8(data, options.encoding, notes))]

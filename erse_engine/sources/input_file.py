"""The record of one input file that is kept with each vintage."""

from collections.abc import Sequence
from datetime import date

from pydantic import BaseModel, TypeAdapter

from erse_engine.config.read_options import ReadOptions


class InputFile(BaseModel):
    """`name` is the library's name for the file, or the path of a user's own."""

    name: str
    file_name: str
    sha256: str
    release: str | None
    first_month: date
    last_month: date
    options: ReadOptions
    notes: tuple[str, ...]


INPUTS = TypeAdapter(list[InputFile])


def releases_of(files: Sequence[InputFile]) -> str | None:
    return ", ".join(sorted({file.release for file in files if file.release})) or None

"""The step `fetch`: one file's bytes, from the library, from the user's disk, or as they were kept."""

from contextlib import suppress
from pathlib import Path
from time import sleep

from erse_engine.errors import SourceError
from erse_engine.sources.library import BACKOFF, Download, Source, TryAgain
from erse_engine.sources.reader.folder import load_returns
from erse_engine.sources.wanted_files import WantedFile


def fetch_patiently(source: Source, file: WantedFile) -> Download:
    """With all its attempts, where no flow makes them."""
    for pause in BACKOFF:
        with suppress(TryAgain):
            return fetch(source, file)
        sleep(pause)
    return fetch(source, file)


def fetch(source: Source, file: WantedFile) -> Download:
    """One attempt. It raises `TryAgain` for a fault that may pass."""
    if file.query and file.copy is None:
        return Download(file.label, file.query.as_csv())
    if file.copy is None:
        return Download(file.label, load_returns(Path(file.name))) if file.own else source.fetch(file.name)
    kept = source.kept(file.copy.file_name, file.copy.sha256)
    if kept is None:
        raise SourceError(
            f"The kept copy of {file.copy.file_name} is not in the home's raw/ folder, and these settings need it. "
            f"Put it back, or give the file with {'--returns' if file.own else '--source'}."
        )
    return kept

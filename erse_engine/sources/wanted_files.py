"""Which files a universe is read from, and with which options."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from erse_engine.config.parameters import Definition
from erse_engine.config.read_options import ReadOptions
from erse_engine.config.settings import UniverseSettings
from erse_engine.errors import SettingsError
from erse_engine.estimators.registry import DAILY
from erse_engine.sources.daily_twins import twin_of
from erse_engine.sources.databases.database_query import Query
from erse_engine.sources.input_file import InputFile
from erse_engine.sources.library import Download
from erse_engine.wording import first_few


@dataclass(frozen=True)
class WantedFile:
    """`name` is the library's name for the file or, if it is the user's `own`, its path or its `query`'s place.

    With a `copy`, the file is wanted as it was when that was stored.
    """

    universe: str
    name: str
    options: ReadOptions
    own: bool = False
    copy: InputFile | None = None
    query: Query | None = None

    @property
    def label(self) -> str:
        return Path(self.name).name


def files_of(
    universe: str, definition: Definition, table: UniverseSettings, stored: Sequence[InputFile] = ()
) -> list[WantedFile]:
    given = table.model_dump(include=table.model_fields_set & set(ReadOptions.model_fields) - {"weighting"})
    if definition.files:
        if others := [key for key in given if key != "calendar"]:
            raise SettingsError(f"{', '.join(others)} can only be set for a file of your own returns.")
        options = ReadOptions(units="percent", weighting=definition.weighting, calendar=table.calendar)
        return [WantedFile(universe, name, options) for name in definition.files]

    if table.database and table.query:
        query = Query(table.database, table.query, table.query_timeout)
        options = ReadOptions.model_validate(
            {"decimal_mark": "point"} | given | {"weighting": definition.weighting}
        )
        return [WantedFile(universe, query.place, options, own=True, query=query)]
    if not table.returns and "://" in stored[0].name:
        raise SettingsError(
            f"{universe} comes from a database, so erse.toml must give its database and query."
        )

    # A remembered path comes with its remembered options. A named file starts from none, since what
    # was true of the last one need not be true of it.
    path = table.returns.expanduser().absolute() if table.returns else Path(stored[0].name)
    remembered = {} if table.returns else stored[0].options.model_dump()
    options = ReadOptions.model_validate(remembered | given | {"weighting": definition.weighting})
    return [WantedFile(universe, str(path), options, own=True)]


def daily_files_of(definition: Definition, files: Sequence[WantedFile]) -> list[WantedFile]:
    """A user's daily file itself or, only for `erse-daily`, the twins of the library's `files`."""
    if files[0].own and files[0].options.daily:
        return list(files)
    if DAILY not in definition.estimators:
        return []
    universe, options = files[0].universe, files[0].options.model_copy(update={"daily": True})
    if files[0].own:
        raise SettingsError(
            f"{DAILY} needs daily returns, and {universe} has monthly ones. Give it days, with --daily."
        )
    if lacking := [file.name for file in files if not twin_of(file.name)]:
        raise SettingsError(
            f"{universe} cannot have {DAILY}: the library has no daily file for {first_few(lacking)}."
        )
    return [WantedFile(universe, str(twin_of(file.name)), options) for file in files]


def are_unchanged(
    wanted: Sequence[WantedFile], downloads: Sequence[Download], stored: Sequence[InputFile]
) -> bool:
    """Whether these are the `stored` files, with the same content and the same options for reading."""
    now = [(file.name, file.options, got.sha256) for file, got in zip(wanted, downloads, strict=True)]
    return now == [(file.name, file.options, file.sha256) for file in stored]

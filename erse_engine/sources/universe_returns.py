"""From a universe's files to one panel of the months that have ended."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import TYPE_CHECKING

from erse_engine.config import catalogue
from erse_engine.config.parameters import Definition
from erse_engine.config.read_options import ReadOptions
from erse_engine.config.settings import Settings, UniverseSettings
from erse_engine.days import Days
from erse_engine.errors import DataError
from erse_engine.estimators.registry import DAILY
from erse_engine.months import add_months, parse_month
from erse_engine.panel import Panel
from erse_engine.sources.combine import combine
from erse_engine.sources.daily_twins import combine_days, require_alike
from erse_engine.sources.input_file import InputFile
from erse_engine.sources.library import Download
from erse_engine.sources.reader import advice
from erse_engine.sources.reader.returns_reader import Reading, read_bytes
from erse_engine.sources.reader.values.trading_days import trading_day_between
from erse_engine.sources.wanted_files import WantedFile, daily_files_of, files_of

if TYPE_CHECKING:
    import pandas as pd

# Lets universes that share a file share its reading.
Readings = dict[tuple[str, ReadOptions], Reading]

# Stored notes are recognized by these words, those of earlier releases too.
_CUT = "Check its end: it is left out from"
_UNFINISHED = "the file has not changed since"


@dataclass(frozen=True, eq=False)
class Read:
    """`panel` has the months that all the `files` have, and `padded` the earlier ones of any too."""

    panel: Panel
    padded: Panel
    files: list[InputFile]


def read(
    files: Sequence[WantedFile],
    downloads: Sequence[Download],
    definition: Definition,
    readings: Readings,
    written_by: Mapping[str, date],
) -> Read:
    """`written_by` has, by their hash, a day on which files were already as they are now."""
    frames, records = {}, []
    for file, download in zip(files, downloads, strict=True):
        reading = _reading(file, download, readings)
        returns, cut = _complete_months(
            reading.returns, written_by.get(download.sha256, date.today()), file.options.calendar
        )
        if returns.empty:
            raise DataError(f"{download.name}: none of its months has ended. Check the dates.")
        frames[file.name] = returns
        records.append(_record(file, download, reading, returns, cut))
    start = parse_month(definition.start) if definition.start else None
    panel = combine(frames, start)
    begin_together = len({file.first_month for file in records}) == 1
    return Read(panel, panel if begin_together else combine(frames, start, padded=True), records)


def read_days(
    files: Sequence[WantedFile],
    downloads: Sequence[Download],
    definition: Definition,
    readings: Readings,
    panel: Panel,
    n_in_files: int,
) -> tuple[Days, list[InputFile]]:
    """The days of the first columns of the `panel`, from a user's daily file or the library's twins."""
    frames, records = {}, []
    for name, file, download in zip(definition.files or [""], files, downloads, strict=True):
        reading = _reading(file, download, readings)
        assert reading.days is not None
        frames[name] = reading.days
        records.append(_record(file, download, reading, reading.returns, []))
    days = combine_days(frames, panel, n_in_files)
    if definition.files:
        require_alike(days, panel)
    return days, records


def afresh(
    universe: str, settings: Settings, fetch: Callable[[WantedFile], Download], *, with_days: bool = False
) -> Panel:
    """A universe's returns as its files have them now, whatever is stored."""
    definition = catalogue.define(universe, settings)
    wanted = files_of(universe, definition, settings.universes.get(universe, UniverseSettings()))
    readings: Readings = {}
    found = read(wanted, [fetch(file) for file in wanted], definition, readings, {})
    log_notes(definition, found.files)
    return with_spells(found.panel, definition, wanted, fetch, readings) if with_days else found.panel


def with_spells(
    panel: Panel,
    definition: Definition,
    files: Sequence[WantedFile],
    fetch: Callable[[WantedFile], Download],
    readings: Readings,
) -> Panel:
    """With the days that belong to its monthly `files`, as they are now."""
    wanted = daily_files_of(catalogue.with_estimators(definition, [DAILY]), files)
    days, _ = read_days(wanted, [fetch(f) for f in wanted], definition, readings, panel, len(panel.assets))
    covered = panel.between(None, add_months(days.dates[-1].item(), 0))
    return replace(panel, spells=days.spells(panel.first_month, covered.returns))


def was_cut(file: InputFile) -> bool:
    """Whether months were left out that the same file may give on a later day."""
    return any(note.startswith(_CUT) for note in file.notes)


def unfinished_month(files: Sequence[InputFile]) -> str | None:
    """What to tell of a month that has ended, and whose returns were written before it had."""
    notes = (f"{file.file_name}: {note}" for file in files for note in file.notes if _UNFINISHED in note)
    return next(notes, None)


def log_notes(definition: Definition, files: Sequence[InputFile]) -> None:
    """Say how a user's own file was understood. The library's files hold no surprises."""
    if definition.files is None:
        advice.log_notes(files[0].file_name, files[0].notes)


def require_months(universe: str, panel: Panel, definition: Definition) -> None:
    if len(panel.returns) < definition.n_months:
        span = f" ({panel.first_month:%Y-%m} to {panel.last_month:%Y-%m})" if len(panel.returns) else ""
        flag = "--first-window" if definition.window == "expanding" else "--window"
        raise DataError(
            f"Too few months: {universe} has {len(panel.returns)}{span}, and the first estimate needs "
            f"{definition.n_months}. Give more history, or a shorter {flag}."
        )


def _reading(file: WantedFile, download: Download, readings: Readings) -> Reading:
    key = download.sha256, file.options
    if key not in readings:
        try:
            readings[key] = read_bytes(download.data, download.name, file.options)
        except DataError as error:
            if not file.own:
                raise
            lead = f"Under [universes.{file.universe}] in erse.toml, use the key in place of the flag"
            raise advice.with_keys(error, lead) from error.__cause__
    return readings[key]


def _record(
    file: WantedFile, download: Download, reading: Reading, used: "pd.DataFrame", notes: Sequence[str]
) -> InputFile:
    return InputFile(
        name=file.name,
        file_name=download.name,
        sha256=download.sha256,
        release=reading.release,
        first_month=used.index[0].date(),
        last_month=used.index[-1].date(),
        options=file.options,
        notes=(*reading.notes, *notes),
    )


def _complete_months(
    returns: "pd.DataFrame", written_by: date, calendar: str | None
) -> tuple["pd.DataFrame", list[str]]:
    """A month must have ended, and its row cannot be final if it was there before the month's last trading day."""
    for row, timestamp in enumerate(returns.index):
        month = timestamp.date()
        if month >= date.today():
            return returns[:row], [f"{_CUT} {month:%Y-%m} on, since that month has not ended."]
        if written_by < month and trading_day_between(written_by + timedelta(1), month, calendar):
            return returns[:row], [
                f"{_CUT} {month:%Y-%m} on, since {_UNFINISHED} {written_by}, before that month's last trading day. "
                "Save the final returns or, if these are they, use `erse restate --force`."
            ]
    return returns, []

"""Step 1: read a universe's files, and judge them against the stored vintage."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from erse_engine.config.parameters import Definition
from erse_engine.config.read_options import ReadOptions
from erse_engine.config.settings import UniverseSettings
from erse_engine.errors import DataError, SettingsError
from erse_engine.monitoring.revisions import Revision, some
from erse_engine.months import parse_month
from erse_engine.panel import Panel
from erse_engine.sources.combine import combine
from erse_engine.sources.fetch import Download, Source
from erse_engine.sources.reader import Reading, load_bytes, read_bytes
from erse_engine.store.vintages import InputFile

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Input:
    """`name` is the library's name for the file, or the path of a user's own."""

    name: str
    download: Download
    options: ReadOptions

    def is_same_as(self, stored: InputFile) -> bool:
        return (self.name, self.download.sha256, self.options) == (stored.name, stored.sha256, stored.options)


def gather(
    definition: Definition,
    table: UniverseSettings,
    source: Source,
    stored: Sequence[InputFile],
    *,
    fresh: bool,
) -> list[Input]:
    """The universe's files: as they are now if `fresh` or the user's own, else as kept from the stored vintage."""
    kept = {} if fresh else {file.name: source.kept(file.file_name, file.sha256) for file in stored}
    given = table.model_dump(include=table.model_fields_set & set(ReadOptions.model_fields) - {"weighting"})
    if definition.files:
        if given:
            raise SettingsError(f"{', '.join(given)} can only be set for a file of your own returns.")
        options = ReadOptions(units="percent", weighting=definition.weighting)
        return [Input(name, kept.get(name) or source.fetch(name), options) for name in definition.files]

    # A remembered path comes with its remembered options. A named file starts from none, since what
    # was true of the last one need not be true of it.
    path = table.returns.expanduser().absolute() if table.returns else Path(stored[0].name)
    remembered = {} if table.returns else stored[0].options.model_dump()
    options = ReadOptions.model_validate(remembered | given | {"weighting": definition.weighting})
    # Whoever restates after correcting a file means the corrected one.
    copy = None if path.exists() else kept.get(str(path))
    return [Input(str(path), copy or Download(path.name, load_bytes(path)), options)]


def read(
    inputs: Sequence[Input], definition: Definition, cache: dict[tuple[str, ReadOptions], Reading]
) -> tuple[Panel, list[InputFile]]:
    """`cache` lets universes that share a file share its reading."""
    frames, records = {}, []
    for file in inputs:
        key = file.download.sha256, file.options
        if key not in cache:
            cache[key] = read_bytes(file.download.data, file.download.name, file.options)
        returns, notes = cache[key].returns, cache[key].notes
        ended = returns.index < f"{date.today():%Y-%m}-01"
        if not ended.any():
            raise DataError(f"{file.download.name}: none of its months has ended. Check the dates.")
        if not ended.all():
            cut = f"{returns.index[~ended][0]:%Y-%m}"
            notes = (*notes, f"Check its end: it is left out from {cut} on, since that month has not ended.")
            returns = returns[ended]
        frames[file.name] = returns
        records.append(
            InputFile(
                name=file.name,
                file_name=file.download.name,
                sha256=file.download.sha256,
                release=cache[key].release,
                first_month=returns.index[0].date(),
                last_month=returns.index[-1].date(),
                options=file.options,
                notes=notes,
            )
        )
    return combine(frames, parse_month(definition.start) if definition.start else None), records


def log_notes(definition: Definition, files: Sequence[InputFile]) -> None:
    """Say how a user's own file was understood. The library's files hold no surprises."""
    for note in files[0].notes if definition.files is None else ():
        log.log(
            logging.WARNING if note.startswith("Check") else logging.INFO, "%s: %s", files[0].file_name, note
        )


def require_months(universe: str, panel: Panel, definition: Definition) -> None:
    if len(panel.returns) < definition.n_months:
        span = f" ({panel.first_month:%Y-%m} to {panel.last_month:%Y-%m})" if len(panel.returns) else ""
        flag = "first_window" if definition.window == "expanding" else "--window"
        raise DataError(
            f"Too few months: {universe} has {len(panel.returns)}{span}, and the first estimate needs "
            f"{definition.n_months}. Give more history, or a shorter {flag}."
        )


def refuse_older(
    universe: str, old: Sequence[InputFile], new: Sequence[InputFile], first_month: date
) -> None:
    by_name = {file.name: file for file in old}
    for file in new:
        stored = old[0] if len(old) == len(new) == 1 else by_name.get(file.name)
        if stored is None:
            continue
        if file.release and stored.release and file.release < stored.release:
            fault = f"is release {file.release}, older than the stored {stored.release}"
        elif file.last_month < stored.last_month:
            fault = (
                f"is shorter: it ends in {file.last_month:%Y-%m}, the stored one in {stored.last_month:%Y-%m}"
            )
        elif file.first_month > first_month:
            fault = f"is shorter: it begins in {file.first_month:%Y-%m}, the stored returns in {first_month:%Y-%m}"
        else:
            continue
        raise _refusal(universe, f"{file.file_name} {fault}")


def refuse_other_data(universe: str, old: Panel, revision: Revision) -> None:
    if len(revision.vanished) > len(old.assets) / 2:
        raise _refusal(
            universe, f"Most of the stored assets are not in the new file ({some(revision.vanished)})"
        )
    if len(revision.replaced) > len(revision.assets) / 2:
        raise _refusal(
            universe, "The past returns are nothing like the stored ones: other data, or other units"
        )


def _refusal(universe: str, fault: str) -> DataError:
    return DataError(
        f"{fault}. It is refused. If it is right, `erse restate --universe {universe} --force` starts "
        "again from it."
    )

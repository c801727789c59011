"""Several files as one: a folder or a pattern is packed into a zip, which is hashed and kept like any file."""

import glob
import io
import os
import re
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources import size_limits
from erse_engine.sources.reader.cells.sheet import asset_name, check_size, check_unzipped_size, quoted
from erse_engine.sources.reader.formats.opening import check_file_size, load_bytes
from erse_engine.sources.reader.tables.reshaping import UNNAMED
from erse_engine.sources.reader.tables.rows import OptionsInAFolder, chosen_assets, when
from erse_engine.sources.reader.values.dated_values import DatedValues
from erse_engine.sources.reader.values.frequency import ends_in_part_month, skipped_month
from erse_engine.wording import first_few

_MARK = b"erse-engine: a file for each asset"
_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".zip")

Read = Callable[[bytes, ReadOptions, list[str]], DatedValues]


def is_several(path: Path) -> bool:
    return path.is_dir() or (glob.has_magic(str(path)) and not path.exists())


def exists(path: Path) -> bool:
    return bool(_files(path)) if is_several(path) else path.exists()


def load_returns(path: Path) -> bytes:
    """The same bytes for as long as the files' names and contents are the same."""
    if not is_several(path):
        return load_bytes(path)
    if not (paths := _files(path)):
        raise DataError(
            f"{path}: there is no file of returns {'in this folder' if path.is_dir() else 'like this'}."
        )
    if special := [file for file in paths if file.exists() and not file.is_file()]:
        raise DataError(
            f"{special[0]}: this is a pipe, a socket or a device, and no file. Move it out of the folder."
        )
    check_file_size(sum(file.stat().st_size for file in paths if file.exists()), f"{path}: taken together, ")
    packed, folder = io.BytesIO(), os.path.commonpath([file.parent for file in paths])
    with zipfile.ZipFile(packed, "w") as archive:
        archive.comment = _MARK
        for file in paths:
            archive.writestr(zipfile.ZipInfo(file.relative_to(folder).as_posix()), load_bytes(file))
    return packed.getvalue()


def is_packed(data: bytes) -> bool:
    return data.endswith(_MARK) and zipfile.is_zipfile(io.BytesIO(data))


def read_packed(data: bytes, read: Read, options: ReadOptions, notes: list[str]) -> DatedValues:
    """A file with one column of values names its asset. One that is not wanted is not read."""
    keep, drop = ({asset_name(name) for name in given} for given in (options.keep, options.drop))
    tables: dict[str, DatedValues] = {}
    remarks: dict[str, list[str]] = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unzipped_size(sum(member.file_size for member in archive.infolist()))
        assets = {name: asset_name(PurePosixPath(name).stem) for name in archive.namelist()}
        each = OptionsInAFolder.model_validate(dict(options) | {"keep": sorted(keep - set(assets.values()))})
        unwanted = drop | (set(assets.values()) - keep if keep and keep <= set(assets.values()) else set())
        if (n_wanted := len(set(assets.values()) - unwanted)) > size_limits.MAX_ASSETS:
            raise DataError(
                f"it has {n_wanted:,} files, and the limit is {size_limits.MAX_ASSETS:,} assets. Choose with --keep."
            )
        for name in (name for name, asset in assets.items() if asset not in unwanted):
            own: list[str] = []
            try:
                tables[name] = _of_one_file(read(archive.read(name), each, own), assets[name], options, own)
            except DataError as error:
                raise DataError(
                    f"{name}: {error} To leave the file out, pass --drop {quoted(assets[name])}."
                ) from None
            for note in own:
                remarks.setdefault(note, []).append(name)
    notes.append(f"Read {len(tables):,} of {len(assets):,} file(s).")
    notes += [
        f"{note} ({first_few(names, 2)})" if len(names) < len(tables) else note
        for note, names in remarks.items()
    ]
    return _merged(tables, options.model_copy(update={"drop": tuple(drop - set(assets.values()))}), notes)


def _of_one_file(table: DatedValues, asset: str, options: ReadOptions, notes: list[str]) -> DatedValues:
    if skipped := skipped_month(table):
        notes.append(f"Check the months without a row, which count as missing. At {skipped}.")
    if not options.daily and ends_in_part_month(table.dates, options.calendar):
        notes.append(f"Dropped {table.dates[-1]:%Y-%m} as incomplete: it ends on {table.dates[-1]}.")
        table = replace(
            table, dates=table.dates[:-1], values=table.values[:-1], percent_signs=table.percent_signs[:-1]
        )
    if len(table.assets) > 1 or (table.long and table.assets != [UNNAMED]):
        return table
    if re.search(r" \(\d\)$| - copy$| copy$", asset, re.IGNORECASE):
        raise DataError("by its name it is a second download of another file. Keep one.")
    notes.append("A file with one column of values names its asset.")
    return replace(table, assets=[asset])


def _files(path: Path) -> list[Path]:
    """Not hidden ones, nor the locks that spreadsheets leave."""
    if path.is_dir():
        found = [file for file in path.iterdir() if file.suffix.lower() in _ENDINGS]
    else:
        fixed = next(folder for folder in path.parents if folder.is_dir())
        found = list(fixed.glob(str(path.relative_to(fixed))))
    return sorted(file for file in found if not file.name.startswith((".", "~$")) and not file.is_dir())


def _merged(tables: Mapping[str, DatedValues], options: ReadOptions, notes: list[str]) -> DatedValues:
    """An asset may be in several files, as with one for each year, if they agree where they overlap."""
    everything = list(dict.fromkeys(asset for table in tables.values() for asset in table.assets))
    column_of = {
        everything[index]: column for column, index in enumerate(chosen_assets(everything, options, notes))
    }
    periods = {
        when(day, options): day for day in sorted({day for table in tables.values() for day in table.dates})
    }
    row_of, names = {period: row for row, period in enumerate(periods)}, list(tables)
    check_size(cells=len(periods) * len(column_of))
    values = np.full((len(periods), len(column_of)), np.nan)
    signs, sources = np.zeros(values.shape, dtype=bool), np.zeros((*values.shape, 3), np.int32)
    for number, (name, table) in enumerate(tables.items()):
        rows = np.array([row_of[when(day, options)] for day in table.dates], int)
        for own_column, column in (
            (own, column_of[a]) for own, a in enumerate(table.assets) if a in column_of
        ):
            own_rows = np.flatnonzero(~np.isnan(table.values[:, own_column]))
            new, cells = table.values[own_rows, own_column], (rows[own_rows], column)
            if (differs := np.abs(values[cells] - new) > 0).any():
                other = names[sources[cells][differs.argmax(), 0]]
                raise DataError(
                    f"{name} and {other} disagree on {quoted(table.assets[own_column])} in "
                    f"{when(table.dates[own_rows[differs.argmax()]], options)}. Remove one or narrow the pattern. "
                    "If that is no asset, name the files' --value-column."
                )
            values[cells], signs[cells] = new, table.percent_signs[own_rows, own_column]
            sources[cells] = np.column_stack(np.broadcast_arrays(number, own_rows, own_column))

    def place(row: int, column: int | None = None) -> str:
        at = int((~np.isnan(values[row])).argmax()) if column is None else column
        number, own_row, own_column = sources[row, at].tolist()
        return (
            f"{names[number]}, {tables[names[number]].place(own_row, None if column is None else own_column)}"
        )

    return DatedValues(list(periods.values()), list(column_of), values, signs, place)

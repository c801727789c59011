"""Reading a file of returns or prices: the reader's stages in order, and the Python function `read_returns`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from os import PathLike
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from erse_engine.config.read_options import DateOrder, DecimalMark, ReadOptions, Units, Weighting
from erse_engine.errors import DataError, SettingsError
from erse_engine.months import add_months
from erse_engine.sources.reader.advice import log_notes, with_keys
from erse_engine.sources.reader.cells.sheet import quoted_list
from erse_engine.sources.reader.folder import is_packed, load_returns, read_packed
from erse_engine.sources.reader.formats.opening import open_sheets
from erse_engine.sources.reader.tables.block_choice import choose_block, library_release
from erse_engine.sources.reader.tables.layouts import to_dated_values
from erse_engine.sources.reader.values.dated_values import DatedValues
from erse_engine.sources.reader.values.frequency import check_dates, skipped_month, to_months
from erse_engine.sources.reader.values.suspects import (
    note_last_zeros,
    note_twin_names,
    note_volumes,
    refuse_codes,
    refuse_jumps,
    without_missing_codes,
)
from erse_engine.sources.reader.values.trading_days import check_calendar
from erse_engine.sources.reader.values.units import checked_prices, to_decimals


@dataclass(frozen=True)
class Reading:
    """`returns` is months × assets in decimals. `units` are the file's own, or "prices".

    A daily file has the `days` of those months too.
    """

    returns: pd.DataFrame
    release: str | None
    notes: tuple[str, ...]
    units: str
    days: pd.DataFrame | None = None


def read_bytes(data: bytes, name: str, options: ReadOptions) -> Reading:
    """Read returns in any supported format. `name` is only for messages."""
    try:
        return _read(data, options)
    except DataError as error:
        raise DataError(f"{name}: {error}") from error.__cause__


def read_file(path: Path, options: ReadOptions) -> Reading:
    """A file, a folder or a pattern. The present month has not ended, so it is left out."""
    reading = read_bytes(load_returns(path), str(path), options)
    last = reading.returns.index[-1].date()
    if len(reading.returns) == 1 or last != add_months(date.today(), 0):
        return reading
    notes = (*reading.notes, f"Dropped {last:%Y-%m}, since that month has not ended.")
    return replace(reading, returns=reading.returns[:-1], notes=notes)


def read_returns(
    path: str | PathLike[str],
    *,
    units: Units | None = None,
    prices: bool = False,
    daily: bool = False,
    weighting: Weighting = "value",
    date_order: DateOrder | None = None,
    decimal_mark: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    block: int | None = None,
    date_column: str | None = None,
    asset_column: str | None = None,
    value_column: str | None = None,
    keep: Sequence[str] = (),
    drop: Sequence[str] = (),
    missing: Sequence[str | float] = (),
    accept: Sequence[str] = (),
    date_zone: str | None = None,
    calendar: str | None = None,
) -> pd.DataFrame:
    """Monthly returns from a text, spreadsheet or Parquet file, wide or long, or a folder or pattern of them.

    The result is months × assets in decimals, with NaN for missing values. How the file was understood is
    logged at INFO, or at WARNING where it needs a look, and kept in `attrs` under "units", "release" and "notes".
    A daily file's "part_months" are there too, for `backtest`. Whatever is ambiguous or wrong raises `DataError`,
    whose message names the keyword that settles it.
    """
    given = {name: value for name, value in locals().items() if name != "path"}
    try:
        reading = read_file(Path(path).expanduser(), checked_options(given))
    except DataError as error:
        raise with_keys(error, "In Python, use the keyword in place of the flag") from error.__cause__
    log_notes(path, reading.notes)
    reading.returns.attrs.update(units=reading.units, release=reading.release, notes=reading.notes)
    return reading.returns


def checked_options(given: Mapping[str, object]) -> ReadOptions:
    try:
        return ReadOptions.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        raise SettingsError(f"{problem['loc'][0]}={problem['input']!r}: {problem['msg']}.") from None


def _table(data: bytes, options: ReadOptions, notes: list[str]) -> DatedValues:
    sheets = open_sheets(data, options, notes)
    block, options = choose_block(sheets, options, notes)
    dated = replace(to_dated_values(block, options, notes), release=library_release(block.sheet))
    check_dates(dated, options)
    return dated


def _read(data: bytes, options: ReadOptions) -> Reading:
    check_calendar(options.calendar)
    notes: list[str] = []
    if is_packed(data):
        dated = read_packed(data, _table, options, notes)
        check_dates(dated, options)
    else:
        dated = _table(data, options, notes)
    if skipped := skipped_month(dated):
        raise DataError(f"{skipped}. Add a row for each month, with empty values if they are unknown.")
    dated = without_missing_codes(dated, options, notes)
    note_twin_names(dated, notes)
    if options.prices:
        values, units = checked_prices(dated, options), "prices"
        refuse_jumps(dated, options, notes)
        note_volumes(dated, notes)
    else:
        refuse_codes(dated, options, notes)
        values, units = to_decimals(dated, options, notes)
        if not options.daily:
            note_last_zeros(dated, notes)
    returns, days = to_months(dated, values, options, notes)
    missing = returns.isna()
    if empty_assets := list(returns.columns[missing.all(axis="index")]):
        notes.append(f"There is no return at all for {quoted_list(empty_assets)}.")
    if empty_months := [f"{month:%Y-%m}" for month in returns.index[missing.all(axis="columns")]]:
        notes.append(f"No asset has a return in {quoted_list(empty_months)}.")
    return Reading(returns, dated.release, tuple(notes), units, days)

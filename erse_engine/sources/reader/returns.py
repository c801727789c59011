"""From the bytes of a file to monthly returns in decimals."""

import logging
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from erse_engine.config.read_options import DateOrder, DecimalMark, ReadOptions, Units, Weighting
from erse_engine.errors import DataError, SettingsError
from erse_engine.sources.reader.formats import load_bytes, open_sheets
from erse_engine.sources.reader.frequency import check_dates, to_months
from erse_engine.sources.reader.layouts import to_dated_values
from erse_engine.sources.reader.selection import choose_block, library_release
from erse_engine.sources.reader.sheet import some_names
from erse_engine.sources.reader.units import checked_prices, to_decimals, without_missing_codes

logger = logging.getLogger(__name__)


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
    return read_bytes(load_bytes(path), str(path), options)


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
) -> pd.DataFrame:
    """Monthly returns from a CSV, TSV, TXT, xlsx or Parquet file, or a zip of one, wide or long.

    The result is months × assets in decimals, with NaN for missing values. How the file was understood
    is logged at INFO and kept in `attrs` under "units", "release" and "notes"; a daily file's "part_months" are
    there too, for `backtest`. Whatever is ambiguous or wrong raises `DataError`; a flag that its message names,
    such as --date-order, is a keyword here.
    """
    try:
        options = ReadOptions(
            units=units,
            prices=prices,
            daily=daily,
            weighting=weighting,
            date_order=date_order,
            decimal_mark=decimal_mark,
            encoding=encoding,
            sheet=sheet,
            block=block,
        )
    except ValidationError as error:
        problem = error.errors()[0]
        raise SettingsError(f"{problem['loc'][0]}={problem['input']!r}: {problem['msg']}.") from None
    reading = read_file(Path(path).expanduser(), options)
    for note in reading.notes:
        logger.info("%s: %s", path, note)
    reading.returns.attrs.update(units=reading.units, release=reading.release, notes=reading.notes)
    return reading.returns


def _read(data: bytes, options: ReadOptions) -> Reading:
    notes: list[str] = []
    block = choose_block(open_sheets(data, options, notes), options, notes)
    dated = to_dated_values(block, options, notes)
    check_dates(dated, options)
    dated = without_missing_codes(dated, notes)
    values, units = (
        (checked_prices(dated, options), "prices") if options.prices else to_decimals(dated, options, notes)
    )
    returns, days = to_months(dated, values, options, notes)
    missing = returns.isna()
    if empty_assets := list(returns.columns[missing.all(axis="index")]):
        notes.append(f"There is no return at all for {some_names(empty_assets)}.")
    if empty_months := [f"{month:%Y-%m}" for month in returns.index[missing.all(axis="columns")]]:
        notes.append(f"No asset has a return in {some_names(empty_months)}.")
    return Reading(returns, library_release(block.sheet), tuple(notes), units, days)

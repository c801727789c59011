"""Values that are codes for a missing one, or are almost surely a slip."""

import re
import unicodedata
from dataclasses import replace

import numpy as np

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.headings import CODES
from erse_engine.sources.reader.cells.numbers import Flags, Floats
from erse_engine.sources.reader.cells.sheet import asset_name, quoted_list
from erse_engine.sources.reader.values.dated_values import DatedValues
from erse_engine.sources.reader.values.telltales import lone_codes

# A hundredfold, with room for what the market did meanwhile.
_JUMP = 40


def without_missing_codes(dated: DatedValues, options: ReadOptions, notes: list[str]) -> DatedValues:
    codes = [
        *CODES["missing_numbers"],
        *(number for code in options.missing if (number := _number(code)) is not None),
    ]
    written = _as_written(dated)
    if (coded := np.isin(written, codes)).any():
        found = " or ".join(f"{code:g}" for code in np.unique(written[coded])[::-1])
        notes.append(f"Read {coded.sum():,} value(s) of {found} as missing.")
        dated = replace(dated, values=np.where(coded, np.nan, dated.values))
    if np.isnan(dated.values).all():
        raise DataError("it holds no values: every cell is empty or marked as missing.")
    return dated


def refuse_codes(dated: DatedValues, options: ReadOptions, notes: list[str]) -> None:
    written = _as_written(dated)
    found = np.isin(written, lone_codes(written))
    if cell := _first_unaccepted(dated, found, options, notes):
        raise DataError(
            f"{dated.place(*cell)}: {written[cell]:.12g} looks like a code for a missing return. If it is, pass "
            f"--missing={written[cell]:.12g}. {_how_to_accept(dated, cell)}"
        )


def refuse_jumps(dated: DatedValues, options: ReadOptions, notes: list[str]) -> None:
    """Between each price and the one before, however long ago that was."""
    prices, jumps = dated.values, np.zeros(dated.values.shape, dtype=bool)
    for column in np.flatnonzero(np.fmax.reduce(prices) > _JUMP * np.fmin.reduce(prices)):
        rows = np.flatnonzero(~np.isnan(prices[:, column]))
        jumps[rows[1:], column] = np.abs(np.diff(np.log(prices[rows, column]))) > np.log(_JUMP)
    if cell := _first_unaccepted(dated, jumps, options, notes):
        earlier = prices[: cell[0], cell[1]]
        raise DataError(
            f"{dated.place(*cell)}: the price goes from {earlier[~np.isnan(earlier)][-1]:g} to {prices[cell]:g}, as if "
            f"its unit had changed, like pence to pounds. Correct it. {_how_to_accept(dated, cell)}"
        )


def note_volumes(dated: DatedValues, notes: list[str]) -> None:
    """Among prices, whole numbers that jump far and come back are rather a volume under an unknown heading."""
    names = []
    for column in np.flatnonzero(~(dated.values > np.floor(dated.values)).any(axis=0)):
        logs = np.log(dated.values[~np.isnan(dated.values[:, column]), column])
        moves = np.diff(logs)
        if len(moves) > 10 and np.median(np.abs(moves)) > 0.1 and 2 * moves.var() > logs.var():
            names.append(dated.assets[column])
    if names:
        notes.append(
            f"Check {quoted_list(names)}: the values jump about like a volume. Leave out what is no asset with --drop."
        )


def note_last_zeros(dated: DatedValues, notes: list[str]) -> None:
    """A factsheet may fill the rest of its last year with zeros, and a vendor a dead asset's months."""
    if len(dated.dates) > 2 and (still := (dated.values[-2:] == 0).all(axis=0)).any():
        names = quoted_list([dated.assets[column] for column in np.flatnonzero(still)])
        notes.append(
            f"Check the end of {names}: the last returns are exactly 0. If they are placeholders, empty them."
        )


def note_twin_names(dated: DatedValues, notes: list[str]) -> None:
    """Names that differ only in case or punctuation, and never share a date, are likely one asset's."""
    first: dict[str, int] = {}
    for column, name in enumerate(dated.assets):
        other = first.setdefault(re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()), column)
        if other != column and np.isnan(dated.values[:, [other, column]]).any(axis=1).all():
            names = quoted_list([dated.assets[other], name])
            notes.append(
                f"Check the names {names}: they are read as two assets. If they are one, spell them alike."
            )


def _as_written(dated: DatedValues) -> Floats:
    signed = dated.percent_signs
    return np.where(signed, np.round(100 * dated.values, 10), dated.values) if signed.any() else dated.values


def _number(code: str) -> float | None:
    try:
        return float(code.replace(",", ".").removesuffix("%"))
    except ValueError:
        return None


def _first_unaccepted(
    dated: DatedValues, flags: Flags, options: ReadOptions, notes: list[str]
) -> tuple[int, int] | None:
    accepted = {asset_name(cell) for cell in options.accept}
    for row, column in np.argwhere(flags).tolist():
        if _label(dated, (row, column)) not in accepted:
            return row, column
        notes.append(f"Accepted the value at {dated.place(row, column)}, as asked.")
    return None


def _label(dated: DatedValues, cell: tuple[int, int]) -> str:
    return f"{dated.assets[cell[1]]}@{dated.dates[cell[0]]:%Y-%m}"


def _how_to_accept(dated: DatedValues, cell: tuple[int, int]) -> str:
    return f"If it is right, pass --accept {_label(dated, cell)!r}."

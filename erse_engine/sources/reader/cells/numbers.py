"""Cells to numbers, in the ways that people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from erse_engine.config.read_options import DecimalMark
from erse_engine.sources.reader.advice import OptionNeeded
from erse_engine.sources.reader.cells.byte_cells import has_comma, picked, plain_numbers
from erse_engine.sources.reader.cells.headings import CODES
from erse_engine.sources.reader.cells.sheet import (
    NOT_CALCULATED,
    StoredNumber,
    not_calculated,
    quoted,
    quoted_list,
)

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_MISSING = frozenset(CODES["missing"])
_CURRENCY = re.compile(
    r"(?:US|[ACR]|HK|NZ)?\$|[€£¥₹₩₽₺₪]|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|SEK|NOK|DKK|PLN|INR|BRL"
)
_DASHES = str.maketrans("−–‐‑‒’", "-----'")
_SIGNED = re.compile(r"([-+]?) ?([.,]?\d(?:[\d.,' ]*\d)?[.,]?)([eE][-+]?\d{1,3})? ?(%?) ?(-?)", re.ASCII)
_DIGITS = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.(\d*))?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,(\d*))?"),
}


@dataclass(frozen=True)
class Numbers:
    """One entry a cell. A value that had a percent sign is already divided by 100."""

    values: Floats
    percent_signs: Flags
    currencies: frozenset[str]


@dataclass(frozen=True)
class _Written:
    negative: bool
    digits: str
    exponent: str
    percent: bool
    currency: str


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def looks_like_number(cell: str) -> bool:
    return _take_apart(cell) is not None


def percent_to_decimal(values: Floats) -> Floats:
    """Move the point, so that 1.1 gives the very float that 0.011 is read as. Dividing by 100 does not."""
    scaled = np.round(np.clip(values, -1e6, 1e6) * 1e8)
    decimals: Floats = scaled / 1e10
    longer = (scaled / 1e8 != values) & ~np.isnan(values)
    decimals[longer] = [float(Decimal(repr(value)).scaleb(-2)) for value in values[longer].tolist()]
    return decimals


def parse_numbers(
    cells: Sequence[str],
    place: Callable[[int], str],
    notes: list[str],
    *,
    mark: DecimalMark | None,
    separator: str | None,
    money: bool,
    codes: Collection[str] = (),
) -> Numbers:
    """NaN stands for a missing value, or one of these further `codes`.

    Only `money` can have a currency or run into thousands.
    """
    if mark is None:
        mark = _decimal_mark(cells, place, separator, money, notes) if money or has_comma(cells) else "point"
    if mark == "comma":
        notes.append("Numbers have a decimal comma.")
    values, others = (
        plain_numbers(cells) if mark == "point" else (np.empty(len(cells)), np.arange(len(cells)))
    )
    percent_signs, currencies = np.zeros(len(cells), dtype=bool), set[str]()
    known: dict[tuple[str, type], tuple[float, bool]] = {}
    missing, found = {code.strip().lower() for code in codes}, dict[str, None]()
    for index, cell in picked(cells, others):
        if (key := (cell, type(cell))) not in known:
            if cell.strip().lower() in missing:
                known[key], found[cell] = (math.nan, False), None
            else:
                known[key] = _simply_read(cell, mark) or _read(cell, mark, money, currencies, place, index)
        values[index], percent_signs[index] = known[key]
    if found:
        notes.append(f"Read {quoted_list(list(found))} as missing.")
    if (too_large := np.abs(values) > 1e30).any():
        index = int(too_large.argmax())
        raise _to_correct(f"{place(index)}: {quoted(cells[index])} is no usable number.", cells[index])
    return Numbers(values, percent_signs, frozenset(currencies))


def _simply_read(cell: str, mark: DecimalMark) -> tuple[float, bool] | None:
    """By `float`, where that cannot misread it."""
    if not isinstance(cell, StoredNumber):
        if "_" in cell or (mark == "comma" and "." in cell):
            return None
        cell = cell.replace(",", ".") if mark == "comma" else cell
    try:
        return float(cell), False
    except ValueError:
        return None


def _to_correct(cause: str, cell: str) -> OptionNeeded:
    advice = f"Correct it or, if it stands for a missing return or price, pass --missing {quoted(cell)}."
    return OptionNeeded(cause, advice, "Correct it.")


def _take_apart(cell: str) -> _Written | None:
    if len(cell) > 400:
        return None
    text = unicodedata.normalize("NFKC", cell).translate(_DASHES).strip().removeprefix("'")
    currency = _CURRENCY.search(text)
    if currency:
        text = text.replace(currency[0], "", 1).strip()
    bracketed = re.fullmatch(r"\((.*)\) ?(%?)", text)
    match = _SIGNED.fullmatch(bracketed[1].strip() + bracketed[2] if bracketed else text)
    if not match:
        return None
    sign, digits, exponent, percent, trailing = match.groups("")
    if bool(sign) + bool(trailing) + bool(bracketed) > 1:
        return None
    negative = sign == "-" or bool(trailing or bracketed)
    return _Written(negative, digits, exponent, bool(percent), currency[0] if currency else "")


def _read(
    cell: str, mark: DecimalMark, money: bool, currencies: set[str], place: Callable[[int], str], index: int
) -> tuple[float, bool]:
    if is_missing(cell):
        return math.nan, False
    if cell == NOT_CALCULATED:
        raise not_calculated(place(index))
    written = _take_apart(cell)
    if written is None:
        raise _to_correct(f"{place(index)}: {quoted(cell)} is not a number.", cell)
    if written.currency:
        if not money:
            raise OptionNeeded(
                f"{place(index)}: {quoted(cell)} is money.",
                "If these are prices, pass --prices.",
                "Write a share such as 25% there or, for amounts, head the column 'value'.",
            )
        currencies.add(written.currency)
    match = _DIGITS["point" if isinstance(cell, StoredNumber) else mark].fullmatch(written.digits)
    whole = re.sub(r"\D", "", match[1]) if match else ""
    if not match or (whole != match[1] and not money and match[2] is None):
        raise OptionNeeded(
            f"{place(index)}: {quoted(cell)} is not a number with a decimal {mark}.",
            "Write all numbers alike, or check --decimal-mark.",
            "Write all numbers alike.",
        )
    exponent = int(written.exponent[1:] or 0) - 2 * written.percent
    return float(f"{'-' * written.negative}{whole or 0}.{match[2] or 0}e{exponent}"), written.percent


def _decimal_mark(
    cells: Sequence[str], place: Callable[[int], str], separator: str | None, money: bool, notes: list[str]
) -> DecimalMark:
    """The mark of the first number that can be read in one way only. The others must then fit it."""
    unclear = None
    for index, cell in enumerate(cells):
        if isinstance(cell, StoredNumber) or not ("," in cell or "." in cell):
            continue
        written = _take_apart(cell)
        if written is None:
            continue
        point, comma = (_DIGITS[mark].fullmatch(written.digits) for mark in ("point", "comma"))
        if point and comma and money and not written.percent:
            unclear = index if unclear is None else unclear
        elif point and comma:
            return "comma" if "," in cell else "point"
        elif point or comma:
            return "point" if point else "comma"
    if unclear is not None:
        if separator != ",":
            raise OptionNeeded(
                f"{place(unclear)}: the mark in {quoted(cells[unclear])} may set off decimals or thousands.",
                "Pass --decimal-mark point or --decimal-mark comma.",
                "Write the numbers with two decimals, or without a mark for thousands.",
            )
        notes.append(
            f"{quoted(cells[unclear])} and the like were read with a decimal point and thousands commas, "
            "as commas separate the columns; --decimal-mark overrides that."
        )
    return "point"

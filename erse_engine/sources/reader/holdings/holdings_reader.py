"""Reading a file of holdings, which has an asset and a weight or an amount on each row."""

import re
from collections.abc import Container
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from erse_engine.config.read_options import DecimalMark, HoldingsAs, ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources import size_limits
from erse_engine.sources.reader.advice import IN_A_COMMAND, Offered, OptionNeeded, worded_for
from erse_engine.sources.reader.cells.numbers import (
    Floats,
    Numbers,
    parse_numbers,
    percent_to_decimal,
)
from erse_engine.sources.reader.cells.sheet import asset_name, heading_words, quoted, quoted_list
from erse_engine.sources.reader.formats.opening import load_bytes, open_sheets
from erse_engine.sources.reader.holdings.holdings_table import PositionTable, find_table
from erse_engine.sources.reader.holdings.position_columns import has_word, names_a_currency

_TOTAL = re.compile(
    r"(?:(?:grand|portfolio|account|positions|holdings|net|sub) ?)*(?:totals?|sum)"
    r"(?: (?:portfolio|account|net|market|value|assets|holdings|positions|weight|g[eé]n[eé]ral|usd|eur|gbp|chf))*|"
    r"summe|gesamt(?:wert|summe)?|totale|totaal|итого|合计|合計|합계"
)


@dataclass(frozen=True)
class Holdings:
    """`positions` are signed, by asset. Weights are decimals as given, not rescaled to sum to 1.

    `cash` are the names of the rows that the file describes as cash.
    """

    positions: pd.Series
    kind: Literal["weights", "amounts"]
    notes: tuple[str, ...]
    sha256: str
    cash: frozenset[str] = frozenset()

    def is_cash(self, name: str, assets: Container[str]) -> bool:
        """Not if one of the `assets` has that name."""
        return (name in self.cash or is_called_cash(name)) and name not in assets


def is_called_cash(name: str) -> bool:
    return re.match(r"cash(?![^\W_])", name, re.IGNORECASE) is not None


def read_holdings(
    path: Path,
    *,
    kind: HoldingsAs | None = None,
    decimal_mark: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    offered: Offered = IN_A_COMMAND,
) -> Holdings:
    """A refusal advises only options that are `offered` where the user named this file."""
    data = load_bytes(path)
    try:
        return _read(data, kind, ReadOptions(decimal_mark=decimal_mark, encoding=encoding, sheet=sheet))
    except DataError as error:
        raise DataError(f"{path}: {worded_for(error, offered)}") from error.__cause__


def _read(data: bytes, given: HoldingsAs | None, options: ReadOptions) -> Holdings:
    notes: list[str] = []
    table = find_table(open_sheets(data, options, notes), given, notes)
    if len(table.rows) > size_limits.MAX_ASSETS + 1:
        raise DataError(
            f"it has {len(table.rows):,} positions, and the limit is {size_limits.MAX_ASSETS:,} assets."
        )
    names = [asset_name(cell) for cell in table.cells(table.asset_column)]
    cash = [index for index in range(len(names)) if table.is_cash(index)]
    for index in cash:
        if not names[index].strip("-") or names.count(names[index]) > 1:
            names[index] = f"Cash ({table.sheet.place(table.rows[index])})"

    def place(index: int) -> str:
        return f"{table.sheet.place(table.rows[index])}, asset {quoted(names[index])}"

    numbers = parse_numbers(
        table.cells(table.value_column),
        place,
        notes,
        mark=options.decimal_mark,
        separator=table.sheet.separator,
        money=(given or table.headed_as) not in ("weights", "percent"),
    )
    if len(numbers.currencies) > 1:
        raise DataError(
            f"the amounts are in {' and '.join(sorted(numbers.currencies))}. Convert them to one."
        )
    if (blank := np.isnan(numbers.values)).any():
        raise DataError(f"{place(int(blank.argmax()))}: the position is missing. Write 0, or remove the row.")
    unsigned = ~numbers.percent_signs & (numbers.values != 0)
    if numbers.percent_signs.any() and unsigned.any():
        raise DataError(f"{place(int(unsigned.argmax()))}: it has no percent sign, though other values have.")

    if unsigned_shorts := [index for index in table.shorts() if numbers.values[index] > 0]:
        raise DataError(f"{place(unsigned_shorts[0])}: it is marked as short. Write it as a negative number.")

    count = _count_before_total(table, names, numbers.values, notes)
    _check_names(table, names[:count])
    values = numbers.values[:count]
    kind, reason = _kind(table, numbers, values, given)
    if kind == "percent" and not numbers.percent_signs.any():
        values = percent_to_decimal(values)
    meaning = {"weights": "weights in decimals", "percent": "weights in percent", "amounts": "amounts"}[kind]
    notes.append(f"The positions ({count}) are read as {meaning}, {reason}.")
    positions = pd.Series(values, index=pd.Index(names[:count], name="asset"), name="position")
    as_cash = frozenset(names[index] for index in cash if index < count)
    if as_cash:
        notes.append(f"The file describes {quoted_list(sorted(as_cash))} as cash.")
    notes += [
        f"Check {place(index)}: it has no ticker and is named like a money market fund, so it counts as cash."
        for index in cash
        if table.is_unnamed_money_fund(index)
    ]
    return Holdings(
        positions,
        "amounts" if kind == "amounts" else "weights",
        tuple(notes),
        sha256(data).hexdigest(),
        as_cash,
    )


def _count_before_total(table: PositionTable, names: list[str], values: Floats, notes: list[str]) -> int:
    """A total must add up, which tells it from a company called Total and shows up a lost row."""
    for index in range(1, len(names)):
        if names[index] and not _TOTAL.fullmatch(heading_words(names[index])):
            continue
        place, above = table.sheet.place(table.rows[index]), values[:index]
        adds_up = abs(values[index] - above.sum()) <= 0.005 * np.abs(above).sum()
        if index < len(names) - 1:
            if adds_up or heading_words(names[index]).startswith("sub"):
                raise DataError(f"{place} is a total with more rows after it. Keep only the positions.")
        elif adds_up:
            notes.append(f"Passed over the total at {place}.")
            return index
        elif names[index]:
            raise DataError(
                f"{place}: the total is {values[index]:.10g}, but the rows add up to {above.sum():.10g}. "
                "Correct or remove it or, if it is an asset, move it up."
            )
    return len(names)


def _check_names(table: PositionTable, names: list[str]) -> None:
    places: dict[str, str] = {}
    for row, name in zip(table.rows, names, strict=False):
        place = table.sheet.place(row)
        if not name:
            raise DataError(f"{place} names no asset. Give it a name, such as 'Cash'.")
        if name in places:
            raise DataError(
                f"{place}: asset {quoted(name)} is repeated from {places[name]}. Each asset needs one row for "
                "its whole position, and a name that no other asset has."
            )
        places[name] = place


def _kind(
    table: PositionTable, numbers: Numbers, values: Floats, given: HoldingsAs | None
) -> tuple[HoldingsAs, str]:
    if numbers.percent_signs.any():
        if given == "amounts":
            raise OptionNeeded(
                "the values have percent signs, so they are no amounts.", "Leave out --holdings-as.", ""
            )
        return "percent", "as they have percent signs"
    if given:
        return given, "as given"
    if numbers.currencies:
        return "amounts", "as they have a currency"
    if table.headed_as == "amounts":
        return "amounts", "as the header says"
    net, gross = float(values.sum()), float(np.abs(values).sum())
    reason = f"as they add up to {net:.6g}"
    # Under a heading that says weights, cash or leverage may move the sum further from the whole.
    slack = 0.5 if table.headed_as else 0.005
    if abs(net - 100) <= 100 * slack:
        return "percent", reason
    if abs(net - 1) <= slack and table.headed_as != "percent":
        return "weights", reason
    if gross > 1000 and table.headed_as is None and not _may_count_shares(table.heading, values):
        return "amounts", reason
    raise OptionNeeded(
        f"the positions add up to {net:.6g}, so it is unclear what they are.",
        "Set --holdings-as to weights (0.25 is 25%), percent or amounts. Numbers of shares are none of these.",
        "Give weights that add up to 1 or 100, or amounts of money under the heading 'market value'.",
    )


def _may_count_shares(heading: str, values: Floats) -> bool:
    """Under a heading that speaks of no money, whole numbers may."""
    if not heading or has_word(heading, "money") or "value" in heading.lower() or names_a_currency(heading):
        return False
    return has_word(heading, "position") or bool((values % 1 == 0).all())

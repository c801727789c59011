"""Reading a file of holdings, which has an asset and a weight, an amount or a number of shares on each row."""

import re
from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace
from hashlib import sha256
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from erse_engine.config.read_options import DecimalMark, HoldingsAs, ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources import size_limits
from erse_engine.sources.reader.advice import IN_A_COMMAND, MayBeShares, Offered, OptionNeeded, worded_for
from erse_engine.sources.reader.cells.numbers import (
    Flags,
    Floats,
    Numbers,
    parse_numbers,
    percent_to_decimal,
)
from erse_engine.sources.reader.cells.sheet import asset_name, heading_words, quoted, quoted_list
from erse_engine.sources.reader.formats.opening import load_bytes, open_sheets
from erse_engine.sources.reader.holdings.holdings_table import PositionTable, find_table
from erse_engine.sources.reader.holdings.position_columns import (
    has_word,
    headed_as,
    may_be_shares,
    names_a_currency,
)
from erse_engine.sources.reader.holdings.share_counts import ShareCounts, check_shares, share_counts

_TOTAL = re.compile(
    r"(?:(?:grand|portfolio|account|positions|holdings|net|sub) ?)*(?:totals?|sum)"
    r"(?: (?:portfolio|account|net|market|value|assets|holdings|positions|weight|g[eé]n[eé]ral|usd|eur|gbp|chf))*|"
    r"summe|gesamt(?:wert|summe)?|totale|totaal|итого|合计|合計|합계"
)
KIND_IN_WORDS = {"weights": "weights in decimals", "percent": "weights in percent", "amounts": "amounts"}
_NEEDS_QUOTES = "To have numbers of shares read, give the mandate `quotes`, a file of prices."


@dataclass(frozen=True)
class Holdings:
    """`positions` are signed, by asset. Weights are decimals as given, not rescaled to sum to 1.

    `cash` are the names of the rows that the file describes as cash.

    Among "shares", a row that `is_cash` or is called so has money. If that money is the row's market value, its
    quantity is in `cash_quantities`, which counts should the row be an asset after all, such as the stock CASH.
    `stated_values` are the file's market values of the other rows.
    """

    positions: pd.Series
    kind: Literal["weights", "amounts", "shares"]
    notes: tuple[str, ...]
    sha256: str
    cash: frozenset[str] = frozenset()
    stated_values: dict[str, float] = field(default_factory=dict)
    cash_quantities: dict[str, float] = field(default_factory=dict)

    def is_cash(self, name: str, assets: Container[str]) -> bool:
        """Not if one of the `assets` has that name."""
        return (name in self.cash or is_called_cash(name)) and name not in assets


def is_called_cash(name: str) -> bool:
    return re.match(r"cash(?![^\W_])", name, re.IGNORECASE) is not None


def is_called_total(name: str) -> bool:
    return _TOTAL.fullmatch(heading_words(name)) is not None


def read_holdings(
    path: Path,
    *,
    kind: HoldingsAs | None = None,
    decimal_mark: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    offered: Offered = IN_A_COMMAND,
    priced: bool = False,
) -> Holdings:
    """A refusal advises only options that are `offered` where the user named this file.

    Numbers of shares are read only if they are `priced`, which means that the mandate has quotes.
    """
    data = load_bytes(path)
    options = ReadOptions(decimal_mark=decimal_mark, encoding=encoding, sheet=sheet)
    return holdings_in(data, path, options, offered, kind=kind, priced=priced)


def holdings_in(
    data: bytes,
    path: Path,
    options: ReadOptions,
    offered: Offered,
    *,
    kind: HoldingsAs | None = None,
    priced: bool = False,
) -> Holdings:
    """The same for a file that is loaded already, since a pipe can be read only once."""
    try:
        return _read(data, kind, options, priced=priced)
    except DataError as error:
        message = worded_for(error, offered)
        # A benchmark has no options, and is never in shares.
        if isinstance(error, MayBeShares) and offered:
            message += " Head numbers of shares 'shares'." if priced else f" {_NEEDS_QUOTES}"
        raise DataError(f"{path}: {message}") from error.__cause__


def _read(data: bytes, given: HoldingsAs | None, options: ReadOptions, *, priced: bool) -> Holdings:
    if given == "shares" and not priced:
        raise DataError(f"it is said to hold numbers of shares, and there are no prices. {_NEEDS_QUOTES}")
    notes: list[str] = []
    table = find_table(open_sheets(data, options, notes), given, notes, priced=priced)
    if len(table.rows) > size_limits.MAX_ASSETS + 1:
        raise DataError(
            f"it has {len(table.rows):,} positions, and the limit is {size_limits.MAX_ASSETS:,} assets."
        )
    names = [asset_name(cell) for cell in table.cells(table.asset_column)]
    cash = [index for index in range(len(names)) if table.is_cash(index)]
    for index in cash:
        if not names[index].strip("-") or names.count(names[index]) > 1:
            names[index] = f"Cash ({table.sheet.place(table.rows[index])})"
    if table.counts_shares:
        found = _shares(table, names, cash, options, notes)
    else:
        found = _weights_or_amounts(table, names, given, options, notes, priced=priced)
    as_cash = frozenset(names[index] for index in cash if index < len(found.positions))
    if as_cash:
        notes.append(f"The file describes {quoted_list(sorted(as_cash))} as cash.")
    notes += [
        f"Check {table.place(index, names)}: it has no ticker and is named like a money market fund, so it counts "
        "as cash."
        for index in cash
        if table.is_unnamed_money_fund(index)
    ]
    return replace(found, notes=tuple(notes), sha256=sha256(data).hexdigest(), cash=as_cash)


def _by_name(names: list[str], values: Floats) -> pd.Series:
    return pd.Series(values[: len(names)], index=pd.Index(names, name="asset"), name="position")


def _where_given(names: list[str], values: Floats) -> dict[str, float]:
    return {name: value for name, value in zip(names, values.tolist(), strict=False) if not np.isnan(value)}


def _shares(
    table: PositionTable, names: list[str], cash: list[int], options: ReadOptions, notes: list[str]
) -> Holdings:
    counts = share_counts(table, names, options.decimal_mark, notes)
    is_cash = np.array([is_called_cash(name) for name in names])
    is_cash[cash] = True
    names = names[: _count_shares_before_total(table, names, counts, is_cash, notes)]
    _check_names(table, names)
    check_shares(table, names, counts, is_cash)
    notes.append(f"The positions ({len(names)}) are read as numbers of shares, and rows of cash as money.")
    stated_values = np.where(is_cash, np.nan, counts.values)
    cash_quantities = np.where(is_cash & ~np.isnan(counts.values), counts.quantities, np.nan)
    return Holdings(
        _by_name(names, counts.positions(is_cash)),
        "shares",
        (),
        "",
        stated_values=_where_given(names, stated_values),
        cash_quantities=_where_given(names, cash_quantities),
    )


def _count_shares_before_total(
    table: PositionTable, names: list[str], counts: ShareCounts, is_cash: Flags, notes: list[str]
) -> int:
    """A total is checked by the market values if it has one, and otherwise by the quantities."""
    if not np.isnan(counts.values[-1]):
        values = np.where(is_cash, counts.positions(is_cash), counts.values)
        return _count_before_total(table, names, np.nan_to_num(values), notes)
    quantities = np.nan_to_num(counts.quantities)
    is_named_total = len(names) > 1 and is_called_total(names[-1])
    leaves_cash_out = quantities[-1] == quantities[:-1][~is_cash[:-1]].sum()
    if is_named_total and (np.isnan(counts.quantities[-1]) or leaves_cash_out):
        quantities[-1] = quantities[:-1].sum()
    return _count_before_total(table, names, quantities, notes)


def _weights_or_amounts(
    table: PositionTable,
    names: list[str],
    given: HoldingsAs | None,
    options: ReadOptions,
    notes: list[str],
    *,
    priced: bool,
) -> Holdings:
    def place(index: int) -> str:
        return table.place(index, names)

    numbers = parse_numbers(
        table.cells(table.value_column),
        place,
        notes,
        mark=options.decimal_mark,
        separator=table.sheet.separator,
        money=(given or table.headed_as) not in ("weights", "percent"),
    )
    check_positions(numbers, table.shorts(), place)

    count = _count_before_total(table, names, numbers.values, notes)
    _check_names(table, names[:count])
    values = numbers.values[:count]
    kind, reason = kind_of_positions(table.heading, numbers, values, given)
    if priced and not given:
        _refuse_possible_shares(table, numbers, kind)
    if kind == "percent" and not numbers.percent_signs.any():
        values = percent_to_decimal(values)
    notes.append(f"The positions ({count}) are read as {KIND_IN_WORDS[kind]}, {reason}.")
    return Holdings(_by_name(names[:count], values), "amounts" if kind == "amounts" else "weights", (), "")


def check_positions(numbers: Numbers, shorts: list[int], place: Callable[[int], str]) -> None:
    """Each must be given, all in one unit, and the `shorts` with a minus sign."""
    if len(numbers.currencies) > 1:
        raise DataError(
            f"the amounts are in {' and '.join(sorted(numbers.currencies))}. Convert them to one."
        )
    if (blank := np.isnan(numbers.values)).any():
        raise DataError(f"{place(int(blank.argmax()))}: the position is missing. Write 0, or remove the row.")
    unsigned = ~numbers.percent_signs & (numbers.values != 0)
    if numbers.percent_signs.any() and unsigned.any():
        raise DataError(f"{place(int(unsigned.argmax()))}: it has no percent sign, though other values have.")
    if unsigned_shorts := [index for index in shorts if numbers.values[index] > 0]:
        raise DataError(f"{place(unsigned_shorts[0])}: it is marked as short. Write it as a negative number.")


def _count_before_total(table: PositionTable, names: list[str], values: Floats, notes: list[str]) -> int:
    """A total must add up, which tells it from a company called Total and shows up a lost row."""
    for index in range(1, len(names)):
        if names[index] and not is_called_total(names[index]):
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


def kind_of_positions(
    heading: str, numbers: Numbers, values: Floats, given: HoldingsAs | None
) -> tuple[HoldingsAs, str]:
    """What the `values` of one portfolio are, and the reason."""
    headed = headed_as(heading)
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
    if headed == "amounts":
        return "amounts", "as the header says"
    net, gross = float(values.sum()), float(np.abs(values).sum())
    reason = f"as they add up to {net:.6g}"
    # Under a heading that says weights, cash or leverage may move the sum further from the whole.
    slack = 0.5 if headed else 0.005
    if abs(net - 100) <= 100 * slack:
        return "percent", reason
    if abs(net - 1) <= slack and headed != "percent":
        return "weights", reason
    if gross > 1000 and headed is None and not _may_count_shares(heading, values):
        return "amounts", reason
    raise MayBeShares(
        f"the positions add up to {net:.6g}, so it is unclear what they are.",
        "Set --holdings-as to weights (0.25 is 25%), percent or amounts.",
        "Give weights that add up to 1 or 100, or amounts of money under the heading 'market value'.",
    )


def _refuse_possible_shares(table: PositionTable, numbers: Numbers, kind: HoldingsAs) -> None:
    """With quotes, bare numbers under an unclear heading are as likely to be shares as what they look like."""
    if numbers.currencies or numbers.percent_signs.any() or not may_be_shares(table.heading):
        return
    if kind == "amounts" or (kind == "percent" and not table.headed_as and (numbers.values % 1 == 0).all()):
        meaning, heading = ("money", "market value") if kind == "amounts" else ("percent", "weight")
        raise OptionNeeded(
            f"the positions in column {table.value_column + 1} may be {meaning} or numbers of shares.",
            f"Head them {heading!r} or 'shares', or set --holdings-as to {kind} or shares.",
            f"Head them {heading!r} or 'shares'.",
        )


def _may_count_shares(heading: str, values: Floats) -> bool:
    """Under a heading that speaks of no money, whole numbers may."""
    if not heading or has_word(heading, "money") or "value" in heading.lower() or names_a_currency(heading):
        return False
    return has_word(heading, "position") or bool((values % 1 == 0).all())

"""Positions that are numbers of shares, with rows of cash in money."""

import re
from typing import NamedTuple

import numpy as np

from erse_engine.config.read_options import DecimalMark
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.numbers import Flags, Floats, looks_like_number, parse_numbers
from erse_engine.sources.reader.cells.sheet import quoted
from erse_engine.sources.reader.holdings.holdings_table import PositionTable
from erse_engine.sources.reader.holdings.position_columns import is_price, names_a_currency

_ONE = re.compile(r"\D*1(?:[.,]0*)?\D*")


class ShareCounts(NamedTuple):
    """One entry a row, and NaN where the file has none. `values` are its market values."""

    quantities: Floats
    values: Floats

    def positions(self, is_cash: Flags) -> Floats:
        """Brokers leave the quantity of cash blank, or write 1 or a fund's units, so its value comes first."""
        return np.where(is_cash & ~np.isnan(self.values), self.values, self.quantities)


def share_counts(
    table: PositionTable, names: list[str], mark: DecimalMark | None, notes: list[str]
) -> ShareCounts:
    """Both columns are read together, since the values show whether 1.200 shares are over a thousand."""
    values = [""] * len(names) if table.money_column is None else table.cells(table.money_column)

    def place(index: int) -> str:
        return table.place(index % len(names), names)

    cells = [*table.cells(table.value_column), *values]
    numbers = parse_numbers(cells, place, notes, mark=mark, separator=table.sheet.separator, money=True)
    if numbers.percent_signs.any():
        raise DataError(
            f"{place(int(numbers.percent_signs.argmax()))}: a percentage is no number of shares, and no money. "
            "Correct it, or head weights 'weight'."
        )
    if len(numbers.currencies) > 1:
        raise DataError(
            f"the amounts are in {' and '.join(sorted(numbers.currencies))}. Convert them to one."
        )
    return ShareCounts(numbers.values[: len(names)], numbers.values[len(names) :])


def check_shares(table: PositionTable, names: list[str], counts: ShareCounts, is_cash: Flags) -> None:
    """`names` are those of the positions, without a total."""
    cells, shorts = table.cells(table.value_column), set(table.shorts())
    for index, position in enumerate(counts.positions(is_cash)[: len(names)]):
        place = table.place(index, names)
        if is_cash[index]:
            if np.isnan(counts.values[index]) and not _quantity_is_money(table, index, position):
                raise DataError(
                    f"{place}: it is unclear how much money this cash is. Write the amount under "
                    f"{quoted(table.heading)}, with no other number in the row, or in a column 'market value'."
                )
            if position == 0 and abs(counts.quantities[index]) > 1:
                raise DataError(f"{place}: this cash has a quantity, but a value of 0. Give it its value.")
        elif np.isnan(position):
            raise DataError(
                f"{place}: the number of shares is missing. Write it or, if the row is cash, name it 'Cash'."
            )
        elif names_a_currency(cells[index]):
            raise DataError(
                f"{place}: {quoted(cells[index])} is money, and no number of shares. Correct it, or head amounts "
                "'market value'."
            )
        elif position > 0 and (index in shorts or counts.values[index] < 0):
            raise DataError(
                f"{place}: it is marked or valued as short. Write the shares as a negative number."
            )


def _quantity_is_money(table: PositionTable, index: int, quantity: float) -> bool:
    """Not if it counts units that have a price other than 1, or is a 1 that stands for the whole balance."""
    row = table.sheet.rows[table.rows[index]]
    others = [
        (heading, cell)
        for column, (heading, cell) in enumerate(zip(table.header, row, strict=False))
        if column not in (table.asset_column, table.value_column) and looks_like_number(cell)
    ]
    has_price = any(is_price(heading) and not _ONE.fullmatch(cell) for heading, cell in others)
    return not (np.isnan(quantity) or has_price or (quantity == 1 and others))

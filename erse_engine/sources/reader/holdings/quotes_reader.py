"""Reading a file of quotes: a price for each asset, or a price history of which the newest prices count."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.column_samples import Sample
from erse_engine.sources.reader.cells.dates import date_form, is_date_heading
from erse_engine.sources.reader.cells.headings import (
    ASSET,
    CODES,
    FIELDS,
    HEADINGS,
    WORDS,
    find_column,
    only_column,
)
from erse_engine.sources.reader.cells.numbers import Floats, Numbers, is_missing, looks_like_number
from erse_engine.sources.reader.cells.sheet import (
    HEADER_WITHIN,
    Row,
    Sheet,
    asset_name,
    cell_at,
    filled,
    heading_words,
    quoted,
    quoted_list,
)
from erse_engine.sources.reader.formats.opening import load_bytes, open_sheets
from erse_engine.sources.reader.holdings.headed_table import (
    AS_MONEY,
    advising,
    check_one_currency,
    dates_in,
    headed_table,
    without_flags,
)
from erse_engine.sources.reader.holdings.position_columns import (
    currency_columns,
    names_a_currency,
    without_currency,
)
from erse_engine.sources.reader.tables.block_choice import choose_block
from erse_engine.sources.reader.tables.column_headings import Header, HeadRow
from erse_engine.sources.reader.tables.table import Table, table_of

_LAYOUT = "Give it the headings asset and price, and a row for each asset."
_UNADJUSTED = (*HEADINGS["price"], *HEADINGS["quote"])
# A total return index has the moves of a price, but not its level.
_ADJUSTED = tuple(words for words in HEADINGS["adjusted_price"] if "adj" in words or "just" in words)
_PRICE = (*_UNADJUSTED, *_ADJUSTED)
_HUNDREDTHS = {"GBp", "GBX", "GBx", "ZAc", "ZAC", "ILA", "pence", "cents"}


@dataclass(frozen=True)
class Quotes:
    """By the asset's name as written. `lots` and `days` have only what the file gives; the default lot is 1."""

    prices: dict[str, float]
    lots: dict[str, float]
    days: dict[str, date]
    notes: tuple[str, ...]


class _Quote(NamedTuple):
    """`row` is that of the table."""

    price: float
    day: date | None
    row: int


def read_quotes(path: Path) -> Quotes:
    data, notes = load_bytes(path), list[str]()
    with advising(_LAYOUT, f"{path}: "):
        sheets = open_sheets(data, AS_MONEY, notes)
        if table := headed_table(sheets, _is_header, notes):
            newest, lots = _row_for_each_asset(table, notes)
        else:
            table = _dated_table(sheets, notes)
            newest, lots = _column_for_each_asset(table, notes), {}
        usable = _positive(table, newest, notes)
    return Quotes(
        {name: quote.price for name, quote in usable.items()},
        lots,
        {name: quote.day for name, quote in usable.items() if quote.day},
        tuple(filter(None, map(without_flags, notes))),
    )


def _positive(table: Table, newest: dict[str, _Quote], notes: list[str]) -> dict[str, _Quote]:
    usable = {name: quote for name, quote in newest.items() if quote.price > 0}
    if not usable:
        raise DataError("no asset has a price above 0. Get the file again.")
    if others := [name for name in newest if name not in usable]:
        notes.append(
            f"Check {quoted_list(others)}, the first at {table.place(newest[others[0]].row)}: a price of 0 or "
            "less is left out."
        )
    return usable


def _latest_day() -> date:
    """An exchange further east may be a day ahead."""
    return date.today() + timedelta(1)


def _price_column(header: Row) -> int | None:
    with advising("Keep one."):
        return only_column([_as_price_heading(cell) for cell in header], _PRICE)


def _as_price_heading(cell: str) -> str:
    """'Price USD' as 'price (Price USD)', so that it is known, and a message still shows how it is written."""
    words = without_currency(cell)
    return cell if words == heading_words(cell) else f"{words} ({cell})"


def _asset_column(header: Row) -> int | None:
    """pandas leaves the heading of its index empty."""
    column = find_column(header, ASSET)
    return 0 if column is None and header and not header[0].strip() else column


def _is_header(sheet: Sheet, index: int) -> bool:
    """Not that of a wide table, whose assets may be called ID and P."""
    row = sheet.rows[index]
    asset = _asset_column(row)
    if asset is None or not any(len(cell) > 1 and without_currency(cell) in _PRICE for cell in row):
        return False
    names = [cell_at(below, asset) for below in sheet.rows[index + 1 : index + 6]]
    has_dates = any(date_form(name) in ("day", "either", "month") and not name.isdigit() for name in names)
    return not has_dates and not any("." in name and looks_like_number(name) for name in names)


def _row_for_each_asset(table: Table, notes: list[str]) -> tuple[dict[str, _Quote], dict[str, float]]:
    asset, price = _asset_column(table.header), _price_column(table.header)
    if asset is None or price is None:
        raise DataError(f"its columns are unclear. {_LAYOUT}")
    notes += _on_price_column(table.header, price)
    # A sum of prices means nothing, so a last row 'Total' is at worst an asset without a quote.
    if len(table.rows) > 1 and cell_at(table.block.sheet.rows[table.rows[-1]], asset).lower() == "total":
        notes.append(f"Passed over the total at {table.place(-1)}.")
        table = replace(table, rows=table.rows[:-1])
    names = [asset_name(cell) for cell in table.column(asset)]
    numbers = table.numbers([price], table.place, AS_MONEY, notes)
    _check_prices(table, numbers)
    rows = np.flatnonzero(~np.isnan(numbers.values))
    priced = replace(table, rows=table.rows[rows])
    _check_currency_of(priced, price)
    dated = _date_column(priced, {asset, price}) if len(rows) else None
    days = [None] * len(rows) if dated is None else dates_in(priced, dated, _latest_day(), notes)
    quotes = [
        _Quote(float(numbers.values[row]), day, row) for row, day in zip(rows.tolist(), days, strict=True)
    ]
    newest = _newest(table, names, quotes)
    return newest, _lots(table, names, newest, notes)


def _check_currency_of(table: Table, price: int) -> None:
    """A heading such as 'Price (USD)' overrules a column of the assets' own currencies."""
    heading = table.header[price]
    _check_currencies([unit for unit in _HUNDREDTHS if unit in heading], f"column {quoted(heading)}")
    if not names_a_currency(heading):
        for column in currency_columns(table.header)[:1]:
            _check_currencies(table.column(column), f"column {quoted(table.header[column])}")


def _on_price_column(header: Row, price: int) -> list[str]:
    heading = quoted(header[price])
    if without_currency(header[price]) in _ADJUSTED:
        return [_on_adjusted(header[price])]
    others = [cell for c, cell in enumerate(header) if c != price and without_currency(cell) in _UNADJUSTED]
    if others:
        return [f"Check that {heading} has the prices to trade at: {quoted_list(others)} was left out."]
    return [f"Prices are in column {heading}."]


def _on_adjusted(heading: str) -> str:
    return (
        f"Check the prices under {quoted(heading)}: they are adjusted, so they may differ from the market's. "
        "Give unadjusted closes if you can."
    )


def _date_column(table: Table, used: set[int]) -> int | None:
    """By its cells, so that old prices never pass for undated ones under an unknown heading."""

    def has_dates(column: int) -> bool:
        cells, heading = table.sample(column), table.header[column]
        if is_date_heading(heading):
            return any(map(date_form, cells)) or heading_words(heading) == "date"
        return any(date_form(cell) in ("day", "either") and not looks_like_number(cell) for cell in cells)

    columns = [column for column in range(len(table.header)) if column not in used and has_dates(column)]
    headings = [table.header[column] for column in columns]
    known = find_column(headings, (*HEADINGS["quote_date"], *HEADINGS["date"]))
    if known is not None:
        return columns[known]
    if not columns or headings == [""]:
        return next(iter(columns), None)
    raise DataError(
        f"it is unclear whether {quoted_list(headings)} has the dates of the prices. If so, head that column "
        "'date', and otherwise remove it."
    )


def _newest(table: Table, names: list[str], quotes: list[_Quote]) -> dict[str, _Quote]:
    newest: dict[str, _Quote] = {}
    for quote in sorted(quotes, key=lambda quote: quote.day or date.min, reverse=True):
        name = names[quote.row]
        if not name:
            raise DataError(
                f"{table.place(quote.row)} has a price but names no asset. Name it, or remove it."
            )
        first = newest.setdefault(name, quote)
        if first is not quote and first.day == quote.day and (not quote.day or first.price != quote.price):
            raise DataError(
                f"{table.place(quote.row)}: asset {quoted(name)} is repeated from {table.place(first.row)}"
                f"{f', with another price for {quote.day}' if quote.day else ''}. Keep one row."
            )
    return {name: newest[name] for name in dict.fromkeys(names) if name in newest}


def _lots(table: Table, names: list[str], newest: dict[str, _Quote], notes: list[str]) -> dict[str, float]:
    """An asset's lot may stand on any of its rows. If they differ, the row of its newest price counts."""
    with advising("Keep one."):
        column = only_column(table.header, HEADINGS["lot"])
    if column is None:
        notes += [
            f"Check column {quoted(heading)}: it was left out. If it has the shares in a lot, head it 'lot'."
            for heading in table.header
            if "lot" in heading.lower() and heading_words(heading) not in _PRICE
        ]
        return {}
    numbers, lots = table.numbers([column], table.place, AS_MONEY, notes), dict[str, float]()
    for row in np.flatnonzero(~np.isnan(numbers.values)).tolist():
        name, lot = names[row], float(numbers.values[row])
        if lot < 1 or lot % 1 or numbers.percent_signs[row]:
            raise DataError(
                f"{table.place(row)}, asset {quoted(name)}: a lot of {lot:g} is no whole number of shares from "
                "1 up. Correct it, or leave it empty for 1."
            )
        if name in newest and (name not in lots or row == newest[name].row):
            lots[name] = lot
    return lots


def _dated_table(sheets: list[Sheet], notes: list[str]) -> Table:
    rows = (row for sheet in sheets for row in sheet.rows[:HEADER_WITHIN])
    if not any(date_form(cell) in ("day", "either", "month", "serial") for row in rows for cell in row):
        raise DataError(f"no row has the headings of assets and prices. {_LAYOUT}")
    return table_of(choose_block(sheets, AS_MONEY, notes)[0])


def _column_for_each_asset(table: Table, notes: list[str]) -> dict[str, _Quote]:
    columns, are_headed_as_prices = _wide_columns(table, notes)
    days, names = dates_in(table, table.block.date_column, _latest_day(), notes), list(columns)

    def place(index: int) -> str:
        return f"{table.place(index // len(names))}, asset {quoted(names[index % len(names)])}"

    numbers = table.numbers(list(columns.values()), place, AS_MONEY, notes)
    _check_prices(table, numbers)
    values = numbers.values.reshape(len(days), len(names))
    ordinals = np.array([day.toordinal() for day in days])
    if not are_headed_as_prices:
        _refuse_returns(values[np.argsort(ordinals)])
    newest: dict[str, _Quote] = {}
    for name, prices in zip(names, values.T, strict=True):
        latest = ordinals[~np.isnan(prices)].max(initial=0)
        rows = np.flatnonzero((ordinals == latest) & ~np.isnan(prices)).tolist()
        quotes = [_Quote(float(prices[row]), days[row], row) for row in rows]
        newest |= _newest(table, [name] * len(days), quotes)
    notes.append("It is a price history with a column for each asset, and each asset's newest price counts.")
    return newest


def _wide_columns(table: Table, notes: list[str]) -> tuple[dict[str, int], bool]:
    """Each asset's column of prices, and whether headings such as Close say that they are prices."""
    fields = _fields_by_asset(table)
    chosen, taken = {}, set[str]()
    for asset, headings in fields.items():
        plain = [column for column, heading in headings.items() if not heading]
        if len(plain) > 1:
            raise DataError(f"asset {quoted(asset)} heads {len(plain)} columns. Keep one.")
        best = _price_column(list(headings.values()))
        if not plain and best is None:
            raise DataError(f"none of {quoted_list(list(headings.values()))} is known as a price. {_LAYOUT}")
        chosen[asset] = plain[0] if plain else list(headings)[best or 0]
        taken.add(headings[chosen[asset]])
    notes += [_on_adjusted(heading) for heading in sorted(taken) if heading_words(heading) in _ADJUSTED]
    notes += [_on_adjusted(name) for name in chosen if heading_words(name).endswith(_ADJUSTED)][:1]
    return chosen, "" not in taken


def _fields_by_asset(table: Table) -> dict[str, dict[int, str]]:
    """Each asset's columns, with headings such as Close. A column that has only the asset's name has ""."""
    block = table.block
    sample = Sample(block.sheet, table.rows, AS_MONEY)
    columns = [c for c in range(len(table.header)) if c != block.date_column and _has_prices(table, c)]
    # Row numbers have no heading.
    columns = [c for c in columns if c > block.date_column or table.header[c]]
    is_long = find_column(table.header, ASSET) not in (None, block.date_column) and _dates_repeat(table)
    if block.header is None or not columns or is_long:
        raise DataError(f"no row has the headings of assets and prices. {_LAYOUT}")
    head = []
    for index in block.head:
        row = table.header if index == block.header else block.sheet.rows[index]
        cells = [asset_name(cell_at(row, column)) for column in columns]
        head.append(HeadRow(heading_words(cell_at(row, block.date_column)), cells, index == block.header))
        if head[-1].label in HEADINGS["currency"] or _are_currencies(cells):
            _check_currencies(cells, block.sheet.place(index))
    headings = Header(head, columns, sample, AS_MONEY).headings([table.header[c] for c in columns])
    fields: dict[str, dict[int, str]] = {}
    for column, (asset, field) in zip(columns, headings, strict=True):
        words = heading_words(asset)
        if not asset or (len(words) > 4 and words in (*FIELDS, *_PRICE, "value")):
            raise DataError(
                f"{block.sheet.place(block.header)}: column {column + 1} names no asset. {_LAYOUT}"
            )
        fields.setdefault(asset, {})[column] = field
    return fields


def _dates_repeat(table: Table) -> bool:
    return len(set(table.column(table.block.date_column))) < len(table.rows)


def _has_prices(table: Table, column: int) -> bool:
    return any(looks_like_number(cell) for cell in table.column(column) if not is_missing(cell))


def _are_currencies(cells: Sequence[str]) -> bool:
    return all(cell.lower() in WORDS["currency"] or cell in _HUNDREDTHS for cell in cells)


def _check_currencies(cells: Sequence[str], where: str) -> None:
    check_one_currency(cells, "prices", where)
    if hundredths := _HUNDREDTHS.intersection(filled(cells)):
        raise DataError(
            f"{where}: prices in {hundredths.pop()} are in hundredths, such as pence. Divide them by 100, so "
            "that they are in the currency of the cash."
        )


def _check_prices(table: Table, numbers: Numbers) -> None:
    """A price may be negative by mistake, but many are returns."""
    check_one_currency(numbers.currencies, "prices", f"from {table.place(0)} on")
    known = numbers.values[~np.isnan(numbers.values) & ~np.isin(numbers.values, CODES["missing_numbers"])]
    n_negative = int((known < 0).sum())
    if numbers.percent_signs.any() or n_negative > max(1, len(known) / 10):
        sign = "percent signs" if numbers.percent_signs.any() else f"{n_negative:,} negative numbers"
        raise DataError(
            f"from {table.place(0)} on it has {sign}, so it seems to hold returns. Give each asset's price."
        )


def _refuse_returns(values: Floats) -> None:
    """For numbers, dates × assets, that no heading calls prices. Returns are small, or jump from row to row."""
    positive = np.where(values > 0, values, np.nan)
    moves = np.abs(np.diff(np.log(positive), axis=0))
    moves = moves[~np.isnan(moves)]
    has_losses = ((values < 0) & ~np.isin(values, CODES["missing_numbers"])).any()
    if (
        not (positive > 2).any()
        or (len(moves) and np.median(moves) > 0.25)
        or (has_losses and len(moves) < 6)
    ):
        raise DataError(f"its numbers look like returns, and no heading says that they are prices. {_LAYOUT}")

"""Which row heads a file of holdings, which columns have its assets and positions, and what a heading says of them."""

import re
from typing import NamedTuple

import numpy as np

from erse_engine.config.read_options import HoldingsAs, ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.advice import OptionNeeded
from erse_engine.sources.reader.cells.column_samples import Sample, sample_of
from erse_engine.sources.reader.cells.headings import ASSET, HEADINGS, PRICE, WORDS, find_column
from erse_engine.sources.reader.cells.numbers import Floats, is_missing, looks_like_number
from erse_engine.sources.reader.cells.sheet import (
    HEADER_WITHIN,
    Row,
    Sheet,
    cell_at,
    filled,
    heading_words,
    quoted,
    quoted_list,
)

_WEIGHT = (*HEADINGS["weight"], *HEADINGS["other_weight"])
_MONEY, _AMOUNT = (*HEADINGS["money"], *HEADINGS["other_money"]), HEADINGS["amount"]
_CURRENCY = "|".join(WORDS["currency"])
_BESIDE_A_HEADING = re.compile(
    rf"^(?:{_CURRENCY}|local) | (?:[ie]n )?(?:{_CURRENCY}|local)(?: currency| ccy)?$"
)
_GIVE_VALUES = "numbers of shares are not money. Give each position's value or weight."


class Columns(NamedTuple):
    """`header` is the index of its row, if there is one."""

    header: int | None
    asset: int
    value: int


def find_columns(sheet: Sheet, given: HoldingsAs | None) -> Columns:
    columns = _by_headings(sheet, given) or _by_shape(sheet)
    if columns.header is not None:
        _refuse_quantities(sheet.rows[columns.header], columns.value, _below(sheet, columns.header), given)
    return columns


def is_position(row: Row) -> bool:
    cells = filled(row)
    return len(cells) > 1 and any(map(looks_like_number, cells))


def has_word(heading: str, kind: str) -> bool:
    """Also in brackets."""
    return not set(WORDS[kind]).isdisjoint(re.findall(r"[^\W_]+", heading.casefold()))


def names_a_currency(heading: str) -> bool:
    return has_word(heading, "currency") or re.search(r"[$€£¥₹₩]", heading) is not None


def headed_as(heading: str) -> HoldingsAs | None:
    words = _words(heading)
    if "%" in heading or {"pct", "percent"} & set(words.split()):
        return "percent"
    return "weights" if words in _WEIGHT else "amounts" if words in _MONEY + _AMOUNT else None


def money_column(header: Row) -> int | None:
    return find_column(list(map(_words, header)), _MONEY + _AMOUNT)


def _words(heading: str) -> str:
    """'Market Value USD' and 'Market value in SEK' as 'market value'."""
    return _BESIDE_A_HEADING.sub("", heading_words(heading))


def _below(sheet: Sheet, header: int) -> Sample:
    return sample_of(sheet, np.arange(header + 1, len(sheet.rows)), ReadOptions())


def _by_headings(sheet: Sheet, given: HoldingsAs | None) -> Columns | None:
    for index, row in enumerate(sheet.rows[:HEADER_WITHIN]):
        asset = find_column(row, ASSET)
        if asset is not None and (value := _weight_or_money(row, given)) is not None:
            return Columns(index, asset, _of_its_kind(row, value, _below(sheet, index)))
    return None


def _weight_or_money(header: Row, given: HoldingsAs | None) -> int | None:
    """vocabulary.toml gives the order."""
    weight, money = find_column(header, _WEIGHT), money_column(header)
    if weight is None or money is None:
        return money if weight is None else weight
    gives_way = (
        given is None
        and heading_words(header[weight]) in HEADINGS["other_weight"]
        and heading_words(header[money]) in (*HEADINGS["money"], *_AMOUNT)
        and not _may_count_shares(header, money)
    )
    return money if given == "amounts" or gives_way else weight


def _of_its_kind(header: Row, first: int, numbers: Sample) -> int:
    """Of columns that differ only in a currency or in brackets, the one whose positions can be added up."""
    alike = [
        column
        for column, heading in enumerate(header)
        if _words(heading) == _words(header[first])
        and (headed_as(heading) == "amounts") == (headed_as(header[first]) == "amounts")
    ]
    alike = [
        column for column in alike if not re.search(r"\blocal\b", header[column], re.IGNORECASE)
    ] or alike
    named = [column for column in alike if names_a_currency(header[column])]
    if len(alike) == 1:
        return alike[0]
    if len(named) == 1:
        has_currencies = bool(currency_columns(header))
        if has_currencies or not all(_in_proportion(numbers(c), numbers(named[0])) for c in alike):
            return named[0]
    is_only_one_so_headed = [heading_words(header[c]) for c in alike].count(
        heading_words(header[alike[0]])
    ) == 1
    are_equal = all(np.array_equal(numbers(c), numbers(alike[0]), equal_nan=True) for c in alike)
    if are_equal or (is_only_one_so_headed and alike[0] not in named):
        return alike[0]
    raise DataError(
        f"it has the columns {quoted_list([header[c] for c in alike])}, and it is unclear which counts. Keep one."
    )


def currency_columns(header: Row) -> list[int]:
    """Those that say which currency a row is in."""
    return [
        column
        for column, heading in enumerate(header)
        if set(heading_words(heading).split()) & set(HEADINGS["currency"]) and headed_as(heading) is None
    ]


def _in_proportion(one: Floats, other: Floats) -> bool:
    both = ~np.isnan(one + other)
    one, other = one[both], other[both]
    return bool(np.allclose(one * np.abs(other).sum(), other * np.abs(one).sum(), rtol=0.005))


def _by_shape(sheet: Sheet) -> Columns:
    """Without known headings, only a table of two columns is clear."""
    first = next(index for index, row in enumerate(sheet.rows) if is_position(row))
    row = sheet.rows[first]
    columns = [column for column, cell in enumerate(row) if cell.strip()]
    if len(columns) != 2:
        raise DataError(
            f"{sheet.place(first)} has {len(columns)} cells, and no header says which to read. "
            "Head two columns 'asset' and 'weight' or 'value', and quote numbers that have commas. Numbers of "
            "shares will not do."
        )
    asset, value = columns if looks_like_number(row[columns[1]]) else reversed(columns)
    if heading_words(row[asset]) in ("asset", "ticker", "symbol", "name"):
        return Columns(first, asset, value)
    above = next((index for index in reversed(range(first)) if filled(sheet.rows[index])), None)
    heading = "" if above is None else cell_at(sheet.rows[above], value)
    # 'AAPL, n/a' and 'AAPL, 1O' are damaged positions, and must not pass for a header.
    is_header = not is_missing(heading) and not re.match(r"#|\W*\d", heading)
    # pandas heads an unnamed Series so.
    is_header |= heading == "0" and above is not None and not cell_at(sheet.rows[above], asset)
    return Columns(above if is_header else None, asset, value)


def _is_price(heading: str) -> bool:
    return "price" in heading_words(heading).split() or _words(heading) in (*PRICE, "ltp")


def _counts(heading: str) -> bool:
    """As 'Shares held' does, and 'Value of shares' does not."""
    is_clear = headed_as(heading) in ("weights", "percent") or _words(heading) in _MONEY
    is_value = re.search(r"\bvalue (?:of|in) |\b(?:shares|units) value$", heading_words(heading)) is not None
    return not is_clear and not is_value and has_word(heading, "quantity")


def _may_count_shares(header: Row, column: int) -> bool:
    """An amount beside a price, unless it has a currency or another column counts the shares."""
    has_quantity = any(_counts(cell) and not _is_price(cell) for cell in header)
    is_amount = _words(header[column]) in _AMOUNT and not names_a_currency(header[column])
    return is_amount and any(map(_is_price, header)) and not has_quantity


def _refuse_quantities(header: Row, value: int, numbers: Sample, given: HoldingsAs | None) -> None:
    heading = cell_at(header, value)
    if given in ("weights", "percent"):
        return
    if _counts(heading):
        raise DataError(f"column {quoted(heading)} holds no weights or amounts: {_GIVE_VALUES}")
    if _words(heading) not in _AMOUNT:
        return
    if (product := _times_its_price(header, value, numbers)) is not None:
        raise DataError(
            f"column {quoted(heading)} holds numbers of shares, since it gives column {product + 1} when multiplied by "
            "the price. Head the positions' values, in one currency, 'market value'."
        )
    if given is None and _may_count_shares(header, value):
        raise OptionNeeded(
            f"beside a price, column {quoted(heading)} may be numbers of shares.",
            "If so, add a column 'market value'. Only if it is money already, set --holdings-as to amounts.",
            "If so, add a column 'market value'. If it is money already, give it that heading.",
        )


def _times_its_price(header: Row, quantity: int, numbers: Sample) -> int | None:
    """A column that has the quantity times a price in some row where that price is not 1."""
    for price in (column for column, heading in enumerate(header) if _is_price(heading)):
        worth = np.where(np.abs(numbers(price) - 1) > 0.1, numbers(quantity) * numbers(price), np.nan)
        for column in sorted(set(range(len(header))) - {quantity, price}):
            if (np.isclose(numbers(column), worth, rtol=0.001) & (worth != 0)).any():
                return column
    return None

"""Which row heads a file of holdings, which columns have its assets and positions, and what a heading says of them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from erse_engine.config.read_options import HoldingsAs, ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources import size_limits
from erse_engine.sources.reader.advice import MayBeShares, OptionNeeded
from erse_engine.sources.reader.cells.column_samples import Sample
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
_ANY_MONEY = (*_MONEY, *HEADINGS["further_money"], *_AMOUNT)
_CURRENCY = "|".join(WORDS["currency"])
_BESIDE_A_HEADING = re.compile(rf"^(?:{_CURRENCY}) | (?:[ie]n )?(?:{_CURRENCY})(?: currency| ccy)?$")
_LOCAL = re.compile(r"\blocal\b", re.IGNORECASE)


class Columns(NamedTuple):
    """`header` is the index of its row, if there is one.

    With `counts_shares`, the `value` is a number of shares, and `money` the market value beside it.
    """

    header: int | None
    asset: int
    value: int
    counts_shares: bool = False
    money: int | None = None


def find_columns(sheet: Sheet, given: HoldingsAs | None, *, priced: bool) -> Columns:
    if priced and given in (None, "shares") and (shares := _share_columns(sheet, given)):
        return shares
    columns = _by_headings(sheet, given) or _by_shape(sheet)
    if columns.header is not None:
        _refuse_quantities(sheet.rows[columns.header], columns.value, _below(sheet, columns.header), given)
    return columns


def is_position(row: Row) -> bool:
    cells = filled(row)
    return len(cells) > 1 and any(map(looks_like_number, cells))


def all_words(heading: str) -> list[str]:
    """Also those in brackets."""
    return re.findall(r"[^\W_]+", heading.casefold())


def has_word(heading: str, kind: str) -> bool:
    """Also in brackets."""
    return not set(WORDS[kind]).isdisjoint(all_words(heading))


def names_a_currency(heading: str) -> bool:
    return has_word(heading, "currency") or re.search(r"[$€£¥₹₩]", heading) is not None


def headed_as(heading: str) -> HoldingsAs | None:
    words = without_currency(heading)
    if "%" in heading or {"pct", "percent"} & set(words.split()):
        return "percent"
    return "weights" if words in _WEIGHT else "amounts" if words in _ANY_MONEY else None


def money_column(header: Row) -> int | None:
    """A heading such as 'Market Value USD' counts after the plain ones, but before an amount that may count shares."""
    plain = find_column(header, _MONEY + _AMOUNT)
    if plain is not None and not (heading_words(header[plain]) in _AMOUNT and any(map(is_price, header))):
        return plain
    return find_column(list(map(without_currency, header)), _ANY_MONEY)


def without_currency(heading: str) -> str:
    """'Market Value USD' and 'Market value in SEK' as 'market value'."""
    return _BESIDE_A_HEADING.sub("", heading_words(heading))


def _below(sheet: Sheet, header: int) -> Sample:
    return Sample(sheet, np.arange(header + 1, len(sheet.rows)), ReadOptions(), size_limits.MAX_ASSETS)


def _share_columns(sheet: Sheet, given: HoldingsAs | None) -> Columns | None:
    """None if no heading says shares, and neither did the user."""
    for index, row in enumerate(sheet.rows[:HEADER_WITHIN]):
        asset = find_column(row, ASSET)
        if asset is not None and (shares := _shares_column(sheet, index, asset, given)) is not None:
            others = ["" if column == shares else cell for column, cell in enumerate(row)]
            if (money := money_column(others)) is not None:
                money = _that_adds_up(others, _alike(others, money, "amounts"), _below(sheet, index))
            return Columns(index, asset, shares, True, money)
    columns = _by_headings(sheet, None) or _by_shape(sheet)
    heading = "" if columns.header is None else cell_at(sheet.rows[columns.header], columns.value)
    if not _says_shares(heading) and given is None:
        return None
    if (headed_as(heading) or _counts(heading) or is_price(heading)) and not _says_shares(heading):
        raise OptionNeeded(
            f"column {quoted(heading)} is not headed as numbers of shares, and no other column is.",
            "Give those under the heading 'shares' or, for weights or money, leave out --holdings-as.",
            "Give those under the heading 'shares'.",
        )
    return columns._replace(counts_shares=True)


def _says_shares(heading: str) -> bool:
    """As 'Shares held' does, and neither 'Shares outstanding' nor 'Quantity (lots)'."""
    is_plain = set(all_words(heading)) <= {*WORDS["shares"], *WORDS["beside_shares"]}
    return is_plain and has_word(heading, "shares") and "%" not in heading and not names_a_currency(heading)


def _shares_column(sheet: Sheet, index: int, asset: int, given: HoldingsAs | None) -> int | None:
    header, numbers = sheet.rows[index], _below(sheet, index)
    columns = [column for column, heading in enumerate(header) if _says_shares(heading)]
    if given and not columns:
        unclear = {*WORDS["position"], "amount", "amounts", "balance", "size", "nominal"}
        columns = [c for c, heading in enumerate(header) if c != asset and heading.strip().lower() in unclear]
    # 'Units' may also say what is counted.
    columns = [column for column in columns if numbers.has_numbers(column)] or columns
    if any(not np.array_equal(numbers(c), numbers(columns[0]), equal_nan=True) for c in columns[1:]):
        raise DataError(
            f"it has the columns {quoted_list([header[c] for c in columns])}, and it is unclear which has the "
            "numbers of shares. Keep one."
        )
    return next(iter(columns), None)


def _by_headings(sheet: Sheet, given: HoldingsAs | None) -> Columns | None:
    for index, row in enumerate(sheet.rows[:HEADER_WITHIN]):
        asset = find_column(row, ASSET)
        if asset is not None and (value := _weight_or_money(sheet, index, given)) is not None:
            return Columns(index, asset, _that_adds_up(row, _alike(row, value, given), _below(sheet, index)))
    return None


def _weight_or_money(sheet: Sheet, index: int, given: HoldingsAs | None) -> int | None:
    """vocabulary.toml gives the order. Amounts are exact, where weights may be rounded."""
    header = sheet.rows[index]
    weight, money = find_column(header, _WEIGHT), money_column(header)
    if weight is None or money is None or given == "amounts":
        return weight if money is None else money
    numbers = _below(sheet, index)
    gives_way = (
        given is None
        and heading_words(header[weight]) in HEADINGS["other_weight"]
        and heading_words(header[money]) in (*HEADINGS["money"], *_AMOUNT)
        and not mixed_currencies(header, sheet.rows[index + 1 :])
        and _are_weights_of(numbers(money), numbers(weight))
    )
    return money if gives_way else weight


def _alike(header: Row, first: int, given: HoldingsAs | None) -> list[int]:
    """The columns of the wanted kind whose headings differ from the `first` only in a currency or in brackets."""
    alike = [
        column
        for column, heading in enumerate(header)
        if without_currency(heading) == without_currency(header[first])
    ]
    wants_amounts = (given or headed_as(header[first])) == "amounts"
    alike = [column for column in alike if (headed_as(header[column]) == "amounts") == wants_amounts] or alike
    if converted := [column for column in alike if not _LOCAL.search(header[column])]:
        return converted
    if any(map(names_a_currency, header)) and not names_a_currency(header[first]):
        raise DataError(
            f"column {quoted(header[first])} may be in several currencies. Head the converted values 'market value'."
        )
    return alike


def _that_adds_up(header: Row, alike: list[int], numbers: Sample) -> int:
    """Of a value in each asset's currency and one in the account's, the latter."""
    first = alike[0]
    if all(np.array_equal(numbers(column), numbers(first), equal_nan=True) for column in alike[1:]):
        return first
    in_one = [column for column in alike if _adds_only_a_currency(header[column])]
    if len(in_one) == 1 and not all(_in_proportion(numbers(c), numbers(in_one[0])) for c in alike):
        return in_one[0]
    twins = [column for column in alike if heading_words(header[column]) == heading_words(header[first])]
    named = [column for column in twins if column in in_one]
    if len(named) == 1 and len(twins) > 1 and currency_columns(header):
        return named[0]
    if not named and (len(twins) == 1 or "(" not in header[first]):
        return first
    raise DataError(
        f"it has the columns {quoted_list([header[c] for c in alike])}, and it is unclear which counts. Keep one."
    )


def _adds_only_a_currency(heading: str) -> bool:
    """As 'Value (USD)' does, and 'Value (Change $)' does not."""
    added = set(all_words(heading)) - set(without_currency(heading).split())
    return names_a_currency(heading) and added <= {*WORDS["currency"], "in", "en", "currency", "ccy"}


def currency_columns(header: Row) -> list[int]:
    """Those that say which currency a row is in."""
    return [
        column
        for column, heading in enumerate(header)
        if set(heading_words(heading).split()) & set(HEADINGS["currency"]) and headed_as(heading) is None
    ]


def mixed_currencies(header: Row, rows: Sequence[Row]) -> list[str]:
    """Those of the `rows`, unless some column gives them all one."""
    found = [list(dict.fromkeys(filled([cell_at(row, c) for row in rows]))) for c in currency_columns(header)]
    return found[0] if found and all(len(currencies) > 1 for currencies in found) else []


def _are_weights_of(amounts: Floats, weights: Floats) -> bool:
    """But for rounding. Weights that leave room for cash are not. A row of totals doubles both sums."""
    if (np.isnan(amounts) != np.isnan(weights)).any() or not np.nansum(amounts):
        return False
    amounts, weights = amounts[~np.isnan(amounts)], weights[~np.isnan(weights)]
    rounded_to = next((10.0**-n for n in range(6) if np.allclose(weights, weights.round(n), rtol=0)), 1e-6)
    total, n_rows = weights.sum(), len(weights)
    is_whole = np.isclose(
        total, [1, 2, 100, 200], rtol=0.001, atol=min(rounded_to * n_rows**0.5, total / 50)
    ).any()
    apart = np.abs(amounts / amounts.sum() * total - weights).sum()
    return bool(is_whole and apart <= total / 50 + n_rows * min(rounded_to, total / 100) / 2)


def _in_proportion(one: Floats, other: Floats) -> bool:
    """Whether one rate converts each row that both have, to within a unit of either."""
    both = np.abs(one * other) > 0
    one, other = one[both], other[both]
    if not both.any():
        return False
    rate = np.abs(one).sum() / np.abs(other).sum()
    return bool(np.allclose(one, rate * other, rtol=0.002, atol=min(1 + rate, 0.001 * np.abs(one).max())))


def _by_shape(sheet: Sheet) -> Columns:
    """Without known headings, only a table of two columns is clear."""
    first = next(index for index, row in enumerate(sheet.rows) if is_position(row))
    row = sheet.rows[first]
    columns = [column for column, cell in enumerate(row) if cell.strip()]
    if len(columns) != 2:
        raise _not_for_shares(
            f"{sheet.place(first)} has {len(columns)} cells, and no header says which to read.",
            "Head two columns 'asset' and 'weight' or 'value', and quote numbers that have commas.",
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


def may_be_shares(heading: str) -> bool:
    """Whether a heading leaves open if its numbers are money, as 'Position' does, or none at all."""
    return not (headed_as(heading) == "amounts" or has_word(heading, "money") or names_a_currency(heading))


def is_price(heading: str) -> bool:
    return "price" in heading_words(heading).split() or without_currency(heading) in (*PRICE, "ltp")


def _counts(heading: str) -> bool:
    """As 'Shares held' does, and 'Value of shares' does not."""
    is_clear = headed_as(heading) in ("weights", "percent") or without_currency(heading) in _MONEY
    is_value = re.search(r"\bvalue (?:of|in) |\b(?:shares|units) value$", heading_words(heading)) is not None
    return not is_clear and not is_value and has_word(heading, "quantity")


def _not_for_shares(cause: str, remedy: str) -> MayBeShares:
    return MayBeShares(cause, remedy, remedy)


def _refuse_quantities(header: Row, value: int, numbers: Sample, given: HoldingsAs | None) -> None:
    heading = cell_at(header, value)
    if given in ("weights", "percent"):
        return
    if _counts(heading):
        raise _not_for_shares(
            f"column {quoted(heading)} holds no weights or amounts: numbers of shares are not money.",
            "Give each position's value or weight.",
        )
    if without_currency(heading) not in _AMOUNT or names_a_currency(heading):
        return
    if (product := _times_its_price(header, value, numbers)) is not None:
        raise _not_for_shares(
            f"column {quoted(heading)} holds numbers of shares, since it gives column {product + 1} when multiplied by "
            "the price.",
            "Head the positions' values, in one currency, 'market value'.",
        )
    has_quantity = any(_counts(cell) and not is_price(cell) for cell in header)
    if given is None and any(map(is_price, header)) and not has_quantity:
        raise MayBeShares(
            f"beside a price, column {quoted(heading)} may be numbers of shares.",
            "If so, add a column 'market value'. Only if it is money already, set --holdings-as to amounts.",
            "If so, add a column 'market value'. If it is money already, give it that heading.",
        )


def _times_its_price(header: Row, quantity: int, numbers: Sample) -> int | None:
    """A column that is the quantity times a price. That may have any heading but a factor's, such as Beta."""
    others = [column for column in range(len(header)) if column != quantity and numbers.has_numbers(column)]
    for price in (column for column in others if not has_word(header[column], "factor")):
        worth = numbers(quantity) * numbers(price)
        if _in_proportion(worth, numbers(quantity)):
            continue
        for column in (column for column in others if column != price):
            are_equal = np.isclose(numbers(column), worth, rtol=0.001) & (numbers(price) > 1) & (worth != 0)
            # In another unit, as with prices in pence.
            is_scaled = is_price(header[price]) and _in_proportion(numbers(column), worth)
            if is_scaled or are_equal.sum() >= max(2, np.count_nonzero(np.abs(worth) > 0) / 2):
                return column
    return None

"""Whether columns hold one asset's fields, such as its close and its volume, or are assets of their own.

A heading alone seldom tells, since LOW, NAV and VO are tickers too. So the numbers must bear the headings out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from erse_engine.sources.reader.cells.column_samples import Sample
from erse_engine.sources.reader.cells.headings import HEADINGS, HIGH_AND_LOW, PRICE
from erse_engine.sources.reader.cells.numbers import Floats
from erse_engine.sources.reader.cells.sheet import heading_words

_FEWEST_ROWS = 3
# Bars are at most this many usual moves of the close apart.
_WIDEST_BARS = 12
_NO_ASSETS_NAME = {*HEADINGS["adjusted_price"], *HEADINGS["volume"]} - {*HEADINGS["also_a_name"]}
_PRICE_LIKE = {*PRICE, *HEADINGS["other_price"]}


@dataclass(frozen=True)
class Fields:
    """Columns that may be one asset's. `columns` has each by the words of its heading, such as 'adj close'."""

    columns: Mapping[str, int]
    sample: Sample

    @classmethod
    def of(cls, headings: Mapping[int, str], sample: Sample) -> "Fields":
        return cls(
            {heading_words(heading): column for column, heading in sorted(headings.items(), reverse=True)},
            sample,
        )

    @property
    def price(self) -> int | None:
        return next((self.columns[words] for words in PRICE if words in self.columns), None)

    def are_one_assets(self) -> bool:
        """By a heading that no asset would have, such as Adj Close, or else by the numbers."""
        if self._are_bars():
            return True
        if self.price is None or len(self.columns) < 2:
            return False
        if not _NO_ASSETS_NAME.isdisjoint(self.columns) or {"open", "close"} <= self.columns.keys():
            return True
        price = self.sample(self.price)
        others = ((words, column) for words, column in self.columns.items() if column != self.price)
        return _is_positive(price) and any(
            _belongs(words, self.sample(column), price) for words, column in others
        )

    def total_return_indexes(self) -> list[int]:
        """A column of total returns that follows the price is an index, with the dividends that a close lacks."""
        named = [self.columns[words] for words in HEADINGS["total_return_index"] if words in self.columns]
        price = self.price
        return [] if price is None else [c for c in named if _follows(self.sample(c), self.sample(price))]

    def _are_bars(self) -> bool:
        pairs = [
            (self.columns[h], self.columns[lo]) for h, lo in HIGH_AND_LOW if {h, lo} <= self.columns.keys()
        ]
        return any(
            encloses(self.sample(low), self.sample(column), self.sample(high))
            for high, low in pairs
            for words, column in self.columns.items()
            if words in _PRICE_LIKE and column not in (high, low)
        )


def encloses(low: Floats, price: Floats, high: Floats) -> bool:
    """Whether `low` and `high` lie close around the `price` in nearly every row."""
    low, price, high = _positive_rows(low, price, high)
    if len(price) < _FEWEST_ROWS:
        return False
    is_narrow = np.median(np.log(high / low)) <= _WIDEST_BARS * _usual(_moves(price))
    return bool(is_narrow and ((low <= price) & (price <= high)).mean() > 0.95)


def is_volume(values: Floats, prices: Sequence[Floats]) -> bool:
    """Whether the `values` count things, or jump about as none of the `prices` beside them does."""
    known = values[~np.isnan(values)]
    if not (known > 0).any():
        return True
    levels = np.concatenate([price[price > 0] for price in prices] or [np.zeros(0)])
    if (known % 1 == 0).all() and ((levels % 1 != 0).any() or known.mean() > 10 * _usual(levels)):
        return True
    usual_moves = [_usual(_moves(price[price > 0])) for price in prices]
    return _usual(_moves(known[known > 0])) > max(0.1, 3 * max(usual_moves, default=0))


def _belongs(words: str, values: Floats, price: Floats) -> bool:
    """Whether the `values` are what a field with this heading would be beside the `price`."""
    if words in HEADINGS["volume"]:
        return is_volume(values, [price])
    if words in HEADINGS["change_or_event"]:
        return not _is_positive(values) or _are_scattered(values)
    return words in _PRICE_LIKE and _follows(values, price)


def _follows(values: Floats, price: Floats) -> bool:
    """Whether both make the same moves, but for a steady yield and rare jumps, as at a dividend or a split."""
    if not _is_positive(values):
        return False
    own, other = map(_moves, _positive_rows(values, price))
    if len(own) < _FEWEST_ROWS - 1:
        return False
    return _usual(own - other - np.median(own - other)) <= 0.2 * max(_usual(own), _usual(other))


def _is_positive(values: Floats) -> bool:
    return bool((values > 0).any() and not (values <= 0).any())


def _are_scattered(values: Floats) -> bool:
    """Whether they come now and then, as dividends do and the prices of a young asset do not."""
    return _usual(np.diff(np.flatnonzero(~np.isnan(values))).astype(float)) > 1


def _positive_rows(*columns: Floats) -> Floats:
    together = np.array(columns)
    return together[:, (together > 0).all(axis=0)]


def _moves(prices: Floats) -> Floats:
    return np.diff(np.log(prices))


def _usual(values: Floats) -> float:
    return float(np.median(np.abs(values))) if len(values) else 0.0

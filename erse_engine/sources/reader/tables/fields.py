"""Whether columns hold one asset's fields, such as its close and its volume, or are assets of their own.

A heading alone seldom tells, since LOW, NAV and VO are tickers too. So the numbers must bear the headings out.
"""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from erse_engine.sources.reader.cells.column_samples import Sample
from erse_engine.sources.reader.cells.headings import HEADINGS, HIGH_AND_LOW, PRICE, is_total_return
from erse_engine.sources.reader.cells.numbers import Floats
from erse_engine.sources.reader.cells.sheet import heading_words

LONGEST_TICKER = 4
_FEWEST_ROWS = 3
_MOST_YIELD = 0.015
# Of a move, from the rounding of two prices.
_ROUNDING = 0.001
# Bars are at most this many usual moves of the close apart.
_WIDEST_BARS = 12
_NO_ASSETS_NAME = {*HEADINGS["adjusted_price"], *HEADINGS["volume"]} - {*HEADINGS["also_a_name"]}


@dataclass(frozen=True)
class Fields:
    """Columns that may be one asset's, each by the words of its heading, such as 'adj close'.

    A column that has only the asset's name goes by "". Datastream heads a price so.
    """

    columns: Mapping[str, int]
    sample: Sample

    @classmethod
    def of(cls, headings: Mapping[int, str], sample: Sample) -> "Fields":
        last_first = sorted(headings.items(), reverse=True)
        return cls({heading_words(heading): column for column, heading in last_first}, sample)

    @property
    def price(self) -> Floats | None:
        return next(
            (self.sample(self.columns[words]) for words in (*PRICE, "") if words in self.columns), None
        )

    def are_one_assets(self, *, alone: bool) -> bool:
        """By a heading that no asset would have, such as Adj Close, or else by the numbers.

        Fields are `alone` if the table has no other column, or has the same fields for each of several assets.
        """
        words = self.columns.keys()
        has_price = len(words) > 1 and not words.isdisjoint((*PRICE, ""))
        if has_price and (not _NO_ASSETS_NAME.isdisjoint(words) or {"open", "close"} <= words):
            return True
        if {"ret", "retx"} <= words or self._are_bars():
            return True
        price = self.price if has_price else None
        if price is None or not _is_positive(price):
            return False
        if alone and (self._are_plainly_headed() or self.total_return_indexes()):
            return True
        return self._fit_their_headings(price)

    def total_return_indexes(self) -> list[str]:
        """The headings of total returns that follow the price, and so are indexes with the dividends."""
        named = [words for words in self.columns if is_total_return(words) and words not in PRICE]
        price = self.price if named else None
        return [] if price is None else [w for w in named if follows(self.sample(self.columns[w]), price)]

    def _fit_their_headings(self, price: Floats) -> bool:
        volumes = [
            (words, self.sample(c)) for words, c in self.columns.items() if words in HEADINGS["volume"]
        ]
        # An empty column VO may be an asset that is not listed yet.
        if any(is_volume(v, [price]) and (words.startswith("vol") or (v > 0).any()) for words, v in volumes):
            return True
        plain_prices = self._headed((*HEADINGS["price"], ""))
        if "ri" in self.columns and any(follows(values, price) for values in plain_prices):
            return True
        # Funds are called Balanced and Balanced High, and share classes move together.
        if "" in self.columns:
            return False
        if any(_are_changes_or_events(values, price) for values in self._headed(HEADINGS["change_or_event"])):
            return True
        return self.count_following() > 1

    def count_following(self) -> int:
        """How many fields such as Bid or Market value make the same moves as the price."""
        price = self.price
        return 0 if price is None else sum(follows(v, price) for v in self._headed(HEADINGS["other_price"]))

    def _are_plainly_headed(self) -> bool:
        """Whether the price has a field such as High or Change beside it, and a heading is too long for a ticker."""
        has_more = not self.columns.keys().isdisjoint(
            (*HEADINGS["other_price"], *HEADINGS["change_or_event"], "volume", "turnover")
        )
        return has_more and max(map(len, self.columns)) > LONGEST_TICKER

    def _are_bars(self) -> bool:
        pairs = [(high, low) for high, low in HIGH_AND_LOW if {high, low} <= self.columns.keys()]
        return any(
            encloses(self.sample(self.columns[low]), values, self.sample(self.columns[high]))
            for high, low in pairs
            for values in self._headed({*PRICE, *HEADINGS["other_price"]} - {high, low})
        )

    def _headed(self, headings: Container[str]) -> list[Floats]:
        return [self.sample(column) for words, column in self.columns.items() if words in headings]


def encloses(low: Floats, price: Floats, high: Floats) -> bool:
    """Whether `low` and `high` lie close around the `price` in nearly every row."""
    low, price, high = _positive_rows(low, price, high)
    if len(price) < _FEWEST_ROWS:
        return False
    is_narrow = np.median(np.log(high / low)) <= _WIDEST_BARS * _usual(_moves(price))
    return bool(is_narrow and ((low <= price) & (price <= high)).mean() > 0.95)


def is_volume(values: Floats, prices: Sequence[Floats]) -> bool:
    """Whether the `values` count things, jump about as none of the `prices` does, or are blank or text like 1.2M."""
    known = values[~np.isnan(values)]
    if not (known > 0).any():
        return True
    levels = np.concatenate([price[price > 0] for price in prices] or [np.zeros(0)])
    if (known % 1 == 0).all() and ((levels % 1 != 0).any() or known.mean() > 10 * _usual(levels)):
        return True
    usual_moves = [_usual(_moves(price[price > 0])) for price in prices]
    return _usual(_moves(known[known > 0])) > max(0.1, 3 * max(usual_moves, default=0))


def _are_changes_or_events(values: Floats, price: Floats) -> bool:
    """Whether they fall to 0 or below, come now and then, or are as small beside the price as a month's dividend."""
    rows = np.flatnonzero(~np.isnan(values))
    are_small = len(rows) > 0 and (values[rows] < _MOST_YIELD * price[rows]).all()
    return bool((values <= 0).any() or _usual(np.diff(rows).astype(float)) > 1 or are_small)


def follows(values: Floats, price: Floats) -> bool:
    """Whether both make the same moves, but for dividends and rare jumps, as at a split."""
    if not _is_positive(values):
        return False
    own, other = map(_moves, _positive_rows(values, price))
    if len(own) < _FEWEST_ROWS:
        return bool(np.array_equal(values > 0, price > 0))
    gain = (own - other) * np.sign(np.sum(own - other))
    only_gains = len(gain) > _FEWEST_ROWS and (gain > -_ROUNDING).all()
    return bool(only_gains) or _usual(gain - np.median(gain)) <= 0.2 * max(_usual(own), _usual(other))


def _is_positive(values: Floats) -> bool:
    return bool((values > 0).any() and not (values <= 0).any())


def _positive_rows(*columns: Floats) -> Floats:
    together = np.array(columns)
    return together[:, (together > 0).all(axis=0)]


def _moves(prices: Floats) -> Floats:
    return np.diff(np.log(prices))


def _usual(values: Floats) -> float:
    return float(np.median(np.abs(values))) if len(values) else 0.0

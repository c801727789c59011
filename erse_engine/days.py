"""Daily returns, and the spells in which the mathematics takes them: ten a month, of two or three weekdays each."""

from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from erse_engine.arrays import Indices, Matrix

SPELLS = 10
# The months of spells that an estimate or a forecast reads.
LOOKBACK = 240
# Of a spell, the next one keeps this share. That reaches over time zones, holidays and stale prices.
PERSISTENCE = 0.8
# Days are unlike their month if their sum is further from it than this share of a usual month's return, and
# than this share of their own moves, which in a wild month compounding explains.
UNLIKE, SCALE_MONTHS, COMPOUNDING = 0.5, 12, 0.3
# A price is fresh if it moved in more than this share of the spells in which any did.
FRESH_SHARE = 0.55
ASSETS_AT_ONCE = 16
# A spike is a day's move of at least this size, and this many times the usual, of which the next day leaves this share.
SPIKE, SPIKE_TIMES, SPIKE_LEFT = 0.1, 10, 0.25

# Months × SPELLS × assets: sums of daily returns. An asset's month is NaN as a whole if it tells nothing.
Spells: TypeAlias = NDArray[np.float64]
Dates: TypeAlias = NDArray[np.datetime64]

_LAGS = SPELLS + np.arange(SPELLS)[:, None] - np.arange(2 * SPELLS)
_SMOOTHING = np.where((_LAGS >= 0) & (_LAGS <= SPELLS), PERSISTENCE**_LAGS, 0.0)
_SMOOTHING /= np.linalg.norm(_SMOOTHING[0])


@dataclass(frozen=True, eq=False)
class CheckedDays:
    """Of the months × assets that could be `compared`, the days of some were `unlike` the month's return."""

    spells: Spells
    unlike: NDArray[np.bool_]
    compared: NDArray[np.bool_]

    def other_series(self) -> Indices:
        """The assets whose days are another's, or in another unit."""
        count = self.unlike.sum(axis=0)
        return np.flatnonzero((count > 3) & (3 * count > self.compared.sum(axis=0)))

    def faulty_months(self) -> Indices:
        """Those in which the days of many assets are unlike. A few are so in any release of the library."""
        return np.flatnonzero(4 * self.unlike.sum(axis=1) > self.compared.sum(axis=1))


@dataclass(frozen=True, eq=False)
class Days:
    """`returns` is days × assets, with NaN where an asset has none. `dates` are distinct days, oldest first."""

    dates: Dates
    returns: Matrix

    def between(self, first_month: date, last_month: date) -> "Days":
        rows = _rows(self.dates, np.datetime64(first_month, "M"), np.datetime64(last_month, "M"))
        return Days(self.dates[rows], self.returns[rows])

    def spells(self, first_month: date, monthly: Matrix) -> Spells:
        return self.checked(first_month, monthly).spells

    def checked(self, first_month: date, monthly: Matrix) -> "CheckedDays":
        """For the months and the assets of the `monthly` returns.

        An asset's month has no spells if its days do not add up to its return, or if its price seldom moved. Nor has a
        month in which that is so for most assets.
        """
        spells, has_return = self._sums(first_month, monthly), ~np.isnan(monthly)
        moved, unlike = spells != 0, _are_unlike(spells, monthly)
        is_fresh = (
            np.einsum("msi->mi", moved.view(np.uint8)) > FRESH_SHARE * moved.any(axis=2).sum(axis=1)[:, None]
        )
        usable = is_fresh & has_return & ~unlike
        usable &= 2 * usable.sum(axis=1, keepdims=True) >= (np.abs(monthly) > 0).sum(axis=1, keepdims=True)
        spells.transpose(0, 2, 1)[~usable] = np.nan
        compared = has_return & np.isin(np.arange(len(monthly)), self._months(first_month))[:, None]
        return CheckedDays(spells, unlike & compared, compared)

    def spikes(self) -> Indices:
        """The day and the asset of each move that looks like one wrong price, beside its others and that day's."""
        moves = np.log1p(np.maximum(np.nan_to_num(self.returns), -0.999))
        sizes = np.abs(moves)
        usual = np.maximum(np.quantile(sizes, 0.6, axis=0), np.median(sizes, axis=1, keepdims=True))
        is_large = sizes > np.maximum(SPIKE, SPIKE_TIMES * usual)
        return np.argwhere(is_large[:-1] & (np.abs(moves[:-1] + moves[1:]) < SPIKE_LEFT * sizes[:-1]))

    def monthly_sums(self, first_month: date, monthly: Matrix) -> Matrix:
        """NaN for a month without any move."""
        sums = self._sums(first_month, monthly).sum(axis=1)
        return np.where(sums == 0, np.nan, sums)

    def _months(self, first_month: date) -> NDArray[np.int_]:
        months: NDArray[np.int_] = (
            self.dates.astype("datetime64[M]") - np.datetime64(first_month, "M")
        ).astype(int)
        return months

    def _sums(self, first_month: date, monthly: Matrix) -> Spells:
        months = self._months(first_month)
        start, stop = np.searchsorted(months, [0, len(monthly)])
        places = months[start:stop] * SPELLS + _spell_of(self.dates[start:stop])
        return _sums_by(places, self.returns[start:stop], len(monthly) * SPELLS).reshape(
            len(monthly), SPELLS, -1
        )


def whole_months(dates: Dates, first_month: date, last_month: date) -> slice:
    """The rows of these months, but for a first month that lacks its first spell, or a last one that lacks its last."""
    if not len(dates):
        return slice(0)
    (opening, closing), (first, last) = _spell_of(dates[[0, -1]]), dates[[0, -1]].astype("datetime64[M]")
    first = max(first + int(opening > 0), np.datetime64(first_month, "M"))
    return _rows(dates, first, min(last - int(closing < SPELLS - 1), np.datetime64(last_month, "M")))


def smoothed(spells: Spells, out: Spells | None = None) -> Spells:
    """Each spell with the fading ten before it, scaled so that independent spells keep their variance. No NaN."""
    result = np.empty(spells.shape) if out is None else out
    result[0] = _SMOOTHING[:, SPELLS:] @ spells[0]
    if len(spells) > 1:
        pairs = sliding_window_view(spells.reshape(-1, spells.shape[2]), 2 * SPELLS, axis=0)[::SPELLS]
        np.matmul(_SMOOTHING, pairs.transpose(0, 2, 1), out=result[1:])
    return result


def _are_unlike(spells: Spells, monthly: Matrix) -> NDArray[np.bool_]:
    """Beside the size of the asset's returns in the year to that month, so in any unit."""
    squares, known = np.square(np.nan_to_num(monthly)).cumsum(axis=0), (~np.isnan(monthly)).cumsum(axis=0)
    squares[SCALE_MONTHS:] -= squares[:-SCALE_MONTHS].copy()
    known[SCALE_MONTHS:] -= known[:-SCALE_MONTHS].copy()
    allowed = np.maximum(
        UNLIKE**2 * squares / np.maximum(known, 1), COMPOUNDING**2 * np.einsum("msi,msi->mi", spells, spells)
    )
    unlike: NDArray[np.bool_] = np.square(np.ones(SPELLS) @ spells - monthly) > allowed
    return unlike


def _rows(dates: Dates, first_month: np.datetime64, last_month: np.datetime64) -> slice:
    return slice(*np.searchsorted(dates, np.array([first_month, last_month + 1], "datetime64[D]")))


def _spell_of(dates: Dates) -> NDArray[np.int_]:
    """By the calendar alone, so that no asset's holidays move another's spells."""
    months = dates.astype("datetime64[M]")
    first, following = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]")
    spells: NDArray[np.int_] = np.busday_count(first, dates) * SPELLS // np.busday_count(first, following)
    return np.minimum(spells, SPELLS - 1)


def _sums_by(places: NDArray[np.int_], returns: Matrix, n_places: int) -> Matrix:
    """A few assets at a time, since fresh memory of the whole size costs more than the sums."""
    starts, counts = np.searchsorted(places, np.arange(n_places)), np.bincount(places, minlength=n_places)
    # Row i has each spell's i-th day or, if it has fewer, a day of zeros beyond the last.
    turns = np.arange(counts.max())[:, None]
    days, sums = np.where(turns < counts, starts + turns, len(places)), np.empty((n_places, returns.shape[1]))
    for first in range(0, returns.shape[1], ASSETS_AT_ONCE):
        some = returns[:, first : first + ASSETS_AT_ONCE]
        padded = np.empty((len(some) + 1, some.shape[1]))
        padded[:-1], padded[-1] = some, 0
        padded[np.isnan(padded)] = 0
        sums[:, first : first + ASSETS_AT_ONCE] = padded.take(days, axis=0).sum(axis=0)
    return sums

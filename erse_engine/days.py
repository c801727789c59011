"""Daily returns, and the spells in which the mathematics takes them: ten a month, of two or three weekdays each."""

from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from erse_engine.arrays import Matrix

SPELLS = 10
# The months of spells that an estimate or a forecast reads.
LOOKBACK = 240
# Of a spell, the next one keeps this share. That reaches over time zones, holidays and stale prices.
PERSISTENCE = 0.8
ASSETS_AT_ONCE = 16

# Months × SPELLS × assets: sums of daily returns. An asset's month is NaN as a whole if it tells nothing.
Spells: TypeAlias = NDArray[np.float64]
Dates: TypeAlias = NDArray[np.datetime64]

_LAGS = SPELLS + np.arange(SPELLS)[:, None] - np.arange(2 * SPELLS)
_SMOOTHING = np.where((_LAGS >= 0) & (_LAGS <= SPELLS), PERSISTENCE**_LAGS, 0.0)
_SMOOTHING /= np.linalg.norm(_SMOOTHING[0])


@dataclass(frozen=True, eq=False)
class Days:
    """`returns` is days × assets, with NaN where an asset has none. `dates` are distinct days, oldest first."""

    dates: Dates
    returns: Matrix

    def between(self, first_month: date, last_month: date) -> "Days":
        rows = _rows(self.dates, np.datetime64(first_month, "M"), np.datetime64(last_month, "M"))
        return Days(self.dates[rows], self.returns[rows])

    def spells(self, first_month: date, monthly: Matrix) -> Spells:
        """For the months and the assets of the `monthly` returns.

        A gap in those is one here too. So is a month in which a price never moved, which would pass for safety.
        """
        n_months, n_assets = monthly.shape
        months = (self.dates.astype("datetime64[M]") - np.datetime64(first_month, "M")).astype(int)
        start, stop = np.searchsorted(months, [0, n_months])
        places = months[start:stop] * SPELLS + _spell_of(self.dates[start:stop])
        sums = _sums_by(places, self.returns[start:stop], n_months * SPELLS)
        spells = sums.reshape(n_months, SPELLS, n_assets)
        silent = np.isnan(monthly) | (np.einsum("msi,msi->mi", spells, spells) == 0)
        spells.transpose(0, 2, 1)[silent] = np.nan
        return spells


def whole_months(dates: Dates, first_month: date, last_month: date) -> slice:
    """The rows of these months, but for a first month that lacks its first spell, or a last one that lacks its last."""
    if not len(dates):
        return slice(0)
    (opening, closing), (first, last) = _spell_of(dates[[0, -1]]), dates[[0, -1]].astype("datetime64[M]")
    first = max(first + int(opening > 0), np.datetime64(first_month, "M"))
    return _rows(dates, first, min(last - int(closing < SPELLS - 1), np.datetime64(last_month, "M")))


def smoothed(spells: Spells) -> Spells:
    """Each spell with the fading ten before it, scaled so that independent spells keep their variance. No NaN."""
    result: Spells = _SMOOTHING[:, SPELLS:] @ spells
    result[1:] += _SMOOTHING[:, :SPELLS] @ spells[:-1]
    return result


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
        padded = np.zeros((len(some) + 1, some.shape[1]))
        np.copyto(padded[:-1], some, where=~np.isnan(some))
        sums[:, first : first + ASSETS_AT_ONCE] = padded.take(days, axis=0).sum(axis=0)
    return sums

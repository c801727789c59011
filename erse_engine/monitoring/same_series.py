"""Whether two columns of returns are the same series. Arguments are months × columns, with NaN in the gaps."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from erse_engine.arrays import Matrix, Vector

# As shares of a series' size: releases of the library differ by a few hundredths, and other units or
# other assets by about 1 or more.
SAME_SERIES = 0.15
OTHER_SERIES = 0.7
MIN_OVERLAP = 4
# With fewer months, only a much closer match of all of them convinces.
SAME_YOUNG_SERIES = 0.01
# Distances come from sums of squares, whose rounding must not decide between twins.
DIGITS = 6


def distances(before: Matrix, after: Matrix) -> Vector:
    """For each column, the size of the difference over the size of `before`. Infinite if no month is shared."""
    shared = ~np.isnan(after - before)
    difference, size = (
        np.linalg.norm(np.where(shared, part, 0.0), axis=0) for part in (after - before, before)
    )
    return np.where(shared.any(axis=0), np.round(difference / np.where(size > 0, size, 1.0), DIGITS), np.inf)


def all_distances(before: Matrix, after: Matrix) -> Matrix:
    """The same for each pair of columns, and infinite without enough to compare.

    A column that lacks some of the earlier one's months must be that much closer.
    """
    has_old, has_new = (~np.isnan(before)).astype(float), (~np.isnan(after)).astype(float)
    old, new = np.nan_to_num(before), np.nan_to_num(after)
    shared, size = has_old.T @ has_new, np.square(old).T @ has_new
    squared = np.maximum(size - 2 * old.T @ new + has_old.T @ np.square(new), 0)
    n_months = has_old.sum(axis=0)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        found = np.round(np.sqrt(squared / size), DIGITS) * n_months / shared
    convincing = (shared >= MIN_OVERLAP) | ((shared == n_months) & (found < SAME_YOUNG_SERIES))
    return np.where(convincing & (size > 0), found, np.inf)


def mostly_equal(before: Matrix, after: Matrix) -> NDArray[np.bool_]:
    """A few large corrections make a series distant, yet leave no doubt which it is.

    Zeros are no evidence, since stale prices give them to any asset.
    """
    telling = np.nan_to_num(before) != 0
    equal = (telling & (np.abs(after - before) < 1e-12)).sum(axis=0)
    return np.asarray((equal >= MIN_OVERLAP) & (2 * equal > telling.sum(axis=0)))


def replaced(before: Matrix, after: Matrix) -> NDArray[np.bool_]:
    """For each column, whether it now holds quite another series."""
    comparable = ((~np.isnan(after - before)).sum(axis=0) >= MIN_OVERLAP) & np.nan_to_num(before).any(axis=0)
    return np.asarray(comparable & (distances(before, after) > OTHER_SERIES) & ~mostly_equal(before, after))


def heirs(returns: Matrix, columns: Iterable[int]) -> dict[int, int]:
    """For those of the `columns` that lack the last month, one that has it and is the same series before."""
    ended = [column for column in columns if np.isnan(returns[-1, column])]
    found = np.where(np.isnan(returns[-1]), np.inf, all_distances(returns[:, ended], returns))
    return {
        column: int(row.argmin()) for column, row in zip(ended, found, strict=True) if row.min() < SAME_SERIES
    }

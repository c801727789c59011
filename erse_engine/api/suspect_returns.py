"""Numbers that are probably no plain returns in one unit, though real data could look the same.

The reader of files refuses most of these, since an option can overrule it. A function has none, so it warns.
"""

import numpy as np

from erse_engine.api.returns_input import Returns
from erse_engine.api.row_spacing import rows_per_month
from erse_engine.arrays import Indices, Matrix, Vector
from erse_engine.sources.reader.cells.numbers import Flags
from erse_engine.sources.reader.values.telltales import column_quantiles
from erse_engine.wording import first_few

# Three months in four move by less than this, in decimals.
USUAL_MONTH = 0.2
# Half of the months move by more than this, in percent.
_PERCENT_MONTH = 0.5
# In fewer rows one asset may have only gains by chance, and in half as many all assets.
ENOUGH_ROWS = 12
# So many assets tell the size of all.
SAMPLED_ASSETS = 24
# No month's interest reaches this, in decimals.
_MOST_INTEREST = 0.05


def median_and_upper_quartile(values: Matrix) -> list[Vector]:
    """Of the size of each column's values other than 0."""
    return column_quantiles(np.where(values == 0, np.nan, np.abs(values)), 0.5, 0.75)


def large_loss(returns: Returns, unit: float, lowest: Vector) -> str | None:
    if not (lowest < -unit).any():
        return None
    row, column = np.argwhere(returns.values < -unit)[0].tolist()
    return (
        f"{returns.place(row, column)}: {returns.values[row, column]:g} is a loss of over 100% if these are simple "
        f"returns in {'decimals' if unit == 1 else 'percent'}. It may be right for log returns, or for calm assets in "
        f"{'percent' if unit == 1 else 'basis points'}. Otherwise correct it."
    )


def large_gain(returns: Returns, unit: float, highest: Vector, usual: float) -> str | None:
    """Over 300%, as in files, or over 100% and 30 of the asset's usual moves.

    Volatile decimals pass for percent, so 100 usual moves are too many in any unit.
    """
    columns = np.flatnonzero(highest > min(unit, max(1, 100 * usual)))
    if not len(columns):
        return None
    _, moves = median_and_upper_quartile(returns.values[:, columns])
    ceilings = np.minimum(np.clip(30 * moves, unit, 3 * unit), np.maximum(100 * moves, 1))
    if not len(odd := columns[highest[columns] > ceilings]):
        return None
    column = int(odd[highest[odd].argmax()])
    return (
        f"{returns.place(int(np.nanargmax(returns.values[:, column])), column)}: {highest[column]:g} is far larger "
        "than the other returns. Check that it is in their unit, and is no price or code."
    )


def different_units(returns: Returns, unit: float, lowest: Vector, highest: Vector) -> str | None:
    """The thresholds are those for files. `lowest` and `highest` are each asset's extremes."""
    values, per_month = returns.values, rows_per_month(returns)
    # Sorting every column would cost as much as the estimate, so look first at those that may be in the other unit.
    if unit == 1:
        large = _PERCENT_MONTH / per_month**0.5
        suspects = (np.fmin(highest, -lowest) >= large) | (lowest > -highest / 10) | (highest > 2 * large)
    else:
        suspects = 2 * np.count_nonzero(np.abs(values) >= USUAL_MONTH, axis=0) < len(values)
    if not suspects.any():
        return None
    is_percent, is_decimal = _in_percent_or_decimals(values[:, suspects], unit, per_month)
    if not (is_percent if unit == 1 else is_decimal).any():
        return None
    is_percent, is_decimal = _in_percent_or_decimals(values, unit, per_month)
    if not (is_percent.any() and is_decimal.any()):
        return None
    return (
        f"The columns seem to be in different units, with {_names(returns, np.flatnonzero(is_percent))} in percent "
        f"and {_names(returns, np.flatnonzero(is_decimal))} in decimals. Unless those are very calm assets, give all "
        "in one unit."
    )


def _in_percent_or_decimals(values: Matrix, unit: float, per_month: float) -> tuple[Flags, Flags]:
    """The columns that are clearly in the one, and those that are clearly in the other."""
    counts = (np.abs(values) > 0).sum(axis=0)
    has_enough = counts >= min(ENOUGH_ROWS, counts.max())
    # Interest hardly ever loses, and its percent figures are as small as the decimals of stocks.
    losses, moves = -np.fmin(values, 0).sum(axis=0), np.fmax(np.abs(values), 0).sum(axis=0)
    is_cash = losses < 0.08 * moves
    scales = np.where(is_cash, per_month, per_month**0.5)
    median, upper_quartile = (scales * sizes for sizes in median_and_upper_quartile(values))
    # A stock in a boom can pass for cash, but still has some losses.
    is_interest_among_decimals = (losses < 0.01 * moves) & (counts >= 2 * ENOUGH_ROWS) & (unit == 1)
    is_percent = has_enough & (median >= np.where(is_interest_among_decimals, 0.08, _PERCENT_MONTH))
    return is_percent, has_enough & (upper_quartile < np.where(is_cash, 0.008, USUAL_MONTH))


def cumulative_returns(returns: Returns, extremes: Vector, usual: float) -> str | None:
    """They stay near the row before. So does interest, which is small beside the other assets' `usual` move."""
    widest = np.argsort(-extremes)[:SAMPLED_ASSETS]
    widest = widest[extremes[widest] > _MOST_INTEREST]
    drifts = _stay_near_the_row_before(returns.values[:, widest])
    if 2 * drifts.sum() <= len(widest):
        drifts &= extremes[widest] > 3 * usual
    if not drifts.any():
        return None
    return (
        f"The values of {_names(returns, np.sort(widest[drifts]))} stay near the row before, like cumulative returns. "
        "Unless they are interest, give each period's own return, as with (1 + cumulative).pct_change()."
    )


def _stay_near_the_row_before(values: Matrix) -> Flags:
    """An autocorrelation over 0.8."""
    steps = values[1:] - values[:-1]
    is_known = ~np.isnan(steps)
    steps, levels, n_steps = (
        np.where(is_known, steps, 0),
        np.where(is_known, values[1:], 0),
        is_known.sum(axis=0),
    )
    spread = np.square(levels).sum(axis=0) - levels.sum(axis=0) ** 2 / np.maximum(n_steps, 1)
    moves = np.square(steps).sum(axis=0)
    stay: Flags = (n_steps >= 2 * ENOUGH_ROWS - 1) & (moves > 0) & (moves < 0.4 * spread)
    return stay


def _names(returns: Returns, columns: Indices) -> str:
    return first_few([repr(returns.names[column]) for column in columns.tolist()])

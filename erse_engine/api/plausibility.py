"""Numbers that cannot be returns: codes for a missing value, prices, and losses of more than everything.

The reader of files knows its unit. In Python any unit will do, so each rule here goes by the size of the returns.
"""

from collections.abc import Sequence

import numpy as np

from erse_engine.api import suspect_returns
from erse_engine.api.caller_warnings import warn
from erse_engine.api.returns_input import Returns
from erse_engine.api.row_spacing import rows_per_month
from erse_engine.api.suspect_returns import ENOUGH_ROWS, SAMPLED_ASSETS, USUAL_MONTH
from erse_engine.arrays import Indices, Matrix, Vector
from erse_engine.errors import DataError
from erse_engine.forecasting.variance import LARGEST_DECIMAL_VOLATILITY
from erse_engine.sources.reader.cells.headings import CODES
from erse_engine.sources.reader.values.telltales import (
    DIVIDED_CODE,
    change_of_unit,
    equal_to,
    lone_codes,
    look_gross,
)
from erse_engine.wording import first_few

# The log return of a loss of 99.995%, in decimals.
_LOWEST_LOG_RETURN = -10
# Steady gains below these may be interest.
_LEAST_PRICE, _MOST_INTEREST_IN_PERCENT = 0.5, 5


def require_returns(returns: Returns) -> None:
    if fault := gross_returns(returns):
        raise DataError(fault)


def gross_returns(returns: Returns) -> str | None:
    """Refuses what cannot be returns, and warns of what is doubtful.

    Gives a message if they are only shifted, as 1.02 is for 2%. A shift changes no covariance, so the caller decides.
    """
    if not len(returns.values):
        return None
    lowest, highest = np.fmin.reduce(returns.values), np.fmax.reduce(returns.values)
    (losing,) = np.nonzero(lowest < 0)
    sizes = np.abs(returns.values[:, losing[:: len(losing) // SAMPLED_ASSETS + 1]])
    usual = _usual_move(sizes)
    unit = _unit(usual * rows_per_month(returns) ** 0.5)
    if unit == np.inf:
        _check_codes_among_large_returns(returns)
    else:
        _refuse_codes(
            returns, unit, np.flatnonzero((lowest < -0.99 * unit) | (lowest <= -66) | (highest >= 99))
        )
        _refuse_impossible_losses(returns, unit, np.flatnonzero(lowest < _LOWEST_LOG_RETURN * unit))
    _refuse_change_of_unit(returns, sizes)
    never_negative = np.flatnonzero((lowest >= 0) & (highest > lowest) & (highest >= _LEAST_PRICE))
    if fault := _refuse_prices(returns, never_negative, usual):
        return fault
    _warn_of_suspects(returns, unit, usual, lowest, highest)
    return None


def require_decimals(variances: Vector, purpose: str) -> None:
    known = variances[variances > 0]
    if len(known) and np.median(known) > LARGEST_DECIMAL_VOLATILITY**2:
        raise DataError(
            f"{purpose} needs monthly returns in decimals, and these look like percent. Divide by 100."
        )


def _warn_of_suspects(returns: Returns, unit: float, usual: float, lowest: Vector, highest: Vector) -> None:
    """A fault of whole columns explains their single values, which then get no warning of their own."""
    extremes = np.fmax(highest, -lowest)
    of_columns = [
        suspect_returns.cumulative_returns(returns, extremes, usual)
        or suspect_returns.different_units(returns, unit, lowest, highest)
    ]
    of_values = [
        suspect_returns.large_loss(returns, unit, lowest),
        suspect_returns.large_gain(returns, unit, highest, usual),
    ]
    for doubt in filter(None, of_columns if any(of_columns) else of_values):
        warn(doubt)


def _usual_move(sizes: Matrix) -> float:
    """The upper quartile of the `sizes` of the returns of assets that have losses, or 0 if there are none.

    A code may fill most of a column, as before a listing, so a size that repeats the one above it does not count.
    """
    moves = sizes[(sizes > 0) & (np.diff(sizes, axis=0, prepend=0) != 0)]
    quartile = 3 * len(moves) // 4
    return float(np.partition(moves, quartile)[quartile]) if len(moves) else 0.0


def _unit(usual_month: float) -> float:
    """The return that doubles a price: 1 in decimals and 100 in percent. It is infinite if the returns are larger."""
    return next((unit for unit in (1, 100) if usual_month < USUAL_MONTH * unit), np.inf)


def _refuse_codes(returns: Returns, unit: float, columns: Indices) -> None:
    """Only in these `columns` can there be one."""
    if not len(columns):
        return
    sure = [*CODES["missing_numbers"], *([DIVIDED_CODE] if unit == 1 else [])]
    if fault := _first_code(returns, [*sure, *lone_codes(returns.values)], columns):
        raise DataError(fault)


def _check_codes_among_large_returns(returns: Returns) -> None:
    """They are very volatile ones in percent if nothing else is below -100. In basis points -999 may be real."""
    codes = CODES["missing_numbers"]
    if fault := _first_code(returns, codes, np.arange(returns.values.shape[1])):
        below = returns.values[returns.values < -100]
        if np.any([equal_to(below, code) for code in codes], axis=0).all():
            raise DataError(fault)
        warn(fault)


def _first_code(returns: Returns, codes: Sequence[float], columns: Indices) -> str | None:
    for code in codes:
        if len(cells := np.argwhere(equal_to(returns.values[:, columns], code))):
            return (
                f"{returns.place(cells[0, 0], columns[cells[0, 1]])}: {code:g} looks like a code for a missing "
                "return. If it is one, replace it with NaN."
            )
    return None


def _refuse_impossible_losses(returns: Returns, unit: float, columns: Indices) -> None:
    """Each of the `columns` has a loss too large even for a log return, unless it is in another unit than the rest."""
    for column in columns.tolist():
        values = returns.values[:, column]
        if _unit(_usual_move(np.abs(values[values >= _LOWEST_LOG_RETURN * unit]))) <= unit:
            row = int(np.nanargmin(values))
            raise DataError(
                f"{returns.place(row, column)}: {values[row]:g} is a loss of over 100%, since the returns look like "
                f"{'decimals' if unit == 1 else 'percent'}. Correct it or, if it is a code for a missing return, "
                "replace it with NaN."
            )


def _refuse_change_of_unit(returns: Returns, sizes: Matrix) -> None:
    """Compares the `sizes` before each row with those from it on, each beside its own asset's usual size."""
    known = sizes > 0
    logs = np.log(np.where(known, sizes, 1))
    logs -= known * logs.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    if change := change_of_unit(np.where(known, logs, np.nan), fewest=ENOUGH_ROWS // 2):
        row, how = change
        raise DataError(
            f"The unit of the returns seems to change at {returns.row_name(row)}, from where they are {how}. "
            "Give all in one unit."
        )


def _refuse_prices(returns: Returns, never_negative: Indices, usual: float) -> str | None:
    """Gives the message for gross returns. Beside assets that have losses, all else that is so high is refused."""
    levels = _levels(returns.values, never_negative, usual)
    if not levels:
        return None
    values = returns.values[:, list(levels)]
    names = first_few([repr(returns.names[column]) for column in levels])
    facts = (
        f"The values of {names} are never negative and lie around {next(iter(levels.values())):.4g}, so they"
    )
    for unit in (1, 100):
        if look_gross(values / unit):
            return f"{facts} look like gross returns ({1.02 * unit:g} for 2%). Subtract {unit} from each."
    prices = (
        f"{facts} look like prices, not returns. Turn prices into returns, as with prices.pct_change(), and drop any "
        "column that is no asset. Dates belong in the index, and interest in decimals."
    )
    stay_near_the_row_before = (
        np.nansum(np.diff(values, axis=0) ** 2) < len(values) * np.nanvar(values, axis=0).sum()
    )
    if usual or stay_near_the_row_before:
        raise DataError(prices)
    return prices


def _levels(values: Matrix, never_negative: Indices, usual: float) -> dict[int, float]:
    """The median of each column that is too high for interest, and is either steady or far beyond a `usual` move."""
    most_interest = _LEAST_PRICE if usual < USUAL_MONTH else max(_MOST_INTEREST_IN_PERCENT, usual)
    enough = ENOUGH_ROWS if usual else ENOUGH_ROWS // 2
    found = {}
    for column in never_negative.tolist():
        known = values[~np.isnan(values[:, column]), column]
        if len(known) >= enough and (level := float(np.median(known))) >= most_interest:
            is_steady = np.median(np.abs(np.diff(known))) < 0.2 * level
            if is_steady or 0 < 10 * usual <= level:
                found[column] = level
    return found

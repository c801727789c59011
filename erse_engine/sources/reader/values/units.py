"""Tell percent from decimals, and returns from prices, by the size of the numbers."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from erse_engine.config.read_options import ReadOptions, Units
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.numbers import Flags, Floats, percent_to_decimal
from erse_engine.sources.reader.cells.sheet import quoted_list
from erse_engine.sources.reader.values.dated_values import DatedValues
from erse_engine.sources.reader.values.telltales import (
    DIVIDED_CODE,
    change_of_unit,
    column_quantiles,
    look_gross,
    wander_apart,
)

_TRADING_DAYS = 21
_EITHER_UNIT = "--units percent (1.5 is 1.5%) or --units decimal (0.015 is 1.5%)"


@dataclass(frozen=True)
class _Sizes:
    """For each asset, of its values other than zero. Daily sizes are scaled to a month."""

    count: NDArray[np.int_]
    median: Floats
    upper_quartile: Floats
    mean: Floats
    below_minus_one: NDArray[np.int_]
    # Hardly ever loses, like T-bills, whose percent figures are as small as the decimals of stocks.
    cash: Flags


def checked_prices(dated: DatedValues, options: ReadOptions) -> Floats:
    if options.units is not None:
        raise DataError("prices have no --units. Leave out --units or --prices.")
    if (wrong := (dated.values <= 0) | dated.percent_signs).any():
        place, value = dated.first(wrong)
        raise DataError(f"{place}: {value:g} is no price. {_for_no_price(dated, wrong)}")
    if len(dated.dates) >= 24 and look_gross(dated.values):
        raise _gross_returns()
    return dated.values


def _for_no_price(dated: DatedValues, wrong: Flags) -> str:
    """A code is one value, and stands in for few prices or for a long stretch. Dividends lie between many zeros."""
    column = int(wrong.argmax()) % len(dated.assets)
    values = np.unique(dated.values[wrong[:, column], column])
    is_between_events = wrong[:, column].mean() > 0.5 and np.diff(wrong[:, column]).sum() > 3
    if len(values) == 1 and not is_between_events and not dated.percent_signs[:, column].any():
        return (
            f"If it stands for a missing one, pass --missing={values[0]:g}. For returns, leave out --prices."
        )
    hold_none = np.count_nonzero(wrong, axis=0) > 0
    if hold_none.all():
        return "If these are returns, leave out --prices."
    return f"If {_names(dated, hold_none)} hold changes or dividends beside the prices, leave them out with --drop."


def to_decimals(dated: DatedValues, options: ReadOptions, notes: list[str]) -> tuple[Floats, Units]:
    signed = dated.percent_signs
    divided_codes = np.abs(dated.values - DIVIDED_CODE) < 1e-12
    bare = np.where(signed | divided_codes | (dated.values == 0), np.nan, dated.values)
    units: Units
    if signed.any() and np.isnan(bare).all():
        units = "percent"
        notes.append("Units: percent, as the values have percent signs.")
    elif signed.any() and options.units is None:
        place, value = dated.first(~np.isnan(bare))
        raise DataError(
            f"{place}: {value:g} has no percent sign, though other values have. Write all alike, "
            "or give the units of those without a sign with --units."
        )
    else:
        units = _units_of_bare_numbers(dated, bare, options, notes)
    if units == "percent":
        values = np.where(signed, dated.values, percent_to_decimal(dated.values))
    else:
        values = np.where(divided_codes, np.nan, dated.values)
        if divided_codes.any():
            notes.append(f"Read {divided_codes.sum():,} value(s) of -0.9999 (-99.99%) as missing.")
    if (impossible := values < -1).any():
        place, value = replace(dated, values=values).first(impossible)
        advice = " or, if the file is in percent, pass --units percent" if units == "decimal" else ""
        raise DataError(
            f"{place}: a return of {100 * value:.6g}% is below -100%. Correct it{advice}. "
            "If it is a code, list it with --missing."
        )
    if (values > 3).any():
        place, value = replace(dated, values=values).first(values == np.nanmax(values))
        notes.append(f"Check the largest return, {value:+,.0%} at {place}.")
    if (lost := (values < -0.975) & (values > -1)).any():
        place, value = replace(dated, values=values).first(lost)
        notes.append(
            f"Check the return of {value:.1%} at {place}: a change of the price's unit would look like that."
        )
    return values, units


def _units_of_bare_numbers(dated: DatedValues, bare: Floats, options: ReadOptions, notes: list[str]) -> Units:
    sizes = _measure(bare, options.daily)
    _refuse_prices(dated, bare, sizes, options.units)
    found, reason = _detect(dated, sizes)
    conflict = _mixed_columns(dated, sizes, found) or _change_in_time(dated, bare, sizes)
    if options.units is not None:
        notes.append(f"Units: {options.units}, as given.")
        if conflict or found not in (None, options.units):
            notes.append(f"Check the units: {conflict or f'the values look like {found}, as {reason}'}.")
        return options.units
    if found == "decimal" and dated.headed_percent:
        found, reason = None, f"the heading says percent, but {reason}"
    if not (bare < 0).any() and not np.isnan(bare).all():
        _check_for_small_prices(bare, notes, has_units=found is not None and not conflict)
    if conflict:
        raise DataError(
            f"{conflict}. Convert them to one unit or, if they do share one, name it with --units."
        )
    if found is None:
        raise DataError(f"the units are unclear: {reason}. Pass {_EITHER_UNIT}.")
    notes.append(f"Units: {found}, as {reason}.")
    if found == "percent" and (small := sizes.cash & (sizes.upper_quartile < 0.5)).any():
        notes.append(f"Took the small, steady values of {_names(dated, small)} as cash returns in percent.")
    return found


def _measure(bare: Floats, daily: bool) -> _Sizes:
    size = np.abs(bare)
    median, upper_quartile = column_quantiles(size, 0.5, 0.75)
    losses = np.where(bare < 0, size, 0).sum(axis=0)
    cash = losses < 0.08 * np.nansum(size, axis=0)
    # Interest grows with time, and risk with its square root.
    scale = np.where(cash, _TRADING_DAYS, _TRADING_DAYS**0.5) if daily else 1
    count = (~np.isnan(bare)).sum(axis=0)
    mean = np.nansum(bare, axis=0) / np.maximum(count, 1) * (_TRADING_DAYS if daily else 1)
    return _Sizes(count, median * scale, upper_quartile * scale, mean, (bare < -1).sum(axis=0), cash)


def _names(dated: DatedValues, flags: Flags) -> str:
    return quoted_list([dated.assets[column] for column in np.flatnonzero(flags)])


def _percent_columns(sizes: _Sizes) -> Flags:
    """As decimals these would lose more than everything, or move by half in a usual month."""
    flags: Flags = (
        ((sizes.below_minus_one >= 2) & (sizes.upper_quartile >= 0.3))
        | (((sizes.below_minus_one >= 1) | (sizes.count >= 24)) & (sizes.median >= 0.5))
        | ((sizes.count >= min(6, sizes.count.max())) & (sizes.median >= 1))
    )
    return flags


def _decimal_columns(sizes: _Sizes) -> Flags:
    """As percent these would go up and down, yet with a volatility under about 0.6% a year."""
    return ~sizes.cash & (sizes.upper_quartile < 0.2)


def _detect(dated: DatedValues, sizes: _Sizes) -> tuple[Units | None, str]:
    present = sizes.count > 0
    if not present.any():
        return None, "all values are zero"
    typical = f"a typical month moves by {np.median(sizes.median[present]):.2g}"
    percent, decimal = _percent_columns(sizes), _decimal_columns(sizes)
    risky = present & ~sizes.cash
    # Gaining 5% a month for years is more like a money fund in percent than like a stock.
    modest = decimal & ((sizes.mean < 0.05) | (sizes.count < 24))
    if percent.any() and percent.sum() >= decimal.sum():
        # Without a value below -1, one wild coin among volatile ones proves nothing.
        if sizes.below_minus_one.sum() >= 2 or 2 * percent.sum() > present.sum():
            return "percent", typical
    elif 2 * modest.sum() > risky.sum() or sizes.upper_quartile[present].max() < 0.009:
        return "decimal", typical
    fits = "very volatile assets in decimals and calm ones in percent" if risky.any() else "either"
    return None, f"{typical}, which fits {fits}"


def _mixed_columns(dated: DatedValues, sizes: _Sizes, found: Units | None) -> str | None:
    # A few months of a new listing say little, unless the whole file is that short.
    enough = sizes.count >= min(12, sizes.count.max())
    percent = _percent_columns(sizes) & (enough | (sizes.below_minus_one > 0))
    decimal = _decimal_columns(sizes) & enough
    if found == "percent":
        decimal |= sizes.cash & enough & (sizes.upper_quartile < 0.008)
    else:
        percent |= sizes.cash & (sizes.count >= 24) & (sizes.median >= 0.08)
    if not (percent.any() and decimal.any()):
        return None
    return (
        f"the columns seem to be in different units, with {_names(dated, percent)} in percent "
        f"and {_names(dated, decimal)} in decimals"
    )


def _change_in_time(dated: DatedValues, bare: Floats, sizes: _Sizes) -> str | None:
    logs = np.log(np.abs(bare[:, ~sizes.cash]))
    if logs.size == 0 or not (change := change_of_unit(logs - column_quantiles(logs, 0.5)[0], fewest=5)):
        return None
    row, how = change
    return f"the units seem to change at {dated.place(row)} ({dated.dates[row]:%Y-%m}), from where the values are {how}"


def _refuse_prices(dated: DatedValues, bare: Floats, sizes: _Sizes, given: Units | None) -> None:
    never_negative = ~(bare < 0).any(axis=0)
    columns = np.flatnonzero(never_negative & (sizes.count >= min(12, max(2, sizes.count.max()))))
    if not len(columns):
        return
    values = bare[:, columns]
    if never_negative.all() and look_gross(values):
        raise _gross_returns()
    (level,) = column_quantiles(values, 0.5)
    (step,) = column_quantiles(np.abs(np.diff(np.log(values), axis=0)), 0.5)
    # Interest in percent is steady and positive too, so --units percent is believed up to 5% a month.
    lowest = 5 if given == "percent" else 0.5 if given == "decimal" or never_negative.all() else 1.5
    near_one = (np.abs(level - 1) < 0.05) & (given is None)
    steady = (step < 0.2) & ((level >= lowest) | near_one)
    prices = steady | ((level >= 5) & (sizes.count[columns] >= 12)) | (level >= 50)
    if prices.any():
        names = quoted_list([dated.assets[column] for column in columns[prices]])
        interest = ", and if they are interest in percent, --units percent" if level[prices].max() < 5 else ""
        raise DataError(
            f"the values of {names} look like prices: they are never negative and lie around "
            f"{level[prices][0]:.4g}. If all columns are prices, pass --prices{interest}. "
            "Otherwise leave these out with --drop."
        )


def _check_for_small_prices(values: Floats, notes: list[str], *, has_units: bool) -> None:
    """Penny prices are as small, as steady and as positive as the returns of money funds."""
    if not has_units or wander_apart(values):
        raise DataError(
            "no value is negative, and the units are unclear. If these are prices, pass --prices. "
            f"If they are returns, as of money funds, pass {_EITHER_UNIT}."
        )
    if len(values) >= 12:
        notes.append(
            "Check the values: none is negative. If they are prices, pass --prices, and otherwise --units."
        )


def _gross_returns() -> DataError:
    return DataError("the values scatter around 1 like gross returns (1.02 for 2%). Subtract 1 from each.")

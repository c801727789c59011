"""The gate for `allocate`: weights, prices, lots and holdings, matched by asset."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from erse_engine.api.caller_warnings import warn
from erse_engine.api.containers import as_floats, as_number, as_pandas, by_asset
from erse_engine.api.index_dates import dates_of
from erse_engine.api.weights_input import portfolio_of, reads_as_cash
from erse_engine.arrays import Vector
from erse_engine.config.limits import ROUNDING
from erse_engine.errors import DataError, SettingsError, did_you_mean
from erse_engine.wording import first_few

_LATEST_PRICES = "Give one price for each asset, such as the last row of a history: prices.iloc[-1]."


@dataclass(frozen=True, eq=False)
class Allocation:
    """Vectors by asset. `labels` is None if the assets have only their positions."""

    labels: list[Hashable] | None
    targets: Vector
    held: Vector
    prices: Vector
    lots: Vector


@dataclass(frozen=True, eq=False)
class _Entries:
    """A number for each asset, or NaN. `labels` has each label under its text, and is None for an array."""

    what: str
    values: Vector
    labels: dict[str, Hashable] | None

    def of(self, names: list[str], n_positions: int, absent: float) -> Vector:
        """By label, or else by position among the first `n_positions` names."""
        if self.labels is not None:
            values = dict(zip(self.labels, self.values.tolist(), strict=True))
            return np.array([values.get(name, absent) for name in names])
        if len(self.values) != n_positions:
            raise DataError(
                f"The {self.what} have no labels, so they go by position, but there are {len(self.values)} of them "
                f"for {n_positions} assets."
            )
        return np.append(self.values, np.full(len(names) - n_positions, absent))


def allocation_of(weights: Any, prices: Any, lot: Any, holdings: Any, value: float) -> Allocation:
    """The assets are those of the weights, in their order, and then any others that are held."""
    wanted, quoted = _entries(weights, "weights"), _entries(prices, "prices")
    owned = _Entries("holdings", np.zeros(0), {}) if holdings is None else _entries(holdings, "holdings")
    assets = _assets(wanted, quoted)
    n_positions = len(assets)
    labelled = wanted.labels is not None or quoted.labels is not None
    others = {name: label for name, label in _without_cash(owned, quoted).items() if name not in assets}
    if others and not labelled:
        raise DataError(
            f"The holdings have labels such as {next(iter(others))!r}, but the weights and prices have none. Give "
            "those as Series or dicts, or the holdings as an array in the same order."
        )
    names = [*assets, *others]
    targets = np.append(_targets(wanted, list(assets)), np.zeros(len(others)))
    held = owned.of(names, n_positions, absent=0.0)
    if unknown := _named(names, ~np.isfinite(held)):
        raise DataError(f"The holdings have no number of shares for {unknown}. Write 0 for what is not held.")
    matters = (targets != 0) | (held != 0)
    price = _prices(quoted, names, n_positions, matters)
    _check_holdings(held, float(held @ price), _cash(owned, names), value)
    labels = [*assets.values(), *others.values()] if labelled else None
    return Allocation(labels, targets, held, price, _lots(lot, names, n_positions, matters))


def _entries(given: Any, what: str) -> _Entries:
    given = as_pandas(given)
    if isinstance(given, pd.DataFrame):
        given = _only_series(given, what)
    elif hasattr(given, "_asdict"):
        given = given._asdict()
    if isinstance(given, Mapping):
        return _Entries(what, _numbers(list(given.values()), what), _by_text(list(given), what))
    if not isinstance(given, pd.Series):
        return _Entries(what, _numbers(given, what), None)
    if isinstance(given.index, pd.DatetimeIndex | pd.PeriodIndex):
        raise DataError(
            f"The {what} are labelled by dates, and not by assets. Give one number for each asset."
        )
    return _Entries(what, _numbers(given, what), _by_text(given.index.tolist(), what))


def _only_series(table: pd.DataFrame, what: str) -> "pd.Series[Any]":
    """A table has a row for each asset and one column of numbers, or one row with a column for each asset."""
    table = by_asset(table)
    is_dated = dates_of(table.index) is not None
    if len(table) == 1 and (table.shape[1] > 1 or is_dated or isinstance(table.index, pd.RangeIndex)):
        return table.iloc[0]
    if table.shape[1] == 1 and not is_dated:
        return table.iloc[:, 0]
    advice = (
        _LATEST_PRICES if what == "prices" else "Give one row, or one column of names and one of numbers."
    )
    raise DataError(
        f"The {what} are a table of {len(table)} rows with the columns {first_few(list(map(str, table.columns)))}, "
        f"like a history. {advice}"
    )


def _numbers(given: Any, what: str) -> Vector:
    try:
        numbers = as_floats(given)
    except (TypeError, ValueError) as error:
        raise DataError(f"The {what} must be one number for each asset: {error}.") from None
    if numbers.ndim != 1:
        advice = f" {_LATEST_PRICES}" if what == "prices" and numbers.ndim else ""
        raise DataError(
            f"The {what} must be one number for each asset, but their shape is {numbers.shape}.{advice}"
        )
    return numbers


def _by_text(labels: list[Hashable], what: str) -> dict[str, Hashable]:
    by_text = {str(label): label for label in labels}
    if len(by_text) < len(labels):
        repeated = [text for text, count in Counter(map(str, labels)).items() if count > 1]
        raise DataError(f"The {what} have an asset twice: {first_few(repeated)}. Give each asset one entry.")
    return by_text


def _assets(weights: _Entries, prices: _Entries) -> dict[str, Hashable]:
    if weights.labels is not None:
        assets = _without_cash(weights, prices)
    else:
        assets = prices.labels or {str(position): position for position in range(len(weights.values))}
    if not assets:
        raise DataError("The weights have no assets.")
    return assets


def _without_cash(entries: _Entries, prices: _Entries) -> dict[str, Hashable]:
    """An entry that is named like cash is an asset if it has a price."""
    priced, labels = prices.labels or {}, entries.labels or {}
    return {name: label for name, label in labels.items() if name in priced or not reads_as_cash(name)}


def _targets(weights: _Entries, names: list[str]) -> Vector:
    if weights.labels is None:
        return portfolio_of(weights.of(names, len(names), 0.0), names, labelled=False, what="weights").known
    by_name = dict(zip(weights.labels, weights.values.tolist(), strict=True))
    return portfolio_of(by_name, names, labelled=True, what="weights").known


def _prices(quoted: _Entries, names: list[str], n_positions: int, matters: np.ndarray) -> Vector:
    """0 for an asset that is neither held nor wanted."""
    prices = quoted.of(names, n_positions, absent=np.nan)
    if missing := _named(names, matters & np.isnan(prices)):
        first = names[np.flatnonzero(matters & np.isnan(prices))[0]]
        hint = did_you_mean("asset", first, sorted(set(quoted.labels or ()) - set(names)))
        raise DataError(
            f"There is no price for {missing}.{hint} Each asset that is held or has a weight needs one."
        )
    if wrong := _named(names, matters & ((prices <= 0) | np.isinf(prices)), prices):
        raise DataError(f"A price must be a finite number above 0, unlike that of {wrong}.")
    return np.where(matters, prices, 0.0)


def _lots(lot: Any, names: list[str], n_positions: int, matters: np.ndarray) -> Vector:
    wanted = "lot is a whole number of shares from 1 up, or one such number for each asset"
    if isinstance(lot, str) or not hasattr(lot, "__len__"):
        if not ((size := as_number(lot)) >= 1 and size.is_integer()):
            raise SettingsError(f"{wanted}, not {lot!r}.")
        return np.full(len(names), size)
    lots = _entries(lot, "lots").of(names, n_positions, absent=np.nan)
    if missing := _named(names, matters & np.isnan(lots)):
        raise SettingsError(f"{wanted}, and there is none for {missing}. Write 1 for single shares.")
    if wrong := _named(names, matters & ((lots < 1) | np.isinf(lots) | (lots != np.floor(lots))), lots):
        raise SettingsError(f"{wanted}, unlike that of {wrong}.")
    return np.where(matters, lots, 1.0)


def _cash(holdings: _Entries, names: list[str]) -> float | None:
    """The money in the entries that are no assets, if there are any."""
    assets = set(names)
    amounts = [holdings.values[at] for at, name in enumerate(holdings.labels or ()) if name not in assets]
    return float(sum(amounts)) if amounts else None


def _check_holdings(held: Vector, invested: float, cash: float | None, value: float) -> None:
    meaning = "value is the whole fund before trading, its holdings and cash included"
    if cash is not None and not abs(invested + cash - value) <= ROUNDING * value:
        raise DataError(
            f"With their cash the holdings are worth {invested + cash:,.2f}, but value is {value:,.2f}: {meaning}."
        )
    if cash is None and invested > (1 + ROUNDING) * value:
        warn(
            f"The holdings are worth {invested:,.2f}, so the rest of {value:,.2f} is taken for a loan: {meaning}."
        )
    if np.abs(held).max() < 1 and abs(held.sum() - 1) <= ROUNDING:
        warn("The holdings sum to 1, like weights, but they are taken for numbers of shares.")


def _named(names: list[str], chosen: np.ndarray, values: Vector | None = None) -> str:
    """The first few of the chosen assets, each with its value if those are given. Empty if none is chosen."""
    assets = np.flatnonzero(chosen).tolist()
    texts = [names[asset] if values is None else f"{names[asset]} ({values[asset]:g})" for asset in assets]
    return first_few(texts) if texts else ""

"""The Python function `allocate`, which turns weights into whole numbers of shares."""

from typing import Any

import numpy as np
import pandas as pd

from erse_engine.api.allocation_input import allocation_of
from erse_engine.api.caller_warnings import warn
from erse_engine.api.containers import as_number
from erse_engine.api.weights_input import GivenWeights
from erse_engine.errors import SettingsError
from erse_engine.optimizer.lots import whole_lots

# Up to here a float states every whole number exactly.
_MOST_SHARES = 2.0**53


def allocate(
    weights: GivenWeights,
    prices: GivenWeights,
    value: float,
    lot: "int | GivenWeights" = 1,
    *,
    holdings: "GivenWeights | None" = None,
    cost_bps: float = 0.0,
) -> Any:
    """The numbers of shares to hold that are nearest to `weights` and can be paid for, by asset.

    `value` is the whole fund before trading, cash included, in the currency of `prices`. What the weights lack
    of 1 stays in cash, also after costs of `cost_bps` on purchases and sales. `holdings` are the shares held now.
    Each trade is a multiple of `lot`, except that a position without a weight is closed whole.

    The result is a Series if `weights` or `prices` have labels, and otherwise an array. It has integers, unless a
    fraction of a share in `holdings` remains.
    """
    money, cost = as_number(value), as_number(cost_bps)
    if not 0 < money < np.inf:
        raise SettingsError(f"value is the fund's value in money, a number above 0, not {value!r}.")
    if not 0 <= cost < 10_000:
        raise SettingsError(
            f"cost_bps is a number from 0 to under 10,000, such as 10 for 0.1%, not {cost_bps!r}."
        )
    given = allocation_of(weights, prices, lot, holdings, money)
    if (np.abs(given.targets) * money > _MOST_SHARES * given.prices).any():
        raise SettingsError(
            f"A value of {money:g} buys more shares at these prices than can be counted exactly."
        )
    shares = given.held + whole_lots(
        given.targets, given.held, given.prices, given.lots, money, cost_bps=cost
    )
    if given.targets.any() and not shares.any():
        warn(f"A value of {money:,.2f} is too small for these prices and lots, so no shares are held.")
    result = shares.astype(np.int64) if (shares == np.round(shares)).all() else shares
    return result if given.labels is None else pd.Series(result, index=given.labels, name="shares")

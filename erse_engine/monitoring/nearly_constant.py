"""The rule on assets that hardly move, which `erse inspect`, the monthly run and the Python functions share."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from erse_engine.arrays import Indices, Matrix, Vector
from erse_engine.config.parameters import MIN_WINDOW
from erse_engine.config.settings import Thresholds
from erse_engine.evaluation.asset_selection import Selection
from erse_engine.wording import first_few

# A name, or a column's number.
Asset = TypeVar("Asset", str, int)

DEFAULT_SHARE = Thresholds().nearly_constant
# A new listing's first months say little about its volatility.
ENOUGH_MONTHS = 12
# A young asset can take much of the weight from its first months on. With four, a real stock has raised the alert.
ENOUGH_IF_YOUNG = 6
# The next calmest asset is calm itself, so a share of its volatility may be this many times as large.
# A fund of T-bills has up to 0.12 of a bond fund's volatility, and a bond fund at least 0.19 of the calmest stock's.
_NEXT_CALMEST_FACTOR = 3


@dataclass(frozen=True, eq=False)
class Volatilities(Generic[Asset]):
    """Of each of the `assets`, in any one unit."""

    assets: Sequence[Asset]
    values: Vector

    def nearly_constant(self, share: float = DEFAULT_SHARE) -> dict[Asset, float]:
        """The assets whose volatility is under that `share` of the others', each with its own share.

        It is the lesser of two: that of the upper quartile, which holds even if half of the assets are nearly
        constant, and that of the next calmest assets, which holds if bonds pull the upper quartile down.
        """
        if not len(self.values) or self.values.min() >= _NEXT_CALMEST_FACTOR * share * self.values.max():
            return {}
        order = np.argsort(self.values)
        rising = np.maximum(self.values[order], 1e-100)
        shares = np.empty(len(order))
        shares[order] = np.minimum(rising / np.quantile(rising, 0.75), _shares_of_next_calmest(rising))
        return {self.assets[asset]: float(shares[asset]) for asset in np.flatnonzero(shares < share).tolist()}


def _shares_of_next_calmest(rising: Vector) -> Vector:
    """By the widest step up from each of the `rising` volatilities on, so that two funds of T-bills are both found.

    Only steps from the calmer half count, or else one wild asset would accuse all others.
    """
    half = len(rising) // 2
    steps = np.full(len(rising), np.inf)
    steps[:half] = rising[:half] / rising[1 : half + 1] / _NEXT_CALMEST_FACTOR
    return np.minimum.accumulate(steps[::-1])[::-1]


def volatilities_of_entered(
    window: Matrix, assets: Sequence[Asset], selection: Selection
) -> Volatilities[Asset]:
    return volatilities_in(
        window, assets, selection.included, ENOUGH_IF_YOUNG if selection.young else ENOUGH_MONTHS
    )


def volatilities_in(
    window: Matrix, assets: Sequence[Asset], columns: Indices, enough_months: int = ENOUGH_MONTHS
) -> Volatilities[Asset]:
    """Of those `columns` of the `window` (months × `assets`, NaN in the gaps) that have enough returns."""
    # Several times as fast as np.std, and exact enough for a threshold.
    variances = (
        np.einsum("ti,ti->i", window, window) / len(window)
        - (np.ones(len(window)) @ window / len(window)) ** 2
    )
    values, counts = np.sqrt(np.maximum(variances, 0)), np.full(window.shape[1], len(window))
    if len(gappy := np.flatnonzero(np.isnan(values))):
        counts[gappy] = (~np.isnan(window[:, gappy])).sum(axis=0)
        gappy = gappy[counts[gappy] > 0]
        values[gappy] = np.nanstd(window[:, gappy], axis=0)
    has_enough = counts >= max(MIN_WINDOW, min(enough_months, counts.max()))
    measured = columns[has_enough[columns]]
    return Volatilities([assets[column] for column in measured.tolist()], values[measured])


def nearly_constant_in_words(assets: Collection[str]) -> str:
    subject = f"{first_few(list(assets))} {'is' if len(assets) == 1 else 'are'}"
    return (
        f"{subject} nearly constant, with a small fraction of the other assets' volatility, so minimum-variance "
        "weights will put nearly everything there. Drop a column that is cash, has stale prices or holds no returns, "
        "such as dates. To keep the asset, limit its weight with bounds or max_weight."
    )

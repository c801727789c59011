"""The rule on assets that hardly move, which `erse inspect`, the monthly run and the Python functions share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Indices, Matrix, Vector
from erse_engine.config.parameters import MIN_WINDOW
from erse_engine.config.settings import Thresholds
from erse_engine.wording import first_few

DEFAULT_SHARE = Thresholds().nearly_constant
# A new listing's first months say little about its volatility.
ENOUGH_MONTHS = 12


@dataclass(frozen=True, eq=False)
class Volatilities:
    """Of each of the `assets`, in any one unit."""

    assets: Sequence[str]
    values: Vector

    def nearly_constant(self, share: float = DEFAULT_SHARE) -> dict[str, float]:
        """The assets under that `share` of the upper quartile of the volatilities, each with its own share.

        The median would be tiny itself if half of the assets were nearly constant.
        """
        if not len(self.values) or self.values.min() >= share * self.values.max():
            return {}
        usual = float(np.quantile(self.values, 0.75))
        low = np.flatnonzero(self.values < share * usual).tolist()
        return {self.assets[asset]: float(self.values[asset]) / usual for asset in low}


def volatilities_in(window: Matrix, assets: Sequence[str], columns: Indices) -> Volatilities:
    """Of those `columns` of the `window` (months × `assets`, NaN in the gaps) that have enough returns."""
    # Several times as fast as np.std, and exact enough for a threshold.
    variances = np.einsum("ti,ti->i", window, window) / len(window) - window.mean(axis=0) ** 2
    values, counts = np.sqrt(np.maximum(variances, 0)), np.full(window.shape[1], len(window))
    if len(gappy := np.flatnonzero(np.isnan(values))):
        counts[gappy] = (~np.isnan(window[:, gappy])).sum(axis=0)
        gappy = gappy[counts[gappy] > 0]
        values[gappy] = np.nanstd(window[:, gappy], axis=0)
    has_enough = counts >= max(MIN_WINDOW, min(ENOUGH_MONTHS, counts.max()))
    measured = columns[has_enough[columns]]
    return Volatilities([assets[column] for column in measured.tolist()], values[measured])


def nearly_constant_in_words(shares: Mapping[str, float]) -> str:
    subject = f"{first_few(list(shares))} {'is' if len(shares) == 1 else 'are'}"
    share = f"{largest:.1%}" if (largest := max(shares.values())) >= 0.001 else "0.1%"
    return (
        f"{subject} nearly constant, with a volatility of at most {share} of the other assets', so minimum-variance "
        "weights will put nearly everything there. Drop a column that is cash, has stale prices or holds no returns, "
        "such as dates. To keep the asset, limit its weight with bounds or max_weight."
    )

"""The returns that were known in a month."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Indices, Matrix
from erse_engine.days import LOOKBACK, Spells
from erse_engine.estimators.low_rank import LowRank
from erse_engine.forecasting.variance import MONTHS, History
from erse_engine.panel import Panel


@dataclass(frozen=True, eq=False)
class KnownReturns:
    """A vintage's `returns`, and the number of the asset in each column. `names` are by number.

    Risk is measured on the returns as `held`, with the part months that the estimates leave out. The `departed`
    assets had a column only in earlier vintages.
    """

    returns: Matrix
    held: Matrix
    assets: Indices
    names: Sequence[str]
    spells: Spells | None = None
    days_are_late: bool = False
    departed: frozenset[int] = frozenset()

    @classmethod
    def of(cls, panel: Panel, assets: Sequence[int], names: Sequence[str]) -> "KnownReturns":
        return cls(
            panel.returns, panel.as_held().returns, np.array(assets), names, panel.spells, panel.days_are_late
        )

    def history(self, row: int, n_assets: int) -> History:
        """By asset number: all months up to `row`, with their days if that month's have come."""
        returns = self._numbered(self.held[: row + 1], n_assets)
        if self.spells is None or row >= len(self.spells):
            return History(returns)
        return History(returns, self._numbered(self.spells[: row + 1][-LOOKBACK:], n_assets))

    def monthly_forecast(self, row: int) -> LowRank:
        return History(self._numbered(self.held[: row + 1][-MONTHS:], len(self.names))).forecast

    def _numbered(self, values: Matrix, n_assets: int) -> Matrix:
        if len(self.assets) == n_assets and (self.assets == np.arange(n_assets)).all():
            return values
        numbered = np.full((*values.shape[:-1], n_assets), np.nan)
        numbered[..., self.assets] = values
        return numbered

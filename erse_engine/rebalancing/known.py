"""The returns that were known in a month."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Indices, Matrix
from erse_engine.forecasting.variance import History


@dataclass(frozen=True, eq=False)
class Known:
    """A vintage's `returns`, and the number of the asset in each column. `names` are by number."""

    returns: Matrix
    assets: Indices
    names: Sequence[str]

    def history(self, row: int, n_assets: int, n_months: int | None = None) -> History:
        """By asset number: the last `n_months` up to `row`, or all of them."""
        returns = self.returns[max(0, row + 1 - n_months) if n_months else 0 : row + 1]
        if len(self.assets) == n_assets and (self.assets == np.arange(n_assets)).all():
            return History(returns)
        numbered = np.full((len(returns), n_assets), np.nan)
        numbered[:, self.assets] = returns
        return History(numbered)

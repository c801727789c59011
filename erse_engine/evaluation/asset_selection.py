"""Which assets enter a month. Only that month's window decides."""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Indices, Matrix
from erse_engine.days import Spells
from erse_engine.estimators.window import Window

# Returns worked out from prices that grow at a fixed rate differ only by rounding.
CONSTANT_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Selection:
    """Columns that enter, the reason for each that does not, and the (row, column) of each gap set to 0."""

    included: Indices
    excluded: dict[int, str]
    filled: list[tuple[int, int]]


def select(
    history: Matrix, n_months: int, max_gaps: int, spells: Spells | None = None
) -> tuple[Selection, Window | None]:
    """Clean the last `n_months` rows of `history` (months × assets, NaN in the gaps).

    The window is None when no asset is left. Rows of `Selection.filled` count from the top of `history`.
    """
    returns = history[-n_months:]
    highest, lowest = returns.max(axis=0), returns.min(axis=0)
    gappy = np.flatnonzero(np.isnan(highest))
    highest[gappy], lowest[gappy] = np.fmax.reduce(returns[:, gappy]), np.fmin.reduce(returns[:, gappy])
    constant = highest - lowest <= CONSTANT_TOLERANCE * np.abs(highest)

    excluded = dict.fromkeys(np.flatnonzero(constant).tolist(), "constant in the window")
    filled: list[tuple[int, int]] = []
    for column in gappy.tolist():
        gaps = np.flatnonzero(np.isnan(returns[:, column]))
        if gaps[-1] == n_months - 1:
            excluded[column] = "no return in the window's last month"
        elif len(gaps) > max_gaps:
            excluded[column] = f"{len(gaps)} gaps in the window, more than {max_gaps}"
        elif column not in excluded:
            filled += [(row, column) for row in (gaps + len(history) - n_months).tolist()]

    included = np.arange(returns.shape[1])
    if excluded:
        included = np.delete(included, list(excluded))
        history = history.take(included, axis=1)
        returns, spells = history[-n_months:], None if spells is None else spells.take(included, axis=2)
    if filled:
        returns = np.where(np.isnan(returns), 0.0, returns)
    return Selection(included, excluded, filled), Window(returns, history, spells) if len(included) else None

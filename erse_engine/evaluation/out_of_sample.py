"""Out-of-sample results of strategies over a panel, held in memory."""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Matrix, Vector
from erse_engine.days import Spells
from erse_engine.evaluation.ledger import Choice, Ledger
from erse_engine.evaluation.walk_forward import Recipe, walk_forward


@dataclass(frozen=True, eq=False)
class StrategyResults:
    """Held months × strategies, in the recipe's order; NaN where a strategy has no figure.

    `weights` is held months × strategies × assets, with NaN for an asset that was left out.
    """

    returns: Matrix
    turnover: Matrix
    condition_numbers: Matrix
    weights: Matrix


def backtest(
    returns: Matrix,
    recipe: Recipe,
    rows: range | None = None,
    held: Matrix | None = None,
    spells: Spells | None = None,
) -> StrategyResults:
    """Hold the weights as of each of `rows` (by default all possible) of decimal `returns` for a month.

    `held` are the returns with their part months.
    """
    rows = range(recipe.n_months - 1, len(returns) - 1 - recipe.lag) if rows is None else rows
    shape = (len(rows), len(recipe.strategies))
    realized, traded, conditions = (np.full(shape, np.nan) for _ in range(3))
    weights = np.full((*shape, returns.shape[1]), np.nan)
    for step, month in enumerate(walk_forward(returns, recipe, rows, spells)):
        for index, outcome in enumerate(month.outcomes.values()):
            if outcome.weights is not None:
                weights[step, index, month.selection.included] = outcome.weights
            if outcome.estimate and recipe.condition_numbers:
                conditions[step, index] = outcome.estimate.condition_number
    for index in range(len(recipe.strategies)):
        realized[:, index], traded[:, index] = _held(
            returns if held is None else held, recipe.lag, rows, weights[:, index]
        )
    return StrategyResults(realized, traded, conditions, weights)


def _held(returns: Matrix, lag: int, rows: range, weights: Matrix) -> tuple[Vector, Vector]:
    """The return and the turnover of the weights as of each of `rows`."""
    chosen = {row: np.nan_to_num(w) for row, w in zip(rows, weights, strict=True) if not np.isnan(w).all()}
    realized, traded = np.full(len(rows), np.nan), np.full(len(rows), np.nan)
    until_held = range(rows.start, rows.stop + 1 + lag)
    for step in Ledger(returns, lag).carry(until_held, lambda row, _: Choice(chosen.get(row))):
        if found := step.realization:
            realized[found.as_of_row - rows.start] = found.realized_return
            traded[found.as_of_row - rows.start] = np.nan if found.turnover is None else found.turnover
    return realized, traded

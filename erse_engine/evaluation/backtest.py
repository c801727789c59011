"""Out-of-sample results of strategies over a panel, held in memory."""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Matrix
from erse_engine.evaluation.walk_forward import Recipe, walk_forward
from erse_engine.portfolio.drift import drifted, portfolio_return, turnover


@dataclass(frozen=True, eq=False)
class Backtest:
    """Held months × strategies, in the recipe's order; NaN where a strategy has no figure.

    `weights` is held months × strategies × assets, with NaN for an asset that was left out.
    """

    returns: Matrix
    turnover: Matrix
    condition_numbers: Matrix
    weights: Matrix


def backtest(returns: Matrix, recipe: Recipe, rows: range | None = None) -> Backtest:
    """Hold the weights as of each of `rows` (by default all possible) of decimal `returns` for a month."""
    rows = range(recipe.n_months - 1, len(returns) - 1) if rows is None else rows
    shape = (len(rows), len(recipe.strategies))
    realized, traded, conditions = (np.full(shape, np.nan) for _ in range(3))
    weights = np.full((*shape, returns.shape[1]), np.nan)
    for step, month in enumerate(walk_forward(returns, recipe, rows)):
        for index, outcome in enumerate(month.outcomes.values()):
            if outcome.weights is None:
                continue
            weights[step, index, month.selection.included] = outcome.weights
            held = np.where(np.isnan(weights[step, index]), 0.0, weights[step, index])
            realized[step, index] = portfolio_return(held, returns[month.row + 1])
            if step and not np.isnan(realized[step - 1, index]):
                previous = np.where(np.isnan(weights[step - 1, index]), 0.0, weights[step - 1, index])
                traded[step, index] = turnover(drifted(previous, returns[month.row]), held)
            if outcome.estimate and recipe.condition_numbers:
                conditions[step, index] = outcome.estimate.condition_number
    return Backtest(realized, traded, conditions, weights)

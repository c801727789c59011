"""What a month does to a portfolio. Returns are decimals; a missing one counts as 0."""

from collections.abc import Mapping

import numpy as np

from erse_engine.arrays import Vector


def as_vector(weights: Mapping[int, float], n_assets: int) -> Vector:
    vector = np.zeros(n_assets)
    vector[list(weights)] = list(weights.values())
    return vector


def portfolio_return(weights: Vector, returns: Vector) -> float:
    return float(weights @ np.where(np.isnan(returns), 0.0, returns))


def drifted(weights: Vector, returns: Vector) -> Vector | None:
    """The weights at the month's end. What they lack of 1 is cash. None if leverage has wiped the portfolio out."""
    values = weights * (1 + np.where(np.isnan(returns), 0.0, returns))
    total = 1 + portfolio_return(weights, returns)
    return values / total if total > 0 else None


def turnover(holdings: Vector | None, weights: Vector) -> float | None:
    """Purchases plus sales, as a share of the portfolio's value. None without holdings to trade from."""
    return None if holdings is None else float(np.abs(weights - holdings).sum())

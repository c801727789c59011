"""What a month does to a portfolio: return, drift, turnover and cost. A missing return counts as 0."""

from typing import TypeVar

import numpy as np

from erse_engine.arrays import Vector

Turnover = TypeVar("Turnover", float, Vector)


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


def trading_cost(traded: Turnover, cost_bps: float) -> Turnover:
    """The cost of a turnover, as a share of the portfolio's value: 20% at 10 basis points costs 0.0002."""
    return traded * cost_bps / 10_000

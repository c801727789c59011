"""What monthly returns compound to. A loss of everything is final."""

import numpy as np

from erse_engine.arrays import Vector


def wealth(returns: Vector) -> Vector:
    """At the end of each month, from 1."""
    return np.cumprod(np.maximum(1 + returns, 0), dtype=np.float64)


def annual_return(returns: Vector) -> float:
    return float(wealth(returns)[-1] ** (12 / len(returns)) - 1) if len(returns) else np.nan


def drawdowns(returns: Vector) -> Vector:
    """The share of its highest wealth so far that is lost at the end of each month."""
    curve = wealth(returns)
    lost: Vector = 1 - curve / np.maximum.accumulate(np.maximum(curve, 1))
    return lost

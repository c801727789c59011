"""Why a month's targets differ from the holdings, found by changing one thing at a time and solving again."""

from dataclasses import replace

import numpy as np

from erse_engine.arrays import Indices, Vector
from erse_engine.estimators.low_rank import LowRank
from erse_engine.optimizer.constraints import Constraints, NoSolution
from erse_engine.optimizer.market import Market
from erse_engine.optimizer.solve import solve_month

DRIFT, ESTIMATE, LIMITS, ASSETS = "drift", "estimate", "limits", "assets"


def causes(
    before: Constraints, now: Constraints, last_targets: Vector, holdings: Vector, targets: Vector
) -> dict[str, float] | None:
    """Each cause's part of the turnover. One that held trades back is negative. None if a step has no solution.

    Trades that last month's limits or costs had put off count for the limits.
    """
    stayed = np.intersect1d(before.market.included, now.market.included)
    if not len(stayed):
        return None
    old, new = (_among(month.market, stayed) for month in (before, now))
    same_assets = len(stayed) == len(before.market.included) == len(now.market.included)

    def trades(month: Constraints, start: Vector = holdings) -> Vector:
        return solve_month(month, start).weights - start

    try:
        put_off, as_before = trades(before, last_targets), trades(before)
        of_stayers = as_before if same_assets else trades(Constraints(before.terms, old))
        estimated = trades(
            Constraints(before.terms, replace(new, calibration=old.calibration, forecast=old.forecast))
        )
        limited = targets - holdings if same_assets else trades(Constraints(now.terms, new))
    except NoSolution:
        return None
    steps = {
        DRIFT: as_before - put_off,
        ESTIMATE: estimated - of_stayers,
        LIMITS: put_off + limited - estimated,
        ASSETS: of_stayers - as_before + targets - holdings - limited,
    }
    return {cause: round(float(np.sign(targets - holdings) @ step), 9) for cause, step in steps.items()}


def _among(market: Market, assets: Indices) -> Market:
    kept, matrix = np.isin(market.included, assets), market.covariance
    covariance = LowRank(matrix.loadings[kept], matrix.factors, matrix.diagonal[kept]) if matrix else None
    return replace(market, included=market.included[kept], covariance=covariance)

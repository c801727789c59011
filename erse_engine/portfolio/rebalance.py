"""One month of a mandate: from an estimate and the holdings to the targets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Indices, Vector
from erse_engine.config.settings import MandateSettings
from erse_engine.estimators.form import LowRank
from erse_engine.portfolio.constrained import NoSolution, minimum_variance


@dataclass(frozen=True, eq=False)
class Targets:
    """`weights` are over all assets. `note` tells of any departure from the mandate."""

    weights: Vector
    note: str | None


def rebalance(
    assets: Sequence[str],
    included: Indices,
    covariance: LowRank | None,
    mandate: MandateSettings,
    holdings: Vector | None,
) -> Targets:
    """`covariance` is that of the `included` assets. Without one, the targets are the nearest to 1/n."""
    names = [assets[column] for column in included]
    matrix = np.eye(len(names)) if covariance is None else covariance.dense()
    notes = [
        f"{asset} is left out of this month, so its bounds cannot be met."
        for asset, (lower, upper) in mandate.bounds.items()
        if asset not in names and not lower <= 0 <= upper
    ]
    weights = np.zeros(len(assets))
    if holdings is None or mandate.max_turnover is None:
        weights[included] = minimum_variance(matrix, names, mandate, None)
        return Targets(weights, " ".join(notes) or None)

    kept, departed = holdings[included], np.delete(holdings, included)
    forced = float(np.abs(departed).sum())

    def solve(limit: float) -> Vector:
        return minimum_variance(matrix, names, mandate.model_copy(update={"max_turnover": limit}), kept)

    try:
        weights[included] = solve(mandate.max_turnover - forced)
    except NoSolution:
        if not forced:
            raise
        # Otherwise one delisting larger than the limit would block the mandate for ever.
        weights[included] = solve(mandate.max_turnover + abs(float(departed.sum())))
        notes.append(
            f"Closing {forced:.2%} in assets that left the universe, and reinvesting it, "
            "comes on top of max_turnover."
        )
    return Targets(weights, " ".join(notes) or None)


def risk_contributions(covariance: LowRank, weights: Vector) -> Vector:
    """Each asset's share wᵢ(Σw)ᵢ / wᵀΣw of the variance."""
    contributions = weights * covariance.times(weights)
    shares: Vector = contributions / contributions.sum()
    return shares

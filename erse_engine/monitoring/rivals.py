"""The test behind `estimator_outperformed`: whether one estimator has been riskier than another beyond luck."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Vector

MONTHS, FEWEST_MONTHS = 120, 60
# The test is made each month against every rival, so it needs far more than the usual 2 to open. It closes below that.
T_TO_OPEN, T_TO_CLOSE = 3.5, 2.0


@dataclass(frozen=True)
class Lead:
    """The variance was `ratio` times the `rival`'s, and `t` standard errors above it."""

    rival: str
    n_months: int
    ratio: float
    t: float


def leads_over(name: str, returns: Mapping[str, Vector]) -> list[Lead]:
    """`returns` are the same months of each estimator, with NaN where it had no weights. The largest ratio first."""
    found = []
    for rival, theirs in returns.items():
        pair = np.array([returns[name][-MONTHS:], theirs[-MONTHS:]])
        pair = pair[:, ~np.isnan(pair).any(axis=0)]
        if pair.shape[1] < FEWEST_MONTHS:
            continue
        own, other = (pair - pair.mean(axis=1, keepdims=True)) ** 2
        if other.any() and (spread := (own - other).std(ddof=1)) > 0:
            t = (own - other).mean() / spread * np.sqrt(len(own))
            found.append(Lead(rival, len(own), float(own.sum() / other.sum()), float(t)))
    return sorted(found, key=lambda lead: -lead.ratio)

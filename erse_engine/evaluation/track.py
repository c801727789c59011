"""Between a ledger and a portfolio's stored months."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.evaluation.forecast import BIAS_BAND
from erse_engine.evaluation.ledger import Forecast, Ledger, Realization
from erse_engine.panel import Panel
from erse_engine.records import EstimatorMonth, MandateMonth, Performance


@dataclass(frozen=True)
class Track:
    """A portfolio's stored months. `weights` are by asset number, for the months that a ledger will need."""

    decided: Sequence[EstimatorMonth | MandateMonth]
    realized: Sequence[Performance]
    weights: Mapping[date, Mapping[int, float]]

    def vector(self, as_of: date, n_assets: int) -> Vector | None:
        if as_of not in self.weights:
            return None
        weights = np.zeros(n_assets)
        weights[list(self.weights[as_of])] = list(self.weights[as_of].values())
        return weights


def resume(published: Panel, lag: int, track: Track, month: date) -> Ledger:
    """The ledger as it stood just before `month`. The columns of `published` are asset numbers."""
    ledger = Ledger(published.returns, lag)
    for decided in track.decided:
        if decided.as_of < month:
            forecast = Forecast(decided.predicted_variance, decided.calibrated_variance)
            ledger.forecasts[published.row(decided.as_of)] = forecast
    for realized in track.realized:
        if realized.held_month < month:
            ledger.record(published.row(realized.as_of), realized.realized_return)
    for as_of in track.weights:
        if as_of < month and (weights := track.vector(as_of, len(published.assets))) is not None:
            ledger.weights[published.row(as_of)] = weights
    return ledger


def performance(
    published: Panel, held_row: int, realization: Realization, vintage: str, cost_bps: float = 0.0
) -> Performance:
    low, high = (None, None) if realization.bias_statistic is None else BIAS_BAND
    return Performance(
        as_of=published.month(realization.as_of_row),
        held_month=published.month(held_row),
        realized_return=realization.realized_return,
        realized_variance=realization.realized_variance,
        turnover=realization.turnover,
        standardized_return=realization.standardized_return,
        bias_statistic=realization.bias_statistic,
        bias_low=low,
        bias_high=high,
        unpriced_weight=realization.unpriced_weight,
        vintage=vintage,
        cost=(realization.turnover or 0.0) * cost_bps / 10_000,
    )

"""A portfolio's stored months: resuming a ledger from them, and turning the ledger's results into rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from erse_engine.arrays import as_vector
from erse_engine.drift import trading_cost
from erse_engine.evaluation.calibration import BIAS_BAND
from erse_engine.evaluation.ledger import Forecast, Ledger, Realization
from erse_engine.evaluation.live_months import LiveMonth
from erse_engine.panel import Panel
from erse_engine.records import EstimatorMonth, MandateMonth, Performance

# By month and asset number.
Weights = Mapping[date, Mapping[int, float]]


@dataclass(frozen=True)
class Track:
    """A portfolio's stored months. The last three are for the months that a ledger will need."""

    decided: Sequence[EstimatorMonth | MandateMonth]
    realized: Sequence[Performance]
    weights: Weights
    benchmarks: Weights = field(default_factory=dict)
    live: Mapping[date, LiveMonth | None] = field(default_factory=dict)


def resume(published: Panel, lag: int, track: Track, month: date) -> Ledger:
    """The ledger as it stood just before `month`. The columns of `published` are asset numbers."""
    ledger = Ledger(published.returns, lag, unlisted=published.unlisted)
    for decided in track.decided:
        if decided.as_of < month:
            active = decided.active_variance if isinstance(decided, MandateMonth) else None
            forecast = Forecast(decided.predicted_variance, decided.calibrated_variance, active)
            ledger.forecasts[published.row(decided.as_of)] = forecast
    for past in track.realized:
        if past.held_month < month:
            of_targets = past.realized_return if past.target_return is None else past.target_return
            ledger.record(published.row(past.as_of), past.realized_return, of_targets, past.benchmark_return)
    for stored, known in ((track.weights, ledger.weights), (track.benchmarks, ledger.benchmarks)):
        for as_of, weights in stored.items():
            if as_of < month:
                known[published.row(as_of)] = as_vector(weights, len(published.assets))
    ledger.live = {published.row(as_of): real for as_of, real in track.live.items()}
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
        cost=trading_cost(realization.turnover or 0.0, cost_bps),
        live=realization.live,
        assumed=realization.assumed,
        target_return=realization.target_return,
        benchmark_return=realization.benchmark_return,
    )

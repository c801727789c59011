"""Step 3: carry portfolios from month to month, picking up where the stored history ends."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from erse_engine.evaluation.forecast import BIAS_BAND
from erse_engine.evaluation.ledger import Forecast, Ledger, Realization
from erse_engine.panel import Panel
from erse_engine.store.session import Row

# Weights by asset, for each of the latest months.
Holdings = Mapping[date, Mapping[str, float]]


def resume(
    panel: Panel, lag: int, decided: Sequence[Row], realized: Sequence[Row], latest: Holdings
) -> Ledger:
    """The ledger as it stood after its stored rows. `latest` covers the last lag + 2 months.

    An asset that has vanished from the files can still be held, so `panel` has a column for those too.
    """
    ledger = Ledger(panel.returns, lag)
    for row in decided:
        ledger.forecasts[panel.row(row.as_of)] = Forecast(row.predicted_variance, row.calibrated_variance)
    for row in realized:
        ledger.record(panel.row(row.as_of), row.realized_return)
    for as_of, by_asset in latest.items():
        weights = ledger.weights[panel.row(as_of)] = np.zeros(len(panel.assets))
        weights[[panel.columns[asset] for asset in by_asset]] = list(by_asset.values())
    return ledger


def performance_row(panel: Panel, held_row: int, realization: Realization) -> dict[str, object]:
    low, high = (None, None) if realization.bias_statistic is None else BIAS_BAND
    return {
        "as_of": panel.month(realization.as_of_row),
        "held_month": panel.month(held_row),
        "realized_return": realization.realized_return,
        "realized_variance": realization.realized_variance,
        "turnover": realization.turnover,
        "standardized_return": realization.standardized_return,
        "bias_statistic": realization.bias_statistic,
        "bias_low": low,
        "bias_high": high,
        "unpriced_weight": realization.unpriced_weight,
    }

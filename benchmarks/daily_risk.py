"""How true the risk forecast is with days, and beside CM-IEWMA on the same months."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Finding
from erse_engine.forecasting.variance import History
from tests.support import forecasts

COMPARED = ("30IN", "25_Portfolios_5x5", "74 stocks", "18 ETFs")
HALF_LIVES = [(21, 63), (63, 125), (125, 250), (250, 500)]
COMBINED_OVER_DAYS = 10


def calibration(data: Path, _scratch: Path) -> Iterator[Finding]:
    everything = []
    for name in COMPARED:
        monthly, days, _, start = forecasts.panel_with_days(data, name)
        returns, spells = monthly.to_numpy(), forecasts.spells_of(monthly, days)
        walked = forecasts.walk(returns, start, 3, spells)
        biases = [forecasts.bias(months) for months in walked.values()]
        measured = f"ordinary {min(biases):.2f} to {max(biases):.2f}"
        for kind, keys in forecasts.MANDATES.items():
            walked[kind] = forecasts.walk_mandate(returns, start, keys, spells)
            measured += f", {kind} {forecasts.bias(walked[kind]):.2f}"
        yield Finding(f"Bias with days, {name}", measured)
        everything += walked.values()
    yield Finding(
        "95% and 99% value at risk with days, breached",
        "{:.2%}, {:.2%}".format(*forecasts.breach_rates(everything)),
    )


def loss(data: Path, _scratch: Path) -> Iterator[Finding]:
    gaps: dict[str, list[tuple[float, float]]] = {"long-only": [], "differences": []}
    for name in COMPARED:
        monthly, days, _, start = forecasts.panel_with_days(data, name)
        returns, spells, start = (
            monthly.to_numpy(),
            forecasts.spells_of(monthly, days),
            max(start, len(monthly[:"2004"])),
        )
        histories = [History(returns[:row], spells[:row]) for row in range(start, len(returns))]
        matrices = _cm_iewma(days["1999":], monthly.index[start - 1 : -1])
        for kind, rows in forecasts.scored(returns).items():
            ours = [[history.forecast_for(w).variance_of(w) for w in rows] for history in histories]
            without = [[history.forecast.variance_of(w) for w in rows] for history in histories]
            theirs = [((rows @ matrix) * rows).sum(axis=1) for matrix in matrices]
            own, *others = (
                forecasts.loss(returns[start:] @ rows.T, np.array(v)) for v in (ours, theirs, without)
            )
            gaps[kind].append((own - others[0], own - others[1]))
    for kind, found in gaps.items():
        peer, months = np.array(found).T
        measured = f"{peer.mean():+.3f} against CM-IEWMA, lower on {(peer < 0).sum()} of {len(peer)} panels"
        measured += f"; {months.mean():+.3f} against months alone"
        yield Finding(f"Loss with days, {kind}", measured, "< 0", peer.mean() < 0)


def _cm_iewma(days: pd.DataFrame, month_ends: pd.DatetimeIndex) -> list[np.ndarray]:
    """The experts run through all days, and are combined on each month's last."""
    from cvx.covariance.combination import from_ewmas, from_sigmas

    percent, n_assets = 100 * days.set_axis(range(days.shape[1]), axis=1), days.shape[1]
    experts = from_ewmas(percent, HALF_LIVES, min_periods_vola=n_assets, min_periods_cov=3 * n_assets).sigmas
    matrices = []
    for month_end in month_ends:
        last_days = percent[:month_end].index[-COMBINED_OVER_DAYS - 2 :]
        recent = {name: {day: sigmas[day] for day in last_days} for name, sigmas in experts.items()}
        *_, result = from_sigmas(recent, percent).solve(window=COMBINED_OVER_DAYS)
        matrices.append(21e-4 * result.covariance.to_numpy())
    return matrices

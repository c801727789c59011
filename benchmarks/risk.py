"""How true the risk forecast is, walking forward, and beside skfolio's covariance forecasts on the same months."""

import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.estimation import history
from benchmarks.timing import Finding
from erse_engine import risk
from erse_engine.forecasting.optimism import ENOUGH_ERRORS
from erse_engine.forecasting.variance import History
from tests.support import forecasts


def calibration(data: Path, _scratch: Path) -> Iterator[Finding]:
    everything = []
    for name in forecasts.PANELS:
        returns, start = forecasts.panel(data, name)
        walked = forecasts.walk(returns, start)
        biases = {kind: forecasts.bias(months) for kind, months in walked.items()}
        measured = ", ".join(f"{kind} {bias:.3f}" for kind, bias in biases.items())
        yield Finding(
            f"Bias, {name}", measured, "0.92 to 1.08", all(abs(b - 1) <= 0.08 for b in biases.values())
        )
        for kind, keys in forecasts.MANDATES.items():
            walked[kind] = months = forecasts.walk_mandate(returns, start, keys)
            bias, later = forecasts.bias(months), forecasts.bias(months[ENOUGH_ERRORS:])
            measured = f"{bias:.3f}; after its first year {later:.3f}"
            yield Finding(f"Bias, {name}, {kind}", measured, "0.90 to 1.10", abs(bias - 1) <= 0.1)
        everything.append(walked)
    at_95, at_99 = forecasts.breach_rates(months for walked in everything for months in walked.values())
    of_mandates = forecasts.breach_rates(walked[kind] for walked in everything for kind in forecasts.MANDATES)
    yield Finding(
        "95% value at risk, breached",
        f"{at_95:.2%}; mandates {of_mandates[0]:.2%}",
        "4% to 6%",
        0.04 <= at_95 <= 0.06,
    )
    yield Finding(
        "99% value at risk, breached",
        f"{at_99:.2%}; mandates {of_mandates[1]:.2%}",
        "0.6% to 1.5%",
        0.006 <= at_99 <= 0.015,
    )

    returns = np.ascontiguousarray(history(data)[-120:])
    tracemalloc.start()
    risk(returns, np.full(655, 1 / 655)).value_at_risk()
    share = tracemalloc.get_traced_memory()[1] / (8 * 655**2)
    tracemalloc.stop()
    yield Finding("A forecast for 655 assets", f"{share:.0%} of an n × n array's memory", "< 100%", share < 1)


def loss(data: Path, _scratch: Path) -> Iterator[Finding]:
    """skfolio's best is chosen in hindsight, for each kind of portfolio. Its estimators see the last 120 months."""
    losses: dict[str, dict[str, list[float]]] = {"long-only": {}, "differences": {}}
    for name in forecasts.PANELS:
        returns, start = forecasts.panel(data, name)
        sets, months = forecasts.scored(returns), range(start, len(returns))
        for who, forecast in _contenders().items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                matrices = [forecast(returns[max(0, row - 120) : row]) for row in months]
            for kind, rows in sets.items():
                variances = np.array([((rows @ matrix) * rows).sum(axis=1) for matrix in matrices])
                losses[kind].setdefault(who, []).append(forecasts.loss(returns[start:] @ rows.T, variances))
    for kind, by_contender in losses.items():
        ours = np.array(by_contender.pop("engine"))
        best = min(by_contender, key=lambda who: np.mean(by_contender[who]))
        gaps = ours - by_contender[best]
        measured = f"{gaps.mean():+.3f} against {best}; lower on {(gaps < 0).sum()} of {len(gaps)} panels"
        yield Finding(f"Loss of the forecast, {kind}", measured, "< 0", gaps.mean() < 0)


def _contenders() -> dict:
    from skfolio import moments

    models = {
        "LedoitWolf": moments.LedoitWolf(nearest=False),
        "EmpiricalCovariance": moments.EmpiricalCovariance(nearest=False),
    }
    for months in (6, 12, 24):
        common = {"half_life": months, "nearest": False}
        models[f"EWCovariance({months})"] = moments.EWCovariance(**common)
        models[f"RegimeAdjustedEWCovariance({months})"] = moments.RegimeAdjustedEWCovariance(**common)
    fitted = {who: lambda window, model=model: model.fit(window).covariance_ for who, model in models.items()}
    return {"engine": lambda window: History(window).forecast.dense(), **fitted}

"""The studies that read the main walk: `variance`, `sharpe`, `subperiods` and `stability`."""

import logging
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from erse_engine.arrays import Vector
from erse_engine.errors import ErseError
from erse_engine.evaluation.significance import sharpe_test, variance_test
from erse_engine.reports.drawing import Chart, chart, style_of
from erse_engine.studies.lab import PERCENT_SQUARED, Lab
from erse_engine.studies.results import STARS, Result, figure, pivots

log = logging.getLogger(__name__)

# A figure of one series of returns, and the test of two series for the same figure.
Measure = tuple[Callable[["pd.Series[float]"], float], Callable[[Vector, Vector, int], float]]

VARIANCE: Measure = (lambda returns: PERCENT_SQUARED * returns.std() ** 2, variance_test)
SHARPE: Measure = (lambda returns: returns.mean() / (returns.std() or np.nan), sharpe_test)


def variance(lab: Lab) -> Result:
    data = _measured(lab, "variance", VARIANCE)
    tables = pivots("Out-of-sample variance", data, lambda row: figure(row.variance, p_value=row.p_value))
    charts = [_bars(case, part, "variance", "Monthly variance, %²") for case, part in _by_case(data)]
    return Result("Variance", f"Monthly, in percent². {STARS}", {"variance": data}, tables, charts)


def sharpe(lab: Lab) -> Result:
    try:
        risk_free = lab.risk_free()
    except ErseError as error:
        log.warning("The excess Sharpe ratios are NA, for lack of the risk-free rate. %s", error)
        risk_free = pd.Series(dtype=float)
    data = _measured(lab, "sharpe", SHARPE)
    excess = _measured(
        lab, "sharpe", SHARPE, lambda returns: returns.sub(risk_free.reindex(returns.index), axis=0)
    )
    data[["excess_sharpe", "excess_p_value"]] = excess[["sharpe", "p_value"]]
    tables = pivots("Sharpe ratio of raw returns", data, lambda row: figure(row.sharpe, ".4f", row.p_value))
    tables += pivots(
        "Sharpe ratio of excess returns",
        data,
        lambda row: figure(row.excess_sharpe, ".4f", row.excess_p_value),
    )
    charts = [_bars(case, part, "sharpe", "Monthly Sharpe ratio, raw") for case, part in _by_case(data)]
    note = f"Monthly. Excess is over the one-month Treasury bill, and NA if that lacks a month. {STARS}"
    return Result("Sharpe ratio", note, {"sharpe": data}, tables, charts)


def subperiods(lab: Lab) -> Result:
    halves = {
        "first": _measured(lab, "variance", VARIANCE, lambda returns: returns.iloc[: len(returns) // 2]),
        "second": _measured(lab, "variance", VARIANCE, lambda returns: returns.iloc[len(returns) // 2 :]),
    }
    data = pd.concat([part.assign(half=half) for half, part in halves.items()])
    data = data[["universe", "window", "half", "estimator", "variance", "p_value"]]
    result = Result("Subperiods", f"Monthly variance in percent². {STARS}", {"subperiods": data})
    for half, part in halves.items():
        result.tables += pivots(
            f"Variance in the {half} half", part, lambda row: figure(row.variance, p_value=row.p_value)
        )
    for case, both in _by_case(data):
        result.charts += [
            _bars(f"{case}, {half} half", both[both["half"] == half], "variance", "Monthly variance, %²")
            for half in halves
        ]
    return result


def stability(lab: Lab) -> Result:
    parts, charts = [], []
    for universe, window in lab.cases():
        walk = lab.walk(universe, window)
        conditions = {
            "mean_condition": walk.condition_numbers.mean(),
            "sd_condition": walk.condition_numbers.std(),
        }
        part = pd.DataFrame({"universe": universe, "window": window.label, "estimator": walk.returns.columns})
        parts.append(
            part.join(
                pd.DataFrame(conditions).join(walk.weight_quantiles.T.add_prefix("weight_")), on="estimator"
            )
        )
        charts.append(_boxes(f"{universe}, {window.label}", 100 * walk.weight_quantiles.dropna(axis=1)))
    data = pd.concat(parts)
    with_covariance = data[data["estimator"] != "ew"]
    tables = pivots("Mean condition number", with_covariance, lambda row: _condition(row.mean_condition))
    tables += pivots(
        "Standard deviation of the condition number",
        with_covariance,
        lambda row: _condition(row.sd_condition),
    )
    tables += pivots(
        "Largest absolute weight", data, lambda row: figure(max(-row.weight_min, row.weight_max), ".0%")
    )
    note = (
        "Boxes span the quartiles of all weights of all months, and whiskers the 1st to the 99th percentile."
    )
    return Result("Stability", note, {"stability": data}, tables, charts)


def _measured(
    lab: Lab,
    name: str,
    measure: Measure,
    view: Callable[[pd.DataFrame], pd.DataFrame] = lambda returns: returns,
) -> pd.DataFrame:
    value_of, test = measure
    rows = []
    for universe, window in lab.cases():
        returns = view(lab.walk(universe, window).returns)
        complete = returns.notna().all()
        for estimator in returns.columns:
            tested = estimator != "erse" and complete[estimator] and complete["erse"]
            p_value = (
                test(returns[estimator].to_numpy(), returns["erse"].to_numpy(), lab.seed)
                if tested
                else np.nan
            )
            value = value_of(returns[estimator]) if complete[estimator] else np.nan
            rows.append((universe, window.label, estimator, value, p_value))
    return pd.DataFrame(rows, columns=["universe", "window", "estimator", name, "p_value"])


def _by_case(data: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for (universe, window), part in data.groupby(["universe", "window"], sort=False):
        yield f"{universe}, {window}", part


def _condition(value: float) -> str:
    return figure(value, ",.2f" if value < 1e4 else ".3g")


def _bars(case: str, part: pd.DataFrame, column: str, label: str) -> Chart:
    part = part.dropna(subset=column).sort_values(column)
    with chart(case, label, bottom=0.75) as drawn:
        drawn.axes.bar(
            range(len(part)), part[column], color=[style_of(name)[0] for name in part["estimator"]]
        )
        drawn.names_on_x(list(part["estimator"]))
    return drawn


def _boxes(case: str, quantiles: pd.DataFrame) -> Chart:
    names = {"p01": "whislo", "p25": "q1", "median": "med", "p75": "q3", "p99": "whishi"}
    with chart(f"{case}: weights", "Weight, %", bottom=0.75) as drawn:
        drawn.boxes({str(name): column.rename(names).to_dict() for name, column in quantiles.items()})
    return drawn

"""A backtest's results: tables for the terminal, a page with charts, and CSV files."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from math import isnan, nan
from pathlib import Path

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.atomic_files import write_atomically
from erse_engine.config.parameters import Definition
from erse_engine.config.settings import MandateSettings
from erse_engine.evaluation.significance import variance_test
from erse_engine.evaluation.wealth import drawdowns, wealth
from erse_engine.panel import Panel
from erse_engine.rebalancing.mandate_backtest import EstimatorBacktest, figures_of, volatility
from erse_engine.reports.drawing import INK, Chart, chart, year_of
from erse_engine.reports.rendering import render
from erse_engine.reports.tabular import csv_bytes

Rows = tuple[list[str], list[list[str]]]

TRAILING_MONTHS = 36
_SHOWN = {
    "volatility": "{:.2%}",
    "p_value": "{:.3f}",
    "net_return": "{:.2%}",
    "max_drawdown": "{:.1%}",
    "turnover": "{:.1%}",
    "cost": "{:.2%}",
    "tracking_error": "{:.2%}",
    "months": "{:.0f}",
}


@dataclass(frozen=True, eq=False)
class Comparison:
    mandate: str
    settings: MandateSettings
    definition: Definition
    panel: Panel
    trials: Mapping[str, EstimatorBacktest]
    warnings: Sequence[str]

    @cached_property
    def held(self) -> dict[str, EstimatorBacktest]:
        """The trials that ever had targets. The first is the one that the others are tested against."""
        return {name: trial for name, trial in self.trials.items() if trial.months_with_targets}

    @cached_property
    def months(self) -> list[date]:
        return [self.panel.month(row) for row in next(iter(self.trials.values())).rows]

    @cached_property
    def benchmark(self) -> Vector | None:
        longest = max(self.held.values(), key=lambda trial: trial.months_with_targets)
        return None if self.settings.benchmark is None else longest.benchmark_returns

    @property
    def preface(self) -> str:
        lag = self.definition.lag
        age = f", from estimates {lag} month{'s' * (lag > 1)} old" if lag else ""
        return (
            f"Mandate {self.mandate} on {self.settings.universe}, simulated from {self.months[0]:%Y-%m} to "
            f"{self.months[-1]:%Y-%m}{age}, at costs of {self.settings.cost_bps:g} basis points."
        )

    @property
    def legend(self) -> str:
        return (
            "Figures are a year's, and turnover is a month's. net_return is compounded, after costs. p_value is that "
            f"of the test for the same variance as {next(iter(self.held))}."
        )

    @cached_property
    def summaries(self) -> dict[str, dict[str, float]]:
        first, found = next(iter(self.held.values())), {}
        for name, trial in self.held.items():
            both = ~np.isnan(trial.returns + first.returns)
            p_value = nan if trial is first else variance_test(trial.returns[both], first.returns[both])
            found[name] = trial.summary() | {"p_value": p_value}
        if self.benchmark is not None:
            found["benchmark"] = figures_of(self.benchmark, self.benchmark)
        return found

    def figures(self) -> Rows:
        keys = [key for key in _SHOWN if key != "tracking_error" or self.benchmark is not None]
        return ["estimator", *keys], [
            [
                name,
                *("" if isnan(value := found.get(key, nan)) else _SHOWN[key].format(value) for key in keys),
            ]
            for name, found in self.summaries.items()
        ]

    def binding(self) -> Rows:
        limits = sum((trial.binding for trial in self.held.values()), Counter[str]())
        return ["limit", *self.held], [
            [limit, *(f"{t.binding[limit] / t.months_with_targets:.0%}" for t in self.held.values())]
            for limit, _ in limits.most_common()
        ]

    def remarks(self) -> list[str]:
        found = list(self.warnings)
        for name, trial in self.trials.items():
            if reasons := list(filter(None, trial.reasons)):
                count = f"{len(reasons)} of {len(trial.reasons)} months, and did not trade in them"
                when = count if trial.months_with_targets else "any month"
                found.append(f"{name} had no targets in {when}: {reasons[-1]}.")
            if trial.months_on_fallback:
                found.append(
                    f"{name} used the fallback {self.settings.fallback} in {trial.months_on_fallback} months."
                )
            if trial.months_in_breach:
                found.append(f"{name} could not get within the limits in {trial.months_in_breach} months.")
        if len({found["months"] for found in self.summaries.values()}) > 1:
            found.append("The rows cover different months, so only their p_value compares like with like.")
        return found


def write(comparison: Comparison, folder: Path) -> Path:
    """Gives the page."""
    name, summaries = comparison.mandate, comparison.summaries
    keys = list(next(iter(summaries.values())))
    summary = [[who, *(_or_none(found.get(key, nan)) for key in keys)] for who, found in summaries.items()]
    write_atomically(folder / f"{name}@summary.csv", csv_bytes(["estimator", *keys], summary))
    columns = ["estimator", "held_month", "realized_return", "net_return", "turnover", "benchmark_return"]
    months = [
        [who, month, *map(_or_none, values)]
        for who, t in comparison.held.items()
        for month, *values in zip(
            comparison.months, t.returns, t.net_returns, t.turnover, t.benchmark_returns, strict=True
        )
    ]
    write_atomically(folder / f"{name}@months.csv", csv_bytes(columns, months))
    page = folder / f"{name}.html"
    write_atomically(page, render("backtest.html", comparison=comparison, charts=_charts(comparison)))
    return page


def _or_none(value: float) -> float | None:
    return None if isnan(value) else float(value)


def _charts(comparison: Comparison) -> list[Chart]:
    years, benchmark = np.array([year_of(month) for month in comparison.months]), comparison.benchmark

    def lines(
        title: str,
        unit: str,
        series: Callable[[EstimatorBacktest], Vector],
        shape: Callable[[Vector], Vector],
        *,
        market: bool = True,
    ) -> Chart:
        with chart(title, unit) as drawn:
            for name, trial in comparison.held.items():
                known = ~np.isnan(values := series(trial))
                drawn.estimator(name, years[known], shape(values[known]))
            if market and benchmark is not None:
                known = ~np.isnan(benchmark)
                drawn.line("benchmark", years[known], shape(benchmark[known]), INK, linewidth=0.8)
            if shape is wealth:
                drawn.log_y()
            drawn.years_on_x()
        return drawn

    found = [
        lines("Wealth after costs", "From 1", lambda trial: trial.net_returns, wealth),
        lines(
            "Drawdown", "Percent", lambda trial: trial.net_returns, lambda values: -100 * drawdowns(values)
        ),
    ]
    if len(years) > TRAILING_MONTHS:
        span, rolling = f"over {TRAILING_MONTHS} months", _trailing(volatility)
        found.append(lines(f"Volatility {span}", "Percent a year", lambda trial: trial.returns, rolling))
        mean = _trailing(lambda values: float(values.mean()))
        found.append(
            lines(f"Turnover {span}", "Percent a month", lambda trial: trial.turnover, mean, market=False)
        )
        if benchmark is not None:
            title = f"Tracking error {span}"
            found.append(
                lines(
                    title, "Percent a year", lambda t: t.returns - t.benchmark_returns, rolling, market=False
                )
            )
    return found


def _trailing(figure: Callable[[Vector], float]) -> Callable[[Vector], Vector]:
    def in_percent(values: Vector) -> Vector:
        figures = np.full(len(values), nan)
        for end in range(TRAILING_MONTHS, len(values) + 1):
            figures[end - 1] = 100 * figure(values[end - TRAILING_MONTHS : end])
        return figures

    return in_percent

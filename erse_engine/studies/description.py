"""The study `data`: what the panels look like."""

import numpy as np
import pandas as pd

from erse_engine.estimators.erse import deviation_degrees
from erse_engine.evaluation.walk_forward import Strategy, walk_forward
from erse_engine.monitoring.correlations import diagnose
from erse_engine.panel import Panel
from erse_engine.reports.drawing import BLUE, GREY, INK, VERMILION, Chart, chart, year_of
from erse_engine.studies.lab import PERCENT_SQUARED, Job, Lab, blocks_of
from erse_engine.studies.results import Result, Table

_BY_MONTH = [
    "mean_correlation",
    "min_correlation",
    "largest_eigenvalue",
    "deviation_degree",
    "eigenvalue_bound",
]


def data(lab: Lab) -> Result:
    summary = pd.DataFrame([{"universe": name} | _summary(panel) for name, panel in lab.panels.items()])
    series, charts = [], []
    for universe, window in lab.cases():
        panel, rows = lab.panels[universe], lab.rows(universe, window.n_months)
        jobs = blocks_of(panel, lab.recipe(window, {"ew": Strategy("ew", 0)}), rows)
        values = [
            row for block in lab.run(f"{universe} {window.label} data", _describe, jobs) for row in block
        ]
        labels = pd.DataFrame({"universe": universe, "window": window.label, "as_of": map(panel.month, rows)})
        series.append(labels.join(pd.DataFrame(values, columns=_BY_MONTH)))
        charts += _charts(f"{universe}, {window.label}", series[-1])
    shown = [
        [name, *(f"{v:.4f}" if isinstance(v, float) else str(v) for v in summary[name])]
        for name in summary.columns[1:]
    ]
    return Result(
        "The data",
        "Monthly returns in percent. With positive correlations, deviation degree ≥ largest eigenvalue ≥ "
        "n × the mean of the correlation matrix.",
        {"data": summary, "data_by_month": pd.concat(series)},
        [Table("Summary statistics", ["", *lab.panels], shown)],
        charts,
    )


def _summary(panel: Panel) -> dict[str, object]:
    returns = pd.DataFrame(panel.returns)
    pairs = pd.Series(returns.corr().to_numpy()[np.triu_indices(len(panel.assets), 1)])
    return {
        "first": f"{panel.first_month:%Y-%m}",
        "last": f"{panel.last_month:%Y-%m}",
        "assets": len(panel.assets),
        "months": len(returns),
        "mean_return": 100 * returns.mean().mean(),
        "mean_variance": PERCENT_SQUARED * returns.var().mean(),
        "max_correlation": pairs.max(),
        "mean_correlation": pairs.mean(),
        "min_correlation": pairs.min(),
    }


def _describe(job: Job) -> list[list[float]]:
    rows = []
    for month in walk_forward(job.returns, job.recipe, job.rows):
        if month.window is None or (found := diagnose(month.window)) is None:
            rows.append([np.nan] * len(_BY_MONTH))
            continue
        basis = month.window.correlation
        bound = 1 + (basis.n_assets - 1) * found.mean
        rows.append(
            [found.mean, found.minimum, basis.eigenvalues[-1], deviation_degrees(basis)[0][-1], bound]
        )
    return rows


def _charts(case: str, series: pd.DataFrame) -> list[Chart]:
    years = [year_of(month) for month in series["as_of"]]
    with chart(f"{case}: correlations", "Sample correlation") as correlations:
        correlations.line("mean", years, series["mean_correlation"], GREY)
        correlations.line("minimum", years, series["min_correlation"], INK)
        correlations.axes.axhline(0, color=VERMILION, linewidth=0.8)
        correlations.years_on_x()
    with chart(f"{case}: the leading eigenvector") as leading:
        leading.line("deviation degree", years, series["deviation_degree"], BLUE)
        leading.line("eigenvalue", years, series["largest_eigenvalue"], INK)
        leading.line("n × mean of the matrix", years, series["eigenvalue_bound"], GREY, "dashed")
        leading.years_on_x()
    return [correlations, leading]

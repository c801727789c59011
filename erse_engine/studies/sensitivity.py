"""The studies that vary something: `delta`, `windows` and `subsets`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.cbook import boxplot_stats
from scipy.stats import t as student

from erse_engine.arrays import Matrix
from erse_engine.errors import SettingsError
from erse_engine.evaluation.walk_forward import Strategy
from erse_engine.reports.drawing import chart, style_of
from erse_engine.studies.lab import Job, Lab, WindowRule, blocks_of, held_returns, variances
from erse_engine.studies.results import Result, figure, pivots

DELTAS = [step / 20 for step in range(1, 21)]
LENGTHS = range(60, 241, 30)
VARIANCE_LABEL = "Monthly variance, %²"


def delta(lab: Lab) -> Result:
    # Strategies of one recipe share their window, and so its one decomposition.
    strategies = {str(value): Strategy("erse", value) for value in DELTAS}
    parts, charts = [], []
    for universe, window in lab.cases():
        jobs = blocks_of(
            lab.panels[universe], lab.recipe(window, strategies), lab.rows(universe, window.n_months)
        )
        found = variances(np.vstack(lab.run(f"{universe} {window.label} delta", held_returns, jobs)))
        parts.append(
            pd.DataFrame({"universe": universe, "window": window.label, "delta": DELTAS, "variance": found})
        )
        benchmarks = lab.walk(universe, window).returns.filter(regex="^(?!erse)").dropna(axis=1)
        with chart(f"{universe}, {window.label}", VARIANCE_LABEL, "δ") as drawn:
            drawn.estimator("erse", DELTAS, found)
            if len(benchmarks.columns):
                best = str(benchmarks.var().idxmin())
                level = variances(benchmarks[best].to_numpy())
                drawn.line(f"best benchmark: {best}", [0, 1], [level] * 2, *style_of(best))
        charts.append(drawn)
    data = pd.concat(parts)
    tables = pivots("Variance of erse", data, lambda row: figure(row.variance), down="delta")
    return Result("The threshold δ", "Monthly variance in percent².", {"delta": data}, tables, charts)


def windows(lab: Lab) -> Result:
    parts, charts, tables = [], [], []
    for expanding in dict.fromkeys(window.expanding for window in lab.windows):
        kind = "expanding" if expanding else "rolling"
        for universe in lab.panels:
            found = pd.DataFrame(
                [_variances_for_length(lab, universe, WindowRule(n, expanding)) for n in LENGTHS],
                LENGTHS,
                lab.estimators,
            )
            tidy = (
                found.rename_axis("length")
                .reset_index()
                .melt("length", var_name="estimator", value_name="variance")
            )
            parts.append(pd.DataFrame({"universe": universe, "window": kind}, tidy.index).join(tidy))
            tables += pivots(
                f"{universe} by length", parts[-1], lambda row: figure(row.variance), across="length"
            )
            with chart(f"{universe}, {kind}", VARIANCE_LABEL, "Months in the first window") as drawn:
                for name, series in (
                    found.drop(columns=["ew", "sample"], errors="ignore").dropna(axis=1, how="all").items()
                ):
                    drawn.estimator(str(name), LENGTHS, series)
            charts.append(drawn)
    note = (
        f"Monthly variance in percent², all investing from month {LENGTHS[-1] + lab.lag + 1}. An expanding window "
        "begins with that many months. The charts leave out ew and sample, which are far above the rest."
    )
    return Result("The window's length", note, {"windows": pd.concat(parts)}, tables, charts)


def _variances_for_length(lab: Lab, universe: str, window: WindowRule) -> Matrix:
    rows = lab.rows(universe, LENGTHS[-1])
    skipped = LENGTHS[-1] - window.n_months if window.expanding else 0
    panel = lab.panels[universe]
    jobs = blocks_of(
        panel.between(panel.month(skipped), None),
        lab.recipe(window),
        range(rows.start - skipped, rows.stop - skipped),
    )
    return variances(np.vstack(lab.run(f"{universe} {window.label} windows", held_returns, jobs)))


def subsets(lab: Lab, universes: Sequence[str] | None = None) -> Result:
    draws, summaries, charts, tables = [], [], [], []
    for universe, window in lab.cases():
        if universes is not None and universe not in universes:
            continue
        found = _variances_of_draws(lab, universe, window)
        labels: Mapping[str, str] = {"universe": universe, "window": window.label}
        tidy = (
            found.rename_axis("draw").reset_index().melt("draw", var_name="estimator", value_name="variance")
        )
        draws.append(pd.DataFrame(labels, tidy.index).join(tidy))
        summary = _summary(found)
        summaries.append(pd.DataFrame(labels, summary.index).join(summary))
        long = summaries[-1].melt(["universe", "window", "estimator", "p_value"], var_name="measure")
        tables += pivots(
            f"{universe}, {lab.draws} draws of {lab.subset_size} assets", long, _subset_cell, across="measure"
        )
        with chart(
            f"{universe}, {window.label}: variance over the draws", VARIANCE_LABEL, bottom=0.75
        ) as drawn:
            shown = found.drop(columns="ew", errors="ignore").dropna(axis=1)
            drawn.boxes(
                {str(name): boxplot_stats(column, whis=(0, 100))[0] for name, column in shown.items()}
            )
        charts.append(drawn)
    note = (
        "Monthly variance in percent². The difference is from erse, with a paired t-test over the draws "
        "(* p < 0.1, ** p < 0.05, *** p < 0.01). All draws share the same months, so the test speaks of the "
        "choice of assets, not of other periods."
    )
    return Result(
        "Random subsets",
        note,
        {"subsets": pd.concat(summaries), "subset_draws": pd.concat(draws)},
        tables,
        charts,
    )


def _variances_of_draws(lab: Lab, universe: str, window: WindowRule) -> pd.DataFrame:
    returns, random = lab.panels[universe].returns, np.random.default_rng(lab.seed)
    n_assets = returns.shape[1]
    if n_assets <= lab.subset_size:
        raise SettingsError(
            f"{universe} has {n_assets} assets, too few to draw {lab.subset_size} from. Lower --assets."
        )
    columns = [np.sort(random.choice(n_assets, lab.subset_size, replace=False)) for _ in range(lab.draws)]
    held, rows = lab.panels[universe].as_held().returns, lab.rows(universe, window.n_months)
    spells = lab.panels[universe].spells
    jobs = [
        Job(
            returns.take(drawn, axis=1),
            lab.recipe(window),
            rows,
            None if held is returns else held[:, drawn],
            None if spells is None else spells.take(drawn, axis=2),
        )
        for drawn in columns
    ]
    found = lab.run(f"{universe} {window.label} subsets", held_returns, jobs)
    return pd.DataFrame(map(variances, found), range(1, lab.draws + 1), lab.estimators)


def _summary(found: pd.DataFrame) -> pd.DataFrame:
    found = found.dropna(axis=1).reindex(columns=found.columns)
    differences = found.sub(found["erse"], axis=0).drop(columns="erse").dropna(axis=1)
    t_values = differences.mean() / differences.sem()
    columns = {
        "mean": found.mean(),
        "sd": found.std(),
        "max": found.max(),
        "min": found.min(),
        "erse_wins": (differences > 0).mean(),
        "mean_difference": differences.mean(),
        "p_value": pd.Series(2 * student.sf(t_values.abs(), len(found) - 1), t_values.index),
    }
    return pd.DataFrame(columns, found.columns).rename_axis("estimator").reset_index()


def _subset_cell(row: Any) -> str:
    if row.measure == "mean_difference":
        return figure(row.value, ".4f", row.p_value)
    return figure(row.value, ".0%" if row.measure == "erse_wins" else ".4f")

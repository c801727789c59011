"""The charts of a universe's report."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from erse_engine.arrays import Matrix
from erse_engine.config.settings import Thresholds
from erse_engine.errors import EstimatorUnavailable
from erse_engine.estimators.erse import deviation_degrees, shrink_eigenvalues
from erse_engine.estimators.window import Window
from erse_engine.evaluation.calibration import BIAS_BAND, BIAS_MONTHS
from erse_engine.evaluation.ledger import TRAILING_MONTHS
from erse_engine.evaluation.wealth import drawdowns, wealth
from erse_engine.months import add_months
from erse_engine.records import Diagnostics, EstimatorMonth, Performance
from erse_engine.reports.drawing import BLUE, GREY, INK, PALE, VERMILION, Chart, chart, style_of, year_of

LIVE_SHADE = "#bfe6d9"
HEAT_MAP_CELLS = 220
HEAT_MAP_NAMES = 50
BREACH_SHADES = {"warning": "#f7dfcc", "critical": "#eaaf80"}
CONDITIONS_SHOWN = ("erse", "erse-adaptive", "erse-daily", "linc", "qis", "sample")


def correlations(diagnostics: Sequence[Diagnostics]) -> Chart:
    with chart("Correlations over time", "Sample correlation") as drawn:
        years = _years(diagnostics)
        drawn.line("mean", years, _column(diagnostics, "mean_correlation"), GREY)
        drawn.line("minimum", years, _column(diagnostics, "min_correlation"), INK)
        drawn.axes.axhline(0, color=VERMILION, linewidth=0.8)
        runs = [(severity, list(rows)) for severity, rows in groupby(diagnostics, lambda row: row.severity)]
        for severity, shade in BREACH_SHADES.items():
            spans = [
                (year_of(rows[0].as_of) - 1 / 24, len(rows) / 12) for found, rows in runs if found == severity
            ]
            if spans:
                drawn.axes.broken_barh(
                    spans, (0, 1), transform=drawn.axes.get_xaxis_transform(), color=shade, zorder=0
                )
                drawn.key.append((f"breach, {severity}", shade, "area"))
        drawn.years_on_x()
    return drawn


def floor(diagnostics: Sequence[Diagnostics], thresholds: Thresholds) -> Chart:
    with chart("ERSE's floor: its smallest eigenvalue over a typical one", "Floor") as drawn:
        drawn.line("floor", _years(diagnostics), _column(diagnostics, "floor"), BLUE)
        for label, level, style in (
            ("warning", thresholds.weak_floor, "dotted"),
            ("critical", thresholds.critical_floor, "solid"),
        ):
            drawn.axes.axhline(level, color=VERMILION, linewidth=0.8, linestyle=style)
            drawn.key.append((label, VERMILION, style))
        drawn.axes.set_ylim(bottom=0)
        drawn.years_on_x()
    return drawn


def wealth_and_drawdown(months: Sequence[Performance]) -> list[Chart]:
    """Beside the benchmark if every month has one, and with the live months shaded."""
    years = [year_of(add_months(months[0].held_month, -1)), *_years(months, "held_month")]
    series = {"mandate": (np.array([0, *(month.realized_return - month.cost for month in months)]), BLUE)}
    if all(month.benchmark_return is not None for month in months):
        series["benchmark"] = np.array([0, *(month.benchmark_return for month in months)]), GREY
    live = [(year - 1 / 12, 1 / 12) for year, month in zip(years[1:], months, strict=True) if month.live]
    with chart("Wealth after costs", "From 1", height=2.0) as grown:
        for label, (returns, colour) in series.items():
            grown.line(label, years, wealth(returns), colour, zorder=3 if colour == BLUE else 2)
        if (limits := grown.axes.get_ylim())[1] > 5 * limits[0] or limits[0] < 0:
            grown.log_y()
        if live:
            grown.axes.broken_barh(
                live, (0, 1), transform=grown.axes.get_xaxis_transform(), color=LIVE_SHADE, zorder=0
            )
            grown.key.append(("live; the rest is simulated", LIVE_SHADE, "area"))
        grown.years_on_x()
    with chart("Drawdown", "Percent", height=2.0) as lost:
        for label, (returns, colour) in series.items():
            lost.line(label, years, -100 * drawdowns(returns), colour, zorder=3 if colour == BLUE else 2)
        lost.years_on_x()
    return [grown, lost]


def heat_map(window: Window, assets: Sequence[str]) -> Chart:
    n = len(assets)
    step = -(-n // HEAT_MAP_CELLS)
    title = "Correlations in this window" + (
        f" (a cell is the lowest of {step} × {step} pairs)" if step > 1 else ""
    )
    named = n <= HEAT_MAP_NAMES
    colours = LinearSegmentedColormap.from_list("positive", ["#f4f8fb", BLUE, "#06283d"]).with_extremes(
        under=VERMILION
    )
    with chart(title, height=4.5, left=0.14, bottom=0.65 if named else 0.3) as drawn:
        axes = drawn.axes
        cells = _lowest_in_cells(window.standardized, step)
        edge = len(cells) * step + 0.5
        image = axes.imshow(
            cells, cmap=colours, vmin=1e-12, vmax=1, interpolation="none", extent=(0.5, edge, edge, 0.5)
        )
        axes.grid(visible=False)
        axes.spines["bottom"].set_visible(False)
        axes.set_anchor("NW")
        if named:
            # Plain texts, since a tick costs five times as much.
            axes.set(xticks=[], yticks=[])
            size = min(9.0, 235 / n)
            for place, asset in enumerate(assets, 1):
                name = asset if len(asset) <= 9 else f"{asset[:4]}…{asset[-4:]}"
                axes.text(0.5 - n / 100, place, name, ha="right", va="center", size=size)
                axes.text(
                    place,
                    edge + n / 100,
                    name,
                    ha="right",
                    va="center",
                    size=size,
                    rotation=90,
                    rotation_mode="anchor",
                )
        box = axes.get_position()
        bar = axes.figure.add_axes((0.905, box.y0, 0.022, box.height))
        axes.figure.colorbar(image, cax=bar, ticks=[1e-12, 0.5, 1], format="%.1f").outline.set_visible(False)
        drawn.key.append(("0 or less", VERMILION, "area"))
    return drawn


def forecast(
    estimator: str, estimates: Sequence[EstimatorMonth], performance: Sequence[Performance]
) -> Chart:
    colour, _ = style_of(estimator)
    with chart(f"Forecast and realized volatility of {estimator}", "Volatility, % a year") as drawn:
        realized = _annual_percent(performance, "realized_variance")
        drawn.line(
            f"realized, trailing {TRAILING_MONTHS} months", _years(performance, "held_month"), realized, INK
        )
        drawn.line(
            "calibrated forecast",
            _years(estimates),
            _annual_percent(estimates, "calibrated_variance"),
            colour,
        )
        drawn.line(
            "plain forecast",
            _years(estimates),
            _annual_percent(estimates, "predicted_variance"),
            colour,
            "dotted",
        )
        drawn.axes.set_ylim(bottom=0)
        drawn.years_on_x()
    return drawn


def bias(estimator: str, performance: Sequence[Performance]) -> Chart:
    with chart("Bias of the calibrated forecast", "Realized ÷ forecast") as drawn:
        values = _column(performance, "bias_statistic")
        drawn.line(
            f"bias statistic, {BIAS_MONTHS} months",
            _years(performance, "held_month"),
            values,
            style_of(estimator)[0],
        )
        drawn.axes.axhspan(*BIAS_BAND, color=PALE, zorder=0)
        drawn.axes.axhline(1, color=GREY, linewidth=0.8)
        drawn.key.append(("95% band of a true forecast", PALE, "area"))
        drawn.years_on_x()
    return drawn


def condition_numbers(estimates: Mapping[str, Sequence[EstimatorMonth]]) -> Chart | None:
    usable = [name for name, rows in estimates.items() if any(row.condition_number for row in rows)]
    names = [name for name in CONDITIONS_SHOWN if name in usable] or usable
    if not names:
        return None
    with chart("Condition numbers over time", "Condition number") as drawn:
        for name in names:
            drawn.estimator(name, _years(estimates[name]), _column(estimates[name], "condition_number"))
        drawn.log_y()
        drawn.years_on_x()
    return drawn


def spectrum(window: Window, delta: float) -> list[Chart]:
    """The correlation matrix's eigenvalues before and after ERSE, and why they moved."""
    basis = window.correlation
    try:
        shrunk, null_eigenvalue = shrink_eigenvalues(basis, delta)
    except EstimatorUnavailable:
        return []
    degrees, null_total = deviation_degrees(basis)
    ranks, n_null = np.arange(1, basis.rank + 1), window.n_assets - basis.rank
    x_label = "Eigenvector, largest first"
    with chart("Eigenvalues before and after ERSE", "Eigenvalue of the correlations", x_label) as eigenvalues:
        eigenvalues.line("sample", ranks, basis.eigenvalues[::-1], GREY)
        eigenvalues.line("erse", ranks, shrunk[::-1], BLUE)
        if n_null:
            eigenvalues.line(
                f"erse, the {n_null} that were 0", [1, basis.rank], [null_eigenvalue] * 2, BLUE, "dashed"
            )
        eigenvalues.log_y()
    with chart("Deviation degrees, lifted to δ", "Deviation degree", x_label) as deviations:
        deviations.axes.plot(ranks, np.maximum(degrees[::-1], 1e-6), "o", color=GREY, markersize=3)
        deviations.key.append(("sample", GREY, "area"))
        if n_null:
            null_degree = max(null_total / n_null, 1e-6)
            deviations.line(
                f"each of the {n_null} null vectors", [1, basis.rank], [null_degree] * 2, GREY, "dashed"
            )
        if delta:
            deviations.line(f"δ = {delta:g}", [1, basis.rank], [delta] * 2, BLUE)
        deviations.log_y()
    return [eigenvalues, deviations]


def _lowest_in_cells(standardized: Matrix, step: int) -> Matrix:
    """A mean would hide the one negative pair that the reader is looking for."""
    starts = np.arange(0, standardized.shape[1], step)
    rows = [(standardized[:, start : start + step].T @ standardized).min(axis=0) for start in starts]
    return np.minimum.reduceat(np.array(rows), starts, axis=1)


def _years(rows: Sequence[object], column: str = "as_of") -> list[float]:
    return [year_of(getattr(row, column)) for row in rows]


def _column(rows: Sequence[object], column: str) -> Matrix:
    return np.array([getattr(row, column) for row in rows], dtype=float)


def _annual_percent(rows: Sequence[object], column: str) -> Matrix:
    return 100 * np.sqrt(12 * _column(rows, column))

"""The tables of docs/estimators.md on `erse-adaptive`: python -m benchmarks.adaptive --data ../shared/data"""

import argparse
import tempfile
import timeit
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from erse_engine.arrays import Matrix, Vector
from erse_engine.config.built_in_universes import BUILT_IN, START
from erse_engine.config.parameters import DEFAULTS
from erse_engine.config.read_options import ReadOptions, Weighting
from erse_engine.estimators import adaptive
from erse_engine.evaluation.out_of_sample import backtest
from erse_engine.evaluation.significance import variance_test
from erse_engine.evaluation.walk_forward import Recipe, Strategy, walk_forward
from erse_engine.panel import Panel
from erse_engine.sources.combine import combine
from erse_engine.sources.library import Source
from erse_engine.sources.reader.returns_reader import read_file
from erse_engine.studies.panels import PAPER_END, clean_like_the_paper, paper_panel

ADAPTIVE = "erse-adaptive"
FIRST_TEST_MONTH = date(2000, 1, 31)
COST = 0.001
SHORT_WINDOW = 60
SPREADS = ("Prior_12_2", "Prior_1_0", "Prior_60_13", "AC_5x5", "BETA_5x5", "INV_5x5", "OP_5x5", "VAR_5x5")
MIXED_PANELS = {"Hedge funds": "edhec-hedgefundindices.csv", "ETFs": "multi_asset_etf_monthly.csv"}


@dataclass(frozen=True)
class Record:
    """One strategy's decimal returns and turnover in each held month."""

    returns: Vector
    turnover: Vector

    def during(self, months: slice) -> "Record":
        return Record(self.returns[months], self.turnover[months])

    @property
    def variance(self) -> float:
        """In percent²."""
        return float(self.returns.var(ddof=1)) * 1e4

    @property
    def traded(self) -> float:
        return float(np.nanmean(self.turnover))

    @property
    def net(self) -> Vector:
        """Returns after costs, in percent."""
        return 100 * (self.returns - COST * np.nan_to_num(self.turnover))


def recipe(estimator: str, n_months: int) -> Recipe:
    strategies = {estimator: Strategy(estimator, DEFAULTS.delta)}
    return Recipe(strategies, n_months, False, DEFAULTS.max_gaps, condition_numbers=False)


def record(returns: Matrix, estimator: str, n_months: int = DEFAULTS.n_months) -> Record:
    result = backtest(returns, recipe(estimator, n_months))
    return Record(result.returns[:, 0], result.turnover[:, 0])


def record_on_lookback(
    returns: Matrix, estimator: str, lookback: int, n_months: int = DEFAULTS.n_months
) -> Record:
    """The held months of `record`, when the estimator sees all months up to `lookback` and no others."""
    realized = []
    for held in range(n_months, len(returns)):
        seen = returns[max(0, held - lookback) : held + 1]
        realized.append(backtest(seen, recipe(estimator, len(seen) - 1)).returns[0, 0])
    return Record(np.array(realized), np.full(len(realized), np.nan))


def spans(panel: Panel, n_months: int = DEFAULTS.n_months) -> dict[str, slice]:
    first_test = max(0, panel.row(FIRST_TEST_MONTH) - n_months)
    return {"to 1999": slice(first_test), "from 2000": slice(first_test, None)}


def change(new: Record, old: Record) -> float:
    return new.variance / old.variance - 1


def p_value(new: Record, old: Record) -> float:
    return variance_test(new.returns, old.returns)


def pair(heading: str, spec: str) -> dict[str, str]:
    return {f"{heading} `erse`": spec, f"{heading} adaptive": spec}


def print_table(title: str, columns: dict[str, str], rows: dict[str, list[float]], mean: bool = True) -> None:
    """`columns` gives each heading's format. The mean is taken of all but p-values and counts."""

    def line(name: str, cells: Iterable[str]) -> None:
        print("| " + " | ".join([name, *cells]) + " |", flush=True)

    print(f"\n{title}\n")
    line("", columns)
    line("---", ["---:"] * len(columns))
    for name, row in rows.items():
        line(name, map(format, row, columns.values()))
    if mean:
        means = zip(columns.items(), np.mean(list(rows.values()), axis=0), strict=True)
        line("Mean", ("" if name in ("p", "Assets") else format(x, spec) for (name, spec), x in means))


def paper_universes(panels: dict[str, Panel]) -> None:
    by_span: dict[str, dict[str, list[float]]] = {}
    overall: dict[str, list[float]] = {}
    for name, panel in panels.items():
        erse, ours = record(panel.returns, "erse"), record(panel.returns, ADAPTIVE)
        for span, months in spans(panel).items():
            old, new = erse.during(months), ours.during(months)
            by_span.setdefault(span, {})[name] = [
                *(old.variance, change(new, old), p_value(new, old), old.traded, new.traded),
                *(old.net.mean(), new.net.mean(), old.net.std(ddof=1), new.net.std(ddof=1)),
            ]
        overall[name] = [
            *(erse.variance, change(ours, erse), p_value(ours, erse), erse.traded, ours.traded),
            change(record_on_lookback(panel.returns, "erse", adaptive.LOOKBACK), erse),
            change(record_on_lookback(panel.returns, ADAPTIVE, DEFAULTS.n_months), erse),
        ]
    columns = {"Variance `erse`": ".2f", "Change": "+.1%", "p": ".3f", **pair("Turnover", ".2f")}
    for span, rows in by_span.items():
        print_table(f"Held months {span}", columns | pair("Net mean", ".2f") | pair("Net sd", ".2f"), rows)
    columns |= {"`erse` on 360 months": "+.1%", "Adaptive on 120 months": "+.1%"}
    print_table("All held months", columns, overall)


def read_panel(path: Path, options: ReadOptions, start: date | None = None) -> Panel:
    returns = read_file(path, options).returns
    return clean_like_the_paper(combine({path.stem: returns}, start))


def small_panels(data: Path) -> Iterator[tuple[str, Panel]]:
    def french(path: Path, weighting: Weighting = "value") -> Panel:
        return read_panel(path, ReadOptions(units="percent", weighting=weighting), START)

    for path in sorted(data.glob("library/25_Portfolios_*")):
        yield path.name.removesuffix("_CSV.zip"), french(path)
    for name in ("30_Industry_Portfolios", "49_Industry_Portfolios"):
        yield f"{name}, equal-weighted", french(data / f"library/{name}_CSV.zip", "equal")
    for name in ("Portfolios_Formed_on_ME", "Global_6_Portfolios_ME_Prior_12_2", "Emerging_5_Factors"):
        yield name, french(data / f"layouts/{name}.csv")
    yield "10 industries", french(data / "resaved/10_Industry_excel_with_preamble.csv")


def other_panels(data: Path) -> None:
    rows: dict[str, list[float]] = {}
    for name, panel in small_panels(data):
        months = spans(panel)["from 2000"]
        old, new = (record(panel.returns, estimator).during(months) for estimator in ("erse", ADAPTIVE))
        rows[name] = [len(panel.assets), change(new, old), p_value(new, old), old.traded, new.traded]
    columns = {"Assets": "d", "Change": "+.1%", "p": ".3f", **pair("Turnover", ".2f")}
    print_table("Small panels, from 2000", columns, rows)


def factor_panel(library: Path) -> Panel:
    """The market, size and value factors, and top less bottom quintile of eight sorts."""

    def read(name: str) -> Panel:
        path = library / f"{name}_CSV.zip"
        return read_panel(path, ReadOptions(units="percent"), date(1963, 7, 31)).between(None, PAPER_END)

    factors = read("F-F_Research_Data_Factors")
    columns = {name: factors.returns[:, factors.columns[name]] for name in ("Mkt-RF", "SMB", "HML")}
    for sort in SPREADS:
        by_size = read(f"25_Portfolios_ME_{sort}").returns.reshape(-1, 5, 5)
        columns[sort] = (by_size[:, :, -1] - by_size[:, :, 0]).mean(axis=1)
    return Panel(factors.first_month, tuple(columns), np.column_stack(list(columns.values())))


def mixed_panels(data: Path) -> None:
    factors = factor_panel(data / "library")
    cases = {
        name: (read_panel(data / "panels" / file, ReadOptions()).returns, slice(None))
        for name, file in MIXED_PANELS.items()
    }
    cases |= {
        f"Factors {span}": (factors.returns, held) for span, held in spans(factors, SHORT_WINDOW).items()
    }
    rows: dict[str, list[float]] = {}
    worst_months: dict[str, list[float]] = {}
    for name, (returns, months) in cases.items():
        records = [record(returns, each, SHORT_WINDOW).during(months) for each in ("erse", "qis", ADAPTIVE)]
        erse, qis, ours = records
        better = min(erse, qis, key=lambda each: each.variance)
        window_only = record_on_lookback(returns, ADAPTIVE, SHORT_WINDOW, SHORT_WINDOW).during(months)
        rows[name] = [*(each.variance for each in records), change(ours, better), p_value(ours, better)]
        rows[name] += [erse.traded, ours.traded, change(window_only, better)]
        worst = ours.returns.argmin()
        others = np.delete(ours.returns, worst).var() / np.delete(better.returns, worst).var() - 1
        worst_months[name] = [ours.returns[worst], better.returns[worst], others]
    columns = {f"Variance {name}": ".4f" for name in ("`erse`", "`qis`", "adaptive")}
    columns |= {"Change": "+.1%", "p": ".3f", **pair("Turnover", ".3f"), "Adaptive on 60 months": "+.1%"}
    print_table("Mixed correlations, against the better of `erse` and `qis`", columns, rows, mean=False)
    columns = {"Adaptive": "+.1%", "The better": "+.1%", "Change without that month": "+.1%"}
    print_table("The worst month of the adaptive portfolio", columns, worst_months, mean=False)


def cost_of_the_cap(panels: dict[str, Panel]) -> None:
    rows: dict[str, list[float]] = {}
    for name, panel in panels.items():
        if len(panel.assets) > adaptive.MAX_FACTORS:
            training = panel.returns[: panel.row(FIRST_TEST_MONTH)]
            with patch.object(adaptive, "MAX_FACTORS", adaptive.LOOKBACK):
                uncapped = record(training, ADAPTIVE)
            rows[name] = [change(record(training, ADAPTIVE), uncapped)]
    print_table("Variance that the cap on factors costs, to 1999", {"Change": "+.1%"}, rows, mean=False)


def running_time(panels: dict[str, Panel]) -> None:
    def last_month(returns: Matrix, estimator: str, n_months: int) -> None:
        list(walk_forward(returns, recipe(estimator, n_months), range(len(returns) - 1, len(returns))))

    rows: dict[str, list[float]] = {}
    for name in ("30IN", "100SB", "300MD", "650MD"):
        returns = panels[name].returns
        erse, ours = (
            1000 * min(timeit.repeat(partial(last_month, returns, *arguments), number=1, repeat=100))
            for arguments in (("erse", adaptive.LOOKBACK), (ADAPTIVE, DEFAULTS.n_months))
        )
        rows[name] = [erse, ours, ours / erse]
    columns = {"`erse`, 360 months": ".2f", "adaptive": ".2f", "Ratio": ".1f"}
    print_table("Milliseconds for one month", columns, rows, mean=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, required=True, help="holds library/, layouts/, resaved/, panels/"
    )
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as raw_folder, threadpool_limits(1):
        source = Source(str(data / "library"), Path(raw_folder), timeout=0)
        panels = {name: paper_panel(name, source.fetch) for name in BUILT_IN}
        mixed_panels(data)
        other_panels(data)
        paper_universes(panels)
        cost_of_the_cap(panels)
        running_time(panels)


if __name__ == "__main__":
    main()

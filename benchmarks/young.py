"""Young assets: what holding them gains, how their weights move when they become seasoned, and what they cost.

The tables of docs/young-assets.md for other draws and panels: python -m benchmarks.young --data ../shared/data
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.estimation import history
from benchmarks.timing import Finding, best_times
from erse_engine import estimate, risk
from erse_engine.api.keywords import terms_from
from erse_engine.arrays import Indices, Mask, Matrix, Vector
from erse_engine.config.limits import Limits
from erse_engine.config.parameters import DEFAULTS
from erse_engine.days import Spells
from erse_engine.estimators import adaptive, ripening
from erse_engine.estimators.registry import DAILY, MONTHLY_ESTIMATORS
from erse_engine.evaluation.walk_forward import Month, Recipe, Strategy, walk_forward
from erse_engine.optimizer.constraints import Constraints
from erse_engine.optimizer.market import Market
from erse_engine.optimizer.solve import solve_month
from tests.support import forecasts

REAL_LISTINGS = "344 stocks"
TUNED_ON = ("74 stocks", "49IN", "100SB", "18 ETFs", REAL_LISTINGS)
NOT_TUNED_ON = ("30IN", "100SO", "hedge funds", "multi-asset")
WITH_DAYS = ("74 stocks", "49IN", "18 ETFs", "30IN")
CAPS = {"18 ETFs": 0.25, "multi-asset": 0.25, "hedge funds": 0.25, REAL_LISTINGS: 0.05}
METHODS = ("erse", "erse-adaptive", "linm")
KINDS = ("unconstrained", "long-only")
HISTORIES, MONTHS_PER_DRAW, MIN_HISTORY = (3, 6, 12, 24, 48), 6, 3
NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])


@dataclass(frozen=True, eq=False)
class Sample:
    """A panel of decimal returns, and the cap on each weight of its long-only portfolios."""

    returns: Matrix
    spells: Spells | None
    n_months: int
    first_held: int
    cap: float

    def recipe(self, methods: Sequence[str], min_history: int | None = MIN_HISTORY) -> Recipe:
        return replace(_recipe(methods, self.n_months, min_history), condition_numbers=False)

    def listed_from(self, columns: Indices, first_rows: Indices) -> "Sample":
        returns, spells = self.returns.copy(), None if self.spells is None else self.spells.copy()
        for column, row in zip(columns, np.maximum(first_rows, 0), strict=True):
            returns[:row, column] = np.nan
            if spells is not None:
                spells[:row, :, column] = np.nan
        return replace(self, returns=returns, spells=spells)


def _recipe(methods: Sequence[str], n_months: int, min_history: int | None) -> Recipe:
    strategies = {method: Strategy(method, DEFAULTS.delta) for method in methods}
    return Recipe(strategies, n_months, False, DEFAULTS.max_gaps, min_history=min_history)


def _sample(data: Path, name: str) -> Sample:
    cap = CAPS.get(name, 0.1)
    if name == REAL_LISTINGS:
        percent = pd.read_csv(data / "panels" / "us_344_stocks_monthly_percent.csv", index_col=0)
        return Sample(percent.to_numpy() / 100, None, 120, 120, cap)
    if name not in WITH_DAYS:
        returns, n_months = forecasts.panel(data, name)
        return Sample(returns, None, n_months, n_months, cap)
    monthly, days, n_months, first_held = forecasts.panel_with_days(data, name)
    if name == "49IN":
        first_held = len(monthly[:"1994-12"])
    return Sample(monthly.to_numpy(), forecasts.spells_of(monthly, days), n_months, first_held, cap)


def _weights(month: Month, method: str, sample: Sample) -> Matrix:
    """A row for each of `KINDS`, with a column for every asset of the sample."""
    outcome, included = month.outcomes[method], month.selection.included
    assert outcome.estimate, outcome.reason
    names, form = [str(column) for column in range(sample.returns.shape[1])], outcome.estimate.form
    written, _ = terms_from({"long_only": True, "max_weight": sample.cap}, names, Limits, labelled=False)
    weights = np.zeros((len(KINDS), len(names)))
    weights[0, included] = outcome.weights
    weights[1] = solve_month(
        Constraints(written.at(date.min), Market(names, included, form, lambda: form)), None
    ).weights
    return weights


def _held_months(sample: Sample, seed: int | None) -> Iterator[tuple[Sample, int]]:
    """Each held row, with a random third of the assets cut to short histories. Without a seed, none is cut."""
    random, n_assets = np.random.default_rng(seed), sample.returns.shape[1]
    for step, held in enumerate(range(sample.first_held, len(sample.returns))):
        if step % MONTHS_PER_DRAW == 0:
            cut = random.permutation(n_assets)[: n_assets // 3]
            months = random.choice(HISTORIES, len(cut))
        yield sample if seed is None else sample.listed_from(cut, held - months), held


def _young_and_seasoned(month: Month, method: str, later: Vector) -> list[float]:
    """Returns over predicted volatilities: of 1/n in the young assets, in the seasoned, and the single young."""
    included, form = month.selection.included, month.outcomes[method].estimate.form
    is_young, returns = np.isin(included, list(month.selection.young)), later[included]
    even = [group / group.sum() for group in (is_young, ~is_young)]
    singles = np.sqrt(np.mean(returns[is_young] ** 2 / form.variances()[is_young]))
    return [*(returns @ weights / np.sqrt(form.variance_of(weights)) for weights in even), singles]


def _by_the_risk_forecast(month: Month, sample: Sample, later: Vector) -> float:
    weights = np.zeros(len(later))
    weights[list(month.selection.young)] = 1 / len(month.selection.young)
    past = sample.returns[: month.row + 1, month.selection.included][-adaptive.LOOKBACK :]
    with warnings.catch_warnings(action="ignore"):
        return float(later @ weights / risk(past, weights[month.selection.included]).volatility)


def _walk(sample: Sample, seed: int | None) -> tuple[dict[str, Matrix], Vector]:
    """For each method and held month: `KINDS`' returns without and with young assets, and `_young_and_seasoned`."""
    found, forecast = defaultdict(list), []
    methods = METHODS if sample.spells is None else (*METHODS, DAILY)
    for cut, held in _held_months(sample, seed):
        rows, later = range(held - 1, held), np.nan_to_num(sample.returns[held])
        (without,) = walk_forward(cut.returns, sample.recipe(methods, None), rows, cut.spells)
        left_out = {method: _weights(without, method, sample) @ later for method in methods}
        variants = [
            ("", METHODS, None),
            *([] if cut.spells is None else [(" with days", methods, cut.spells)]),
        ]
        for suffix, some, spells in variants:
            (month,) = walk_forward(cut.returns, sample.recipe(some), rows, spells)
            for method in some:
                returns = [*left_out[method], *_weights(month, method, sample) @ later]
                found[method + suffix].append(returns + _young_and_seasoned(month, method, later))
        forecast.append(_by_the_risk_forecast(month, cut, later))
    return {method: np.array(months) for method, months in found.items()}, np.array(forecast)


def _evidence(data: Path, panels: Sequence[str], seed: int) -> Iterator[Finding]:
    all_ratios = []
    for name in panels:
        by_method, forecast = _walk(_sample(data, name), None if name == REAL_LISTINGS else seed)
        for method, months in by_method.items():
            variances = months.var(axis=0, ddof=1)
            all_ratios.append(ratios := variances[2:4] / variances[:2])
            work, measured = f"{name}, {method}", f"{ratios[0]:.3f}, long-only {ratios[1]:.3f}"
            yield Finding(f"{work}: variance over leaving them out", measured, "≤ 1.05", ratios.max() <= 1.05)
            (young, seasoned), singles = np.sqrt(variances[4:6]), np.sqrt(np.mean(months[:, 6] ** 2))
            measured = f"{young:.3f} (seasoned {seasoned:.2f}, single young {singles:.2f})"
            yield Finding(f"{work}: bias of the young", measured, "0.9 to 1.15", 0.9 <= young <= 1.15)
        yield Finding(f"{name}, the risk forecast: bias of the young", f"{forecast.std(ddof=1):.3f}")
    means = np.mean(all_ratios, axis=0)
    yield Finding(
        "Mean of the variance ratios", f"{means[0]:.3f}, long-only {means[1]:.3f}", "< 1", means.max() < 1
    )


def variance_and_bias(data: Path, _scratch: Path) -> Iterator[Finding]:
    return _evidence(data, TUNED_ON, 0)


def _with_listings(sample: Sample, seed: int) -> Sample:
    """A third of the assets are listed so that they become seasoned in random held months."""
    random, n_assets = np.random.default_rng(seed), sample.returns.shape[1]
    seasoned_at = random.integers(sample.first_held, len(sample.returns), n_assets // 3)
    listed_at = seasoned_at + 1 - (sample.n_months - DEFAULTS.max_gaps)
    return sample.listed_from(random.permutation(n_assets)[: len(listed_at)], listed_at)


def _paths(sample: Sample) -> tuple[dict[str, Matrix], Mask]:
    """Each method's weights (months × `KINDS` × assets), and whether an asset became seasoned in a month."""
    rows = range(sample.first_held - 1, len(sample.returns) - 1)
    weights = defaultdict(list)
    is_young, is_seasoned = np.zeros((2, len(rows), sample.returns.shape[1]), dtype=bool)
    for step, month in enumerate(walk_forward(sample.returns, sample.recipe(METHODS), rows)):
        is_young[step, list(month.selection.young)] = is_seasoned[step, month.selection.seasoned] = True
        for method in METHODS:
            weights[method].append(_weights(month, method, sample))
    return {method: np.array(path) for method, path in weights.items()}, is_young[:-1] & is_seasoned[1:]


def _moves(sample: Sample) -> dict[str, Matrix]:
    """For each method, `KINDS` × (the asset's change at seasoning and around it, the same of turnover, the mean
    turnover, and the variance)."""
    paths, seasons = _paths(sample)
    steps, assets = np.nonzero(seasons)
    inside = (steps + NEIGHBOURS.min() >= 0) & (steps + NEIGHBOURS.max() < len(seasons))
    steps, assets = steps[inside], assets[inside]
    around = steps[:, None] + NEIGHBOURS
    quiet = around[~seasons.any(axis=1)[around]]
    later, found = np.nan_to_num(sample.returns[sample.first_held :]), {}
    for method, weights in paths.items():
        changes = np.abs(np.diff(weights, axis=0))
        turnover = changes.sum(axis=2)
        own = changes[steps, :, assets].mean(axis=0), changes[around, :, assets[:, None]].mean(axis=(0, 1))
        whole = turnover[steps].mean(axis=0), turnover[quiet].mean(axis=0), turnover.mean(axis=0)
        found[method] = np.column_stack([*own, *whole, np.einsum("tki,ti->tk", weights, later).var(axis=0)])
    return found


def _mean_moves(samples: Sequence[Sample]) -> dict[str, Matrix]:
    draws = [_moves(sample) for sample in samples]
    return {method: np.mean([draw[method] for draw in draws], axis=0) for method in METHODS}


def seasoning(data: Path, _scratch: Path) -> Iterator[Finding]:
    for name in ("30IN", "49IN", "74 stocks", REAL_LISTINGS):
        sample = replace(_sample(data, name), spells=None)
        samples = [sample] if name == REAL_LISTINGS else [_with_listings(sample, seed) for seed in range(3)]
        phased = _mean_moves(samples)
        with patch.object(ripening, "RAMP_SHARE", 1e-9):
            abrupt = _mean_moves(samples)
        for method in METHODS:
            for kind, new, old in zip(KINDS, phased[method], abrupt[method], strict=True):
                measured = (
                    f"weight moves {100 * new[0]:.2f} points against {100 * new[1]:.2f} around it "
                    f"(without the phase-in {100 * old[0]:.2f} against {100 * old[1]:.2f}); "
                    f"turnover {new[2]:.1%} against {new[3]:.1%} "
                    f"({old[2]:.1%} against {old[3]:.1%}); the phase-in changes all turnover by "
                    f"{new[4] / old[4] - 1:+.1%} and variance by {new[5] / old[5] - 1:+.1%}"
                )
                yield Finding(f"The month of seasoning: {name}, {method}, {kind}", measured)


def _last_month(returns: Matrix, methods: Sequence[str], min_history: int | None) -> object:
    """All that a run stores of the month."""
    recipe = _recipe(methods, DEFAULTS.n_months, min_history)
    (month,) = walk_forward(returns, recipe, range(len(returns) - 1, len(returns)))
    return [outcome.estimate.basis.loadings for outcome in month.outcomes.values() if outcome.estimate]


def _erse_weights(returns: pd.DataFrame, min_history: int | None) -> object:
    with warnings.catch_warnings(action="ignore"):
        return estimate(returns, window=DEFAULTS.n_months, min_history=min_history).weights


def cost(data: Path, _scratch: Path) -> Iterator[Finding]:
    whole = Sample(np.ascontiguousarray(history(data)), None, DEFAULTS.n_months, DEFAULTS.n_months, 1.0)
    random, (n_rows, n_assets) = np.random.default_rng(0), whole.returns.shape
    cut = random.permutation(n_assets)[: n_assets // 3]
    cases = {
        "a third cut to 3 to 48 months": random.choice(HISTORIES, len(cut)),
        "a third cut to 3 to 109 months, so that some ripen": random.integers(3, 110, len(cut)),
    }
    for case, months in cases.items():
        returns = whole.listed_from(cut, n_rows - months).returns
        calls = {
            "`estimate` with erse": partial(_erse_weights, pd.DataFrame(returns)),
            "all of a run's estimators": partial(_last_month, returns, MONTHLY_ESTIMATORS),
        }
        for work, call in calls.items():
            times = best_times({"without": partial(call, None), "with": partial(call, MIN_HISTORY)}, 20)
            ratio = times["with"] / times["without"]
            measured = f"{ratio:.2f}× ({1e3 * times['with']:.1f} ms against {1e3 * times['without']:.1f} ms)"
            yield Finding(f"A month of 650MD, {case}: {work}", measured, "≤ 1.5×", ratio <= 1.5)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds library/, daily/ and panels/")
    parser.add_argument("--seed", type=int, default=0, help="of the draws of young assets")
    parser.add_argument("panels", nargs="*", default=NOT_TUNED_ON)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for finding in _evidence(arguments.data, arguments.panels, arguments.seed):
            print(f"| {finding.work} | {finding.measured} |", flush=True)

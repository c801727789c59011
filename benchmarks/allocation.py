"""Whole numbers of shares: `allocate` beside PyPortfolioOpt's greedy allocation, and beside a solve."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.estimation import history
from benchmarks.timing import Finding, best_times
from erse_engine import allocate, estimate, optimize

MONEY_PER_ASSET = (1e3, 1e4, 1e6)
DRAWS = 100
MEASURES = ("root mean square", "sum of absolute differences", "PyPortfolioOpt's measure", "idle cash")


def _prices(random: np.random.Generator, assets: pd.Index) -> pd.Series:
    """Their median is 81, and one in twenty is over 420."""
    return pd.Series(random.lognormal(4.4, 1, len(assets)).round(2), assets)


def _greedy(weights: pd.Series, prices: pd.Series, value: float) -> pd.Series:
    from pypfopt import DiscreteAllocation

    shares, _ = DiscreteAllocation(weights.to_dict(), prices, value).greedy_portfolio()
    return pd.Series(shares).reindex(weights.index, fill_value=0)


def _errors(shares: pd.Series, weights: pd.Series, prices: pd.Series, value: float) -> list[float]:
    """In the order of `MEASURES`. PyPortfolioOpt's is a root mean square with weights of the invested money only."""
    amounts, targets = (shares * prices).to_numpy(), weights.to_numpy()
    of_fund, of_invested = amounts / value - targets, amounts / amounts.sum() - targets
    return [np.mean(of_fund**2) ** 0.5, np.abs(of_fund).sum(), np.mean(of_invested**2) ** 0.5, -of_fund.sum()]


def nearness(_data: Path, _scratch: Path) -> Iterator[Finding]:
    for n_assets in (3, 10, 50, 500):
        random, errors = np.random.default_rng(n_assets), []
        for money, _ in product(MONEY_PER_ASSET, range(DRAWS)):
            weights = pd.Series(random.dirichlet(np.ones(n_assets)))
            case = weights, _prices(random, weights.index), money * n_assets
            errors.append([_errors(method(*case), *case) for method in (allocate, _greedy)])
        ours, theirs = np.transpose(errors, (1, 2, 0))
        for measure, ratios in zip(MEASURES[:-1], ours / theirs, strict=False):
            further = int((ratios > 1 + 1e-9).sum())
            yield Finding(
                f"Whole shares of {n_assets} assets, {measure}",
                f"{ratios.mean():.2f} of greedy on average; further in {further} of {len(ratios)} cases, "
                f"at worst {ratios.max():.2f}×",
                "never further",
                further == 0,
            )
        idle = (cash[-1, :DRAWS].mean() for cash in (ours, theirs))
        yield Finding(
            f"Whole shares of {n_assets} assets, idle cash in the smallest funds",
            "{:.2%}; greedy {:.2%}".format(*idle),
        )


def speed(data: Path, _scratch: Path) -> Iterator[Finding]:
    """The slowest of ten draws of prices and three sizes of fund counts."""
    fit = estimate(history(data).iloc[-120:, :500])
    solve = partial(optimize, fit, long_only=True)
    random, assets = np.random.default_rng(0), fit.weights.index
    portfolios = {
        "the solve's weights": solve(),
        "all held": pd.Series(random.dirichlet(np.ones(500)), assets),
    }
    for (name, weights), cost_bps in product(portfolios.items(), (0, 10)):
        work = {
            f"{money} {draw}": partial(
                allocate, weights, _prices(random, assets), 500 * money, cost_bps=cost_bps
            )
            for money, draw in product(MONEY_PER_ASSET, range(10))
        }
        times = best_times({"solve": solve, **work}, 2)
        solved = times.pop("solve")
        slowest, median = max(times.values()), np.median(list(times.values()))
        yield Finding(
            f"Whole shares of 500 assets, {name}, costs of {cost_bps} bps",
            f"{slowest / solved:.1f}× a long-only solve at most ({1e3 * slowest:.1f} ms against "
            f"{1e3 * solved:.1f} ms; median {1e3 * median:.1f} ms)",
            "< 10×",
            slowest < 10 * solved,
        )

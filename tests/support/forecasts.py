"""Walking the risk forecast forward through real panels."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

from erse_engine import backtest, read_returns
from erse_engine.config.built_in_universes import BUILT_IN
from erse_engine.config.read_options import ReadOptions
from erse_engine.days import Days
from erse_engine.forecasting.optimism import optimized
from erse_engine.forecasting.portfolio_risk import PortfolioRisk
from erse_engine.forecasting.variance import History
from erse_engine.sources.daily_twins import twin_of
from erse_engine.sources.reader.returns_reader import read_file

OWN_FILES = {
    "hedge funds": ("edhec-hedgefundindices.csv", {}),
    "18 ETFs": ("etf_18_daily_percent.csv", {"daily": True, "units": "percent"}),
    "multi-asset": ("multi_asset_etf_monthly.csv", {}),
    "74 stocks": ("us_74_stocks_daily_percent.csv", {"daily": True, "units": "percent"}),
}
PANELS = ("30IN", "49IN", "100SB", "150MD", *OWN_FILES)
PANELS_WITH_DAYS = ("30IN", "49IN", "150MD", "25_Portfolios_5x5", "74 stocks", "18 ETFs")
MANDATES = {"long-only mandate": {"long_only": True}, "unconstrained mandate": {}}


@cache
def panel(data, name):
    """The returns of the assets without gaps, and the months before the first forecast."""
    if name in OWN_FILES:
        file, options = OWN_FILES[name]
        return read_returns(data / "panels" / file, **options).to_numpy(), 60
    parts = [read_returns(data / "library" / f"{file}_CSV.zip") for file in BUILT_IN[name]]
    return pd.concat(parts, axis=1, join="inner")["1969-07":].dropna(axis=1).to_numpy(), 120


@cache
def panel_with_days(data, name):
    """The months that have ended in both, their days, the window, and the first held row."""
    if name in OWN_FILES:
        file, options = OWN_FILES[name]
        reading = read_file(data / "panels" / file, ReadOptions(**options))
        return reading.returns, reading.days, 60, 60
    files = BUILT_IN.get(name, (name,))
    monthly = {file: read_returns(data / "library" / f"{file}_CSV.zip") for file in files}
    options = ReadOptions(daily=True, units="percent")
    daily = {file: read_file(data / "daily" / f"{twin_of(file)}_CSV.zip", options).days for file in files}
    monthly, days = (pd.concat(parts, axis=1, join="inner")["1969-07":] for parts in (monthly, daily))
    monthly = monthly[: f"{days.index[-1]:%Y-%m}"]
    return monthly.copy(), days.copy(), 120, max(120, len(monthly[: days.index[0]]) + 60)


def spells_of(monthly, days):
    dates = days.index.to_numpy().astype("datetime64[D]")
    return Days(dates, days.to_numpy()).spells(monthly.index[0].date(), monthly.to_numpy())


def portfolios(returns, count=10):
    """By kind, a row for each. Cash-heavy ones have 90% in the calmest asset."""
    n, random = returns.shape[1], np.random.default_rng(1)
    even, long_only = np.full((1, n), 1 / n), random.dirichlet(np.full(n, 0.5), count)
    return {
        "1/n": even,
        "single": np.eye(n)[np.sort(random.permutation(n)[: 2 * count])],
        "long-only": long_only,
        "differences": long_only - even,
        "cash-heavy": 0.1 * long_only + 0.9 * np.eye(n)[returns.std(axis=0).argmin()],
    }


def scored(returns):
    """The two sets of portfolios that losses are compared on."""
    kinds = portfolios(returns)
    long_only = np.vstack([kinds[kind] for kind in ("1/n", "single", "long-only")])
    return {"long-only": long_only, "differences": kinds["differences"]}


def _outcome(risk, later):
    return (
        later @ risk.weights,
        risk.volatility,
        risk.tails.value_at_risk(0.95),
        risk.tails.value_at_risk(0.99),
    )


def walk(returns, start, count=10, spells=None):
    """For each kind of portfolio: months × portfolios × (return, volatility, 95% and 99% value at risk)."""
    kinds = portfolios(returns, count)
    found = {kind: [] for kind in kinds}
    for row in range(start, len(returns)):
        history = History(returns[:row], None if spells is None else spells[:row])
        for kind, rows in kinds.items():
            found[kind].append([_outcome(PortfolioRisk(history, weights), returns[row]) for weights in rows])
    return {kind: np.array(months) for kind, months in found.items()}


def walk_mandate(returns, start, keys, spells=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        past = dict(enumerate(backtest(returns, window=start, **keys).weights, start - 1))
    months = []
    for row, weights in past.items():
        history = History(returns[: row + 1], None if spells is None else spells[: row + 1])
        risk = PortfolioRisk(history, weights, optimized=optimized(history, past, row, 0))
        months.append([_outcome(risk, returns[row + 1])])
    return np.array(months)


def bias(months):
    return float(np.std(months[..., 0] / months[..., 1], ddof=1))


def breach_rates(all_months):
    rows = np.concatenate([months.reshape(-1, 4) for months in all_months])
    return (-rows[:, :1] > rows[:, 2:]).mean(axis=0)


def loss(returns, variances):
    return float(np.mean(np.log(variances) + returns**2 / variances))

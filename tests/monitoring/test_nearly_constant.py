"""An asset that hardly moves gets a warning in `erse inspect`, in a run and in Python."""

import numpy as np
import pandas as pd
import pytest

from erse_engine import ERSE, backtest, estimate, optimize, read_returns
from erse_engine.monitoring.nearly_constant import Volatilities, volatilities_in
from support.synthetic import frame

EPISODES = (
    "SELECT subject, opened_as_of, resolved_as_of FROM alerts WHERE rule = 'nearly_constant' ORDER BY ALL"
)


def with_bills(returns, rows=slice(None), asset="A1"):
    calm = returns.copy()
    calm.iloc[rows, calm.columns.get_loc(asset)] = (0.003 + returns[asset].iloc[rows] / 100).round(6)
    return calm


@pytest.mark.parametrize(
    ("volatilities", "found"),
    [([1, 100], "a"), ([1, 1, 1, 1, 100, 100], "abcd"), ([16, 100, 100], ""), ([1, 1, 1, 1, 1, 100], "")],
)
def test_several_such_assets_do_not_hide_each_other_and_one_wild_asset_accuses_none(volatilities, found):
    assert list(Volatilities("abcdef", np.array(volatilities, float)).nearly_constant()) == list(found)


@pytest.mark.parametrize(
    ("volatilities", "found"),
    [([15, 6.5, 0.55], "c"), ([0.5, 0.55, 5, 6, 7, 15], "ab"), ([4, 20, 25, 30], ""), ([0, 0, 0, 0, 1], "")],
)
def test_bonds_do_not_hide_bills_and_are_not_accused_beside_stocks(volatilities, found):
    assert list(Volatilities("abcdef", np.array(volatilities, float)).nearly_constant()) == list(found)


@pytest.mark.parametrize(
    "function",
    [
        estimate,
        ERSE().fit,
        lambda returns: backtest(returns, window=24),
        lambda returns: optimize(returns.cov()),
    ],
    ids=["estimate", "scikit-learn", "backtest", "optimize"],
)
def test_python_warns(function):
    with pytest.warns(UserWarning, match="A1 is nearly constant.*limit its weight"):
        function(with_bills(frame(26, 4)))


def test_a_backtest_warns_of_windows_before_the_last():
    with pytest.warns(UserWarning, match="A1 is nearly constant"):
        backtest(with_bills(frame(30, 4), slice(24)), window=24)


def test_inspect_warns_of_a_price_that_creeps_up_like_a_serial_date(erse, tmp_path):
    prices = 100 * (1 + frame(30, 4)).cumprod()
    prices.to_csv(tmp_path / "good.csv")
    prices.assign(Steady=prices.index.days_in_month.to_numpy().cumsum() / 100 + 450).to_csv(
        tmp_path / "bad.csv"
    )
    assert "nearly constant" not in erse("inspect", tmp_path / "good.csv", "--prices").out
    assert "Warning: Steady is nearly constant" in erse("inspect", tmp_path / "bad.csv", "--prices").out


@pytest.mark.parametrize(
    ("setting", "is_found"),
    [("window = 24", True), ("window = 36", False), ('window = "expanding"\nstart = "2001-05"', True)],
)
def test_inspect_judges_a_universes_own_window(erse, tmp_path, monkeypatch, setting, is_found):
    with_bills(frame(40, 4), slice(16, None)).to_csv(tmp_path / "r.csv")
    (tmp_path / "erse.toml").write_text(f'[universes.u]\nreturns = "r.csv"\nunits = "decimal"\n{setting}\n')
    monkeypatch.chdir(tmp_path)
    assert ("A1 is nearly constant" in erse("inspect", "u").out) == is_found


def test_a_run_opens_one_alert_for_each_asset_from_the_first_calm_window_on(project, erse):
    """A1 is calm from 2000-03 on, so the first window without its large returns ends in 2002-02."""
    returns = frame(29, 4)
    returns.iloc[1, 1] = 0.1
    returns = with_bills(returns, slice(2, None))
    project.configure(top='estimators = ["erse"]')
    project.release(returns[:27])
    (notice,) = (n for n in project.run("u").results["u"].news if n.episode.rule == "nearly_constant")
    assert "A1 is nearly constant" in notice.episode.message
    erse("alerts", "--ack", "nearly_constant")
    project.release(returns)
    assert "nearly_constant" not in [notice.episode.rule for notice in project.run("u").results["u"].news]
    assert project.rows(EPISODES) == [("A1", pd.Timestamp("2002-02-28").date(), None)]
    assert project.value("SELECT acknowledged_at FROM alerts WHERE rule = 'nearly_constant'")


@pytest.mark.long
@pytest.mark.parametrize(
    ("file", "options", "expected"),
    [
        ("panels/multi_asset_etf_monthly.csv", {}, ["SHV"]),
        ("panels/etf_18_daily_percent.csv", {"daily": True, "units": "percent"}, []),
        ("panels/edhec-hedgefundindices.csv", {}, []),
        ("panels/us_344_stocks_monthly_percent.csv", {}, []),
        ("library/49_Industry_Portfolios_CSV.zip", {}, []),
    ],
)
def test_among_real_assets_only_bills_are_nearly_constant(shared, file, options, expected):
    returns = read_returns(shared / "data" / file, **options)
    values, assets = returns.to_numpy(), list(returns)
    for n_months in (24, 120):
        for stop in range(n_months, len(values) + 1):
            found = volatilities_in(values[stop - n_months : stop], assets, np.arange(len(assets)))
            assert list(found.nearly_constant()) == expected

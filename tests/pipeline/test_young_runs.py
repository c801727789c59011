"""`min_history` in stored runs: SQL, mandates, `verify`, days, and what a run says without it."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from erse_engine import backtest, estimate
from erse_engine.estimators.registry import MONTHLY_ESTIMATORS
from erse_engine.months import parse_month
from support.fund import FAR, Fund
from support.synthetic import days_frame, frame, months_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_listings(returns):
    """In 2002-06, A3 is about to be seasoned, A4 is young, and A5 has two months."""
    returns = returns.copy()
    for asset, last_gap in (("A3", "2001-05"), ("A4", "2001-12"), ("A5", "2002-04")):
        returns.loc[:last_gap, asset] = np.nan
    return returns


def covariance(project, estimator, month):
    rows = project.query("FROM covariances WHERE estimator = ? AND as_of = ?", estimator, parse_month(month))
    return rows.pivot(index="asset_i", columns="asset_j", values="covariance")


def test_every_stored_estimate_has_the_young_assets_and_is_that_of_python(project, erse):
    project.configure("min_history = 4")
    returns = project.release(with_listings(frame(30)))
    project.run(through="2002-03")
    project.run(pages=True)
    young = project.rows(
        "SELECT asset, months, months_with_days FROM young_assets WHERE as_of = '2002-06-30'"
    )
    assert sorted(young) == [("A3", 13, 0), ("A4", 6, 0)]
    assert project.rows("SELECT asset, reason FROM exclusions WHERE as_of = '2002-06-30'") == [
        ("A5", "2 months of history, fewer than min_history = 4")
    ]
    for name in set(MONTHLY_ESTIMATORS) - {"ew"}:
        expected = estimate(returns, name, window=24, min_history=4).covariance
        np.testing.assert_allclose(covariance(project, name, "2002-06"), expected, rtol=1e-9)
    assert "A4" in erse("export", "--estimator", "linm").out.splitlines()[0]
    for month in ("2001-12", "2002-04", "2002-06"):
        assert erse("verify", "--month", month).out.count("same") == len(MONTHLY_ESTIMATORS)
    assert "5 assets (2 of them young)" in (project.home / "reports" / "u.html").read_text()


def test_young_holdings_are_sold_with_an_alert_that_names_the_key_and_are_kept_with_it(tmp_path, caplog):
    fund = Fund(tmp_path)
    fund.returns = with_listings(fund.returns)
    fund.set_up("long_only = true\nmax_turnover = 0.2")
    fund.hold(1e6 * pd.Series([0.2, 0.2, 0.15, 0.25, 0.2, 0], FAR.index))
    fund.reach("2002-06")
    assert "3 assets are left out of 2002-06 as too young (A3, A4, A5)" in caplog.text
    assert "set min_history" in caplog.text
    assert "45.00% are closed only because their assets are too young" in fund.alert("young_assets_sold")
    assert "min_history" in fund.alert("young_assets_sold")

    fund.set_up("long_only = true\nmax_turnover = 0.2", top="min_history = 4")
    assert "min_history = none, not 4" in fund.run(fails=True).failures[0]
    fund.restate_universe()
    assert "young_assets_sold" in dict(fund.open_alerts()), "the open orders still sell them"
    fund.restate(since="2002-06")
    assert fund.orders()["turnover"] == pytest.approx(0.2)
    assert {"young_assets_sold", "failed_run"}.isdisjoint(dict(fund.open_alerts()))


def test_a_simulated_mandate_is_the_backtest_of_python(tmp_path):
    fund = Fund(tmp_path)
    fund.returns = with_listings(fund.returns)
    fund.set_up("long_only = true\nmax_weight = 0.34", holdings="", top="min_history = 4")
    fund.reach("2002-10")
    test = backtest(fund.returns, window=24, min_history=4, long_only=True, max_weight=0.34)
    np.testing.assert_allclose(
        fund.query("FROM mandate_performance ORDER BY as_of")["realized_return"], test.returns
    )
    assert test.weights["A4"].max() > 0


def test_days_serve_young_assets_unless_they_came_after_the_month_was_stored(project, erse):
    days = with_listings(days_frame(30))
    project.configure(
        'files = ["25_Portfolios_5x5"]', top='estimators = ["erse", "erse-daily"]\nmin_history = 4'
    )
    settings = project.folder / "erse.toml"
    settings.write_text(settings.read_text().replace('files = ["Six"]\n', ""))
    months = project.release(months_of(days), "25_Portfolios_5x5")
    project.release(days[:"2002-05"], "25_Portfolios_5x5_Daily")
    project.run()
    project.release(days, "25_Portfolios_5x5_Daily")
    project.run()
    with_days = project.rows("SELECT months_with_days FROM young_assets WHERE asset = 'A4' ORDER BY as_of")
    assert with_days == [(4,), (5,), (0,)]
    for month, daily in (("2002-05", days), ("2002-06", None)):
        expected = estimate(months[:month], window=24, min_history=4, daily=daily).covariance
        np.testing.assert_allclose(covariance(project, "erse", month), expected, rtol=1e-6)
        assert erse("verify", "--month", month).out.count("same") == 2


def test_a_large_max_gaps_raises_an_alert_that_names_the_right_setting(project):
    project.configure("max_gaps = 20", top='estimators = ["erse"]')
    project.release(with_listings(frame(30)))
    project.run()
    message = project.value(
        "SELECT message FROM alerts WHERE rule = 'gaps_as_zero' AND resolved_as_of IS NULL"
    )
    assert "A4 (18), A3 (11)" in message
    assert "lower max_gaps and set min_history" in message


def test_with_the_key_a_short_window_raises_that_alert_for_an_asset_that_is_being_phased_in(project):
    project.configure("min_history = 4", top='estimators = ["erse"]')
    project.release(with_listings(frame(30)))
    project.run()
    message = project.value(
        "SELECT message FROM alerts WHERE rule = 'gaps_as_zero' AND resolved_as_of IS NULL"
    )
    assert "2002-06: A3 (10). Counting 10 of 24 months" in message


def test_init_sets_the_key_unless_universes_are_stored_without_it(project, erse, monkeypatch):
    monkeypatch.chdir(project.folder)
    settings = project.folder / "erse.toml"
    stored_with = settings.read_text()

    def initialized():
        settings.unlink()
        erse("init")
        return tomllib.loads(settings.read_text())

    assert initialized()["min_history"] == 12
    settings.write_text(stored_with)
    project.release(frame(25))
    project.run(estimators=["erse"])
    assert "min_history" not in initialized()

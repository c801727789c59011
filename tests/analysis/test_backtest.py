import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from erse_engine import (
    DataError,
    EstimatorUnavailable,
    SettingsError,
    backtest,
    estimate,
    optimize,
    read_returns,
)
from erse_engine.evaluation.ledger import Choice, Ledger
from support.synthetic import frame

KEYS = {
    "long_only": True,
    "max_turnover": 0.1,
    "cost_bps": 10,
    "benchmark": "equal",
    "max_tracking_error": 0.02,
}
TOML = 'long_only = true\nmax_turnover = 0.1\ncost_bps = 10\nbenchmark = "equal"\nmax_tracking_error = 0.02'


def configure(project, lines=TOML):
    project.configure(f'[mandates.core]\nuniverse = "u"\n{lines}', top='estimators = ["erse"]')


def months(estimator="erse"):
    return pd.read_csv("erse-backtest/core@months.csv").query("estimator == @estimator")


def test_with_no_lag_it_equals_the_stored_history_whatever_was_revised_and_stores_nothing(project, erse):
    configure(project)
    returns = frame(50)
    returns.iloc[30, 2] = np.nan
    project.release(returns[:40])
    project.run()
    project.release(returns + 1e-3)
    project.run()
    before = {path: path.read_bytes() for path in project.home.rglob("*") if path.is_file()}
    shown = erse("backtest", "--estimator", "erse", "--estimator", "ew").out
    stored = project.query("FROM mandate_performance ORDER BY as_of")
    for column in ("realized_return", "net_return", "turnover", "benchmark_return"):
        np.testing.assert_allclose(months()[column], stored[column], atol=1e-8)
    assert f"{np.sqrt(12) * stored['realized_return'].std():.2%}" in shown
    assert f"{(1 + stored['net_return']).prod() ** (12 / 26) - 1:.2%}" in shown
    assert "max_tracking_error" in shown
    assert before == {path: path.read_bytes() for path in project.home.rglob("*") if path.is_file()}


def test_before_any_run_it_reads_the_files_agrees_with_python_and_needs_no_prefect(project):
    configure(project)
    returns = project.release(frame(45))
    script = (
        "from erse_flows.cli import app, sys; app(standalone_mode=False); assert 'prefect' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, "backtest", "-e", "qis", "--lag", "1"], check=True)
    test = backtest(returns, "qis", window=24, lag=1, **KEYS)
    np.testing.assert_allclose(months("qis")["net_return"], test.net_returns, atol=1e-9)
    assert not project.home.exists()
    assert (project.folder / "erse-backtest" / "core.html").read_text().count("<svg") == 2


def test_under_a_lag_the_estimate_is_old_and_the_holdings_are_current():
    returns = frame(40)
    test = backtest(returns, window=24, lag=2, long_only=True, max_turnover=0.05)
    assert test.returns.index.equals(returns.index[26:])
    grown = test.weights.iloc[-2] * (1 + returns.iloc[-2])
    best = optimize(estimate(returns[-27:-3]), grown / grown.sum(), long_only=True, max_turnover=0.05)
    np.testing.assert_allclose(test.weights.iloc[-1], best, atol=1e-9)
    assert test.turnover.max() == pytest.approx(0.05)
    wealth = np.append(1, (1 + test.net_returns).cumprod())
    assert test.summary["max_drawdown"] == pytest.approx(1 - (wealth / np.maximum.accumulate(wealth)).min())


def test_no_month_depends_on_a_later_one_and_arrays_give_arrays():
    returns = frame(55).to_numpy()
    whole, part = (backtest(rows, window=24, **KEYS) for rows in (returns, returns[:45]))
    np.testing.assert_array_equal(whole.weights[:21], part.weights)


@pytest.mark.parametrize(
    ("returns", "keys", "error", "words"),
    [
        (100 * frame(), {}, DataError, "like percent"),
        (frame()[::3], {"window": 6}, DataError, "one row for each month"),
        (frame(24), {}, DataError, "at least 25"),
        (frame(30), {"max_weight": 0.1}, SettingsError, "max_weight = 0.1"),
        (frame(30, 40), {"method": "sample"}, EstimatorUnavailable, "sample is unavailable"),
    ],
)
def test_what_cannot_be_tested_is_refused(returns, keys, error, words):
    with pytest.raises(error, match=words):
        backtest(returns, **({"window": 24} | keys))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:In .* could not be reached")
def test_an_ordinary_mandate_has_targets_in_every_month_of_30in(real_panel):
    test = backtest(real_panel("30IN").returns, long_only=True, max_weight=0.1, max_turnover=0.05)
    assert test.summary["months_without_targets"] == 0
    assert test.summary["months_in_breach"] > 0
    assert np.nanmax(test.turnover) < 0.05 + 1e-8


@pytest.mark.long
@pytest.mark.parametrize("file", ["30_Industry_Portfolios", "25_Portfolios_5x5"])
def test_a_binding_limit_on_tracking_error_holds_in_what_is_realized(shared, file):
    (path,) = (shared / "data" / "library").glob(f"{file}[._]C*")
    returns = read_returns(path)["1969-07":]
    test = backtest(returns, long_only=True, benchmark="equal", max_tracking_error=0.02)
    assert 0.85 < test.summary["tracking_error"] / 0.02 < 1.15


def test_one_crash_does_not_count_twice_in_the_tracking_error():
    returns = np.random.default_rng(0).normal(0, 0.01, (61, 1))
    returns[-1] = -0.5
    ledger = Ledger(returns, 0)
    choice = Choice(np.ones(1), benchmark=np.zeros(1), active_variance=1e-4)
    list(ledger.carry(range(61), lambda *_: choice))
    assert 1 < ledger.active_factor < 2

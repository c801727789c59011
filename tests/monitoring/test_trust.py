"""Saying when ERSE, or any estimator in use, cannot be trusted."""

import numpy as np
import pandas as pd
import pytest

from erse_engine import estimate, read_returns
from erse_engine.monitoring.rivals import FEWEST_MONTHS, T_TO_OPEN, leads_over
from support.synthetic import frame, market


def stocks(n_months, n_assets=22):
    """Much risk of their own, and nearly as many as the window has months."""
    noise = np.random.default_rng(3).normal(0, 0.08, (n_months, n_assets))
    return (frame(n_months, n_assets) + noise).round(6)


@pytest.mark.parametrize("n_assets", [8, 50])
def test_the_floor_is_the_smallest_shrunk_eigenvalue_over_the_mean_of_the_rest(n_assets):
    returns = market(30, n_assets)
    fit, scale = estimate(returns), returns.std(axis=0, ddof=1)
    smallest = np.linalg.eigvalsh(fit.covariance / np.outer(scale, scale))[0]
    assert fit.floor == pytest.approx(smallest / np.linalg.eigvalsh(np.corrcoef(returns.T))[:-1].mean())
    assert estimate(returns, "linm").floor is None


def test_weak_shrinkage_is_stored_alerts_warns_in_python_and_lets_a_mandate_fall_back(project):
    mandate = '[mandates.core]\nuniverse = "u"\nfallback = "linm"\nfallback_on_weak_shrinkage = true'
    project.configure(mandate, top='estimators = ["erse", "linm"]')
    returns = project.release(stocks(30))
    project.run(pages=True)
    with pytest.warns(UserWarning, match="weak shrinkage"):
        fit = estimate(returns, window=24)
    assert project.value("SELECT arg_max(floor, as_of) FROM diagnostics") == pytest.approx(fit.floor)
    assert ("weak_shrinkage", "critical" if fit.floor < 0.03 else "warning") in project.open_alerts()
    said = dict(project.rows("SELECT rule, message FROM alerts"))
    assert "erse-adaptive or linm" in said["weak_shrinkage"]
    assert "shows harm" in said["positive_correlation"]
    used = "SELECT DISTINCT (floor < 0.1) = (estimator = 'linm') FROM mandate_months JOIN diagnostics USING (as_of)"
    assert project.rows(used) == [(True,)]
    assert f"The floor is now {fit.floor:.2f}" in (project.home / "reports" / "u.html").read_text()


def test_a_harmless_breach_says_so_and_a_clearly_worse_estimator_in_use_alerts(project):
    project.configure(
        '[mandates.core]\nuniverse = "u"\nestimator = "sample"', top='estimators = ["erse", "sample"]'
    )
    project.release(frame(150, 20).assign(A0=frame(150, 1, seed=5)["A0"]))
    project.run()
    said = {
        (rule, subject): text
        for rule, subject, text in project.rows("SELECT rule, subject, message FROM alerts")
    }
    assert "times the variance of those of erse" in said["estimator_outperformed", "sample"]
    assert ("estimator_outperformed", "erse") not in said
    assert any("shows no harm" in text for text in said.values())


@pytest.mark.parametrize(
    "n_histories", [pytest.param(20, marks=pytest.mark.long), pytest.param(100, marks=pytest.mark.slow)]
)
def test_among_equals_the_rule_seldom_fires(n_histories):
    """Each has eleven rivals for 30 years, with fat tails and shared spells of high volatility."""
    random, fired = np.random.default_rng(0), []
    for _ in range(n_histories):
        spells = np.exp(pd.Series(random.normal(0, 1.2, 360)).ewm(halflife=6).mean().to_numpy())
        returns = spells * (random.standard_t(5, 360) + 0.7 * random.standard_t(5, (12, 360)))
        fired.append(
            any(
                lead.t > T_TO_OPEN and lead.ratio > 1.2
                for end in range(FEWEST_MONTHS, 361)
                for lead in leads_over(0, dict(enumerate(returns[:, :end])))
            )
        )
    assert sum(fired) <= 0.05 * n_histories


@pytest.mark.long
def test_on_real_stocks_the_floor_is_low(shared):
    returns = read_returns(
        shared / "data" / "panels" / "us_74_stocks_daily_percent.csv", daily=True, units="percent"
    )
    with pytest.warns(UserWarning, match="weak shrinkage"):
        floors = [estimate(returns[end - 60 : end]).floor for end in range(60, len(returns))]
    assert np.median(floors) == pytest.approx(0.04, abs=0.005)

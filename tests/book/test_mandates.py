import json

import numpy as np
import pandas as pd
import pytest
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior

from erse_engine import ERSE, estimate
from erse_engine.pipeline.run import Restatement
from support.synthetic import frame


def configure(project, lines):
    project.configure(f'[mandates.core]\nuniverse = "u"\n{lines}', top='estimators = ["erse", "lin1p", "ew"]')


def targets(project, column="weight"):
    return project.query("FROM targets").pivot(index="as_of", columns="asset", values=column)


def test_the_newest_targets_are_skfolios_and_are_written_for_the_next_system(project):
    configure(project, "long_only = true\nmax_weight = 0.3")
    returns = project.release(frame(40).rename(columns={"A0": "=1+1"}))
    project.run()
    model = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=ERSE()), max_weights=0.3)
    newest = targets(project).iloc[-1][returns.columns]
    np.testing.assert_allclose(newest, model.fit(returns[-24:]).weights_, atol=1e-4)

    covariance = estimate(returns[-24:]).covariance
    variance = newest @ covariance @ newest
    np.testing.assert_allclose(
        targets(project, "risk_contribution").iloc[-1][returns.columns],
        newest * (covariance @ newest) / variance,
    )
    document = json.loads((project.home / "targets" / "core.json").read_text())
    assert (document["as_of"], document["held_month"]) == ("2003-04-30", "2003-05-31")
    assert document["weights"] == newest.to_dict()
    assert document["predicted_variance"] == pytest.approx(variance)
    table = pd.read_csv(project.home / "targets" / "core.csv")
    assert table["asset"][0] == "'=1+1"
    np.testing.assert_allclose(table["weight"], newest, rtol=1e-14)


def test_turnover_is_limited_after_drift_and_costs_come_off_the_return(project):
    configure(project, "max_turnover = 0.1\nmax_gross = 1.2\ncost_bps = 25")
    returns = project.release(frame(50))
    project.run()
    weights = targets(project)
    grown = weights.shift() * (1 + returns.loc[weights.index])
    turnover = (weights - grown.div(grown.sum(axis=1), axis=0)).abs().sum(axis=1)
    assert turnover.max() == pytest.approx(0.1, abs=1e-8)
    assert weights.abs().sum(axis=1).max() <= 1.2 + 1e-8
    net = (weights * returns.shift(-1).loc[weights.index]).sum(axis=1) - 0.0025 * turnover
    np.testing.assert_allclose(
        project.query("FROM mandate_performance ORDER BY as_of")["net_return"], net[:-1]
    )


def test_a_lag_holds_the_targets_later(project):
    configure(project, "long_only = true")
    returns = project.release(frame(30))
    project.run(lag=1, pages=True)
    first = project.rows(
        "SELECT as_of::TEXT, held_month::TEXT, net_return FROM mandate_performance ORDER BY as_of"
    )[0]
    assert first == (
        "2001-12-31",
        "2002-02-28",
        pytest.approx(targets(project).iloc[0] @ returns.loc["2002-02-28"]),
    )


def test_the_fallback_serves_when_the_estimator_is_unavailable(project):
    configure(project, 'fallback = "lin1p"')
    returns = frame(26, 4)
    returns = project.release(returns.assign(A3=-returns["A0"]))
    project.run(pages=True)
    np.testing.assert_allclose(targets(project).iloc[-1], estimate(returns[-24:], "lin1p").weights, atol=1e-9)
    assert project.rows("SELECT DISTINCT estimator, fallback_reason[:19] FROM mandate_months") == [
        ("lin1p", "erse is unavailable")
    ]
    assert ("mandate_fallback", "warning") in project.open_alerts()


@pytest.mark.parametrize("chosen", [True, False])
def test_the_fallback_serves_during_a_critical_alert_by_choice(project, chosen):
    configure(project, f'fallback = "ew"\nfallback_on_critical = {str(chosen).lower()}')
    returns = frame(60, 4)
    returns.iloc[30:, 2] *= -1
    project.release(returns)
    project.run()
    used = """SELECT DISTINCT severity IS NOT DISTINCT FROM 'critical', estimator
              FROM mandate_months JOIN diagnostics USING (as_of) ORDER BY ALL"""
    assert project.rows(used) == [(False, "erse"), (True, "ew" if chosen else "erse")]
    assert np.allclose(targets(project).iloc[-1], 0.25) == chosen


def test_infeasible_constraints_fail_the_run_but_not_the_estimates_and_can_be_mended(project):
    configure(project, "long_only = true\nmax_weight = 0.1")
    project.release(frame(30))
    (failure,) = project.run(fails=True, pages=True).failures
    assert (
        failure
        == "Mandate core: no targets for 2002-06: no weights of the 6 assets sum to 1 and meet max_weight = 0.1."
    )
    assert project.value("SELECT count(*) FROM estimates") == 21
    assert not (project.home / "targets").exists()
    assert project.open_alerts() == [("failed_run", "critical")]

    configure(project, "long_only = true\nmax_weight = 0.5")
    project.run(pages=True)
    assert (len(targets(project)), project.open_alerts()) == (7, [])


def test_in_a_month_without_targets_the_holdings_drift_on(project):
    configure(project, "max_weight = 0.4\nmax_turnover = 1.0")
    returns = frame(30, 3)
    returns.iloc[26, 0] = np.nan
    project.release(returns)
    project.run()
    assert project.rows("SELECT as_of::TEXT FROM mandate_months WHERE status = 'infeasible'") == [
        ("2002-03-31",)
    ]
    weights = targets(project)
    assert "2002-03-31" not in weights.index
    grown = weights.loc["2002-02-28"] * (1 + returns.fillna(0).loc["2002-03":"2002-04"]).prod()
    traded = project.value("SELECT turnover FROM mandate_months WHERE as_of = '2002-04-30'")
    assert traded == pytest.approx((weights.loc["2002-04-30"] - grown / grown.sum()).abs().sum())


def test_a_changed_mandate_needs_a_restatement_and_its_old_targets_are_not_handed_out(project, erse):
    configure(project, "max_weight = 0.9")
    project.release(frame(30))
    project.run()
    configure(project, "max_weight = 0.2")
    assert "erse restate --mandate core" in project.run(fails=True).failures[0]
    assert "has changed in erse.toml" in erse("weights", code=1).err

    project.run(restatement=Restatement(), mandates=["core"])
    assert targets(project).max().max() == 0.2
    assert project.value("SELECT max(weight) FROM targets_history WHERE edition = 1") > 0.2
    assert project.value("SELECT max(edition) FROM universes") == 1


def test_a_bound_on_an_unknown_asset_is_an_error(project):
    configure(project, "bounds = { a1 = [0, 0] }")
    project.release(frame(30))
    assert "Did you mean 'A1'" in project.run(fails=True).failures[0]

"""Alerts that would not be worth reading: those of muted rules, and a live mandate's simulated loss."""

import pytest

from erse_engine.errors import SettingsError
from support.fund import FAR, Fund
from support.synthetic import frame

MUTED = 'mute = ["positive_correlation", "weak_shrinkage", "estimator_outperformed"]'


def told(run):
    return [(notice.episode.rule, notice.event) for notice in run.results["u"].news]


def test_a_muted_rule_is_stored_and_tells_nobody_until_it_is_unmuted(project, erse):
    returns = frame(30)
    returns["A2"] *= -1
    project.release(returns)
    project.configure(MUTED, top='estimators = ["erse"]')
    assert told(project.run(through="2002-04", pages=True)) == []
    assert ("positive_correlation", "critical") in project.open_alerts()
    assert project.rows("SELECT DISTINCT muted FROM alerts") == [(True,)]
    assert project.value("SELECT count(*) FROM notifications") == 0
    assert "Muted: u positive_correlation" in erse("status").out
    assert "positive_correlation" not in erse("weights").err
    assert "each open alert is acknowledged or muted" in (project.home / "reports" / "u.html").read_text()

    project.configure(top='estimators = ["erse"]')
    assert ("positive_correlation", "opened") in told(project.run(through="2002-04"))
    erse("status", code=2)
    project.configure(MUTED, top='estimators = ["erse"]')
    assert told(project.run(through="2002-04")) == []
    erse("status")


@pytest.mark.parametrize(
    ("rule", "words"),
    [("positive_corelation", "Did you mean 'positive_correlation'"), ("failed_run", "cannot be muted")],
)
def test_only_real_rules_can_be_muted_and_no_failure(project, rule, words):
    project.configure(f'mute = ["{rule}"]')
    with pytest.raises(SettingsError, match=words):
        project.run()


@pytest.mark.parametrize(("holdings", "severity"), [("", "critical"), ('holdings = "held.csv"', "warning")])
def test_a_simulated_loss_is_never_critical_for_a_live_mandate(tmp_path, holdings, severity):
    fund = Fund(tmp_path)
    fund.returns.loc["2002-10"] -= 0.3
    fund.set_up(holdings=holdings)
    fund.hold(1e6 * FAR)
    fund.reach("2002-10")
    assert ("mandate_loss", severity) in fund.open_alerts()
    assert fund.alert("mandate_loss").startswith("The simulated portfolio lost")

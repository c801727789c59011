"""One figure of risk wherever it is shown, and the alerts that follow what is held."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from erse_engine import risk
from erse_engine.pipeline.run import Restatement
from support.project import Project
from support.synthetic import frame

RETURNS = frame(60, 12)
GROUPS = 'groups = { a = { assets = ["A0", "A1", "A2"] }, b = { assets = ["A2", "A3"], max = 0.9 } }'


def configure(project, lines=""):
    project.configure(f'[mandates.core]\nuniverse = "u"\n{lines}', top='estimators = ["erse", "ew"]')


def messages(project):
    return project.rows("SELECT title, body FROM notifications WHERE run_id = (SELECT max(run_id) FROM runs)")


@pytest.fixture(scope="module")
def _finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("finished"))
    configure(project, f'benchmark = "equal"\nmax_gross = 2\n{GROUPS}')
    project.release(RETURNS)
    project.run(pages=True)
    return project


@pytest.fixture
def finished(_finished, monkeypatch):
    monkeypatch.chdir(_finished.folder)
    return _finished


def test_the_targets_have_one_figure_everywhere_and_it_allows_for_optimizing(finished, erse):
    def shown(*arguments):
        return json.loads(erse(*arguments, "--format", "json").out)

    stored, held = (
        finished.query("FROM mandate_risk ORDER BY as_of").iloc[-1],
        ("--holdings", "erse-data/targets/core.csv"),
    )
    found, trades, orders = (shown(command, *held) for command in ("risk", "trades", "rebalance"))
    figures = [
        *(
            document["volatility"]
            for document in (found, orders, shown("weights"), shown("risk", *held, "-u", "u"))
        ),
        *(trades["volatility_before"], trades["volatility_after"], orders["holdings_volatility"]),
    ]
    assert figures == pytest.approx([stored["volatility"]] * 7, rel=1e-6)
    assert [found["tracking_error"], orders["tracking_error"]] == pytest.approx(
        [stored["tracking_error"]] * 2
    )
    assert found["value_at_risk_99"] == pytest.approx(stored["value_at_risk_99"])
    for page in ("u.html", "index.html"):
        assert f">{stored['volatility']:.1%}<" in (finished.home / "reports" / page).read_text()

    plain = np.sqrt(12) * risk(RETURNS, shown("weights")["weights"]).volatility
    assert stored["volatility"] / plain == pytest.approx(stored["correction"])
    assert stored["correction"] > 1.1
    for parts in (found["contributions"], found["groups"]):
        assert sum(part["contribution"] for part in parts) == pytest.approx(stored["volatility"])
    assert "too low" not in erse("trades", *held).out


def test_other_holdings_have_pythons_figure_in_any_month_and_in_money(finished, erse):
    Path("mine.csv").write_text("asset,amount\nA7,600000\nA9,300000\ncash,100000\n")
    found = json.loads(
        erse("risk", "--holdings", "mine.csv", "--month", "2003-06", "--benchmark", "A1", "-f", "json").out
    )
    right = risk(RETURNS[:"2003-06"], {"A7": 0.6, "A9": 0.3}, {"A1": 1})
    assert (found["monthly_volatility"], found["beta"]) == pytest.approx((right.volatility, right.beta))
    assert found["expected_shortfall_975_amount"] == pytest.approx(1e6 * right.expected_shortfall(0.975))

    Path("mine.csv").write_text("asset,amount\nA7,600000\nGold,400000\n")
    shown = erse("risk", "--holdings", "mine.csv")
    assert "40.00% of the portfolio has too little history" in shown.err
    assert re.search(r"Gold +40.00% +\d", shown.out)


def test_the_stored_figures_come_with_their_outcomes_and_use_no_later_month(finished, project, erse):
    configure(project, f'benchmark = "equal"\nmax_gross = 2\n{GROUPS}')
    project.release(RETURNS[:45])
    project.run()
    query = "SELECT volatility, value_at_risk_99, beta FROM mandate_risk ORDER BY as_of"
    np.testing.assert_allclose(project.query(query), finished.query(query)[:22])
    assert project.rows("SELECT count(*), count(standardized_return) FROM mandate_risk") == [(22, 21)]


def crashing(*months):
    returns = frame(64, 4)
    returns.iloc[list(months)] -= [0.2, 0.17, 0.23, 0.2]
    return returns


@pytest.mark.long
def test_a_mandates_loss_leads_the_message_and_a_second_one_is_news_too(project):
    configure(project, "long_only = true")
    returns = crashing(61)
    returns.iloc[62] = -0.8
    project.release(returns)
    project.run(through="2005-01")
    project.run(through="2005-02")
    ((title, body),) = messages(project)
    assert title.startswith("[erse] u: CRITICAL mandate_loss opened for core")
    assert re.search(r"lost \d\d\.\d% in 2005-02.*beyond the 99% value at risk", body.split("\n\n")[0])
    rules = re.findall(r"^u (\w+)", body, re.M)
    assert rules[1] == "risk_jump"
    assert rules[-1] in ("risk_above_forecast", "turnover_jump", "leverage_jump")
    project.run(through="2005-02")
    assert messages(project) == []
    project.run(through="2005-03")
    assert "mandate_loss opened" in messages(project)[0][0]


@pytest.mark.long
def test_real_holdings_alert_between_months_and_new_targets_are_announced(project):
    configure(
        project,
        'holdings = "held.csv"\nmax_weight = 0.4\nlong_only = true\nalert_volatility = 0.3\nannounce_targets = true',
    )
    project.release(frame(30, 4))
    held = project.folder / "held.csv"
    held.write_text("asset,amount\nA0,420\nA1,380\nA2,200\n")
    project.run()
    ((title, body),) = messages(project)
    assert title == "[erse] core: new targets are ready for 2002-07"
    assert re.search(r"\n(Buy|Sell) [\d.]+% \(\d+\) of A\d", body)

    held.write_text("asset,amount\nA0,3000\ncash,-2000\n")
    project.run()
    ((_, body),) = messages(project)
    assert "The real holdings break the limits: A0 is 300.00%" in body
    assert re.search(r"volatility of the real holdings is [\d.]+% a year, above 30.0%", body)
    held.unlink()
    project.run()
    assert {"limits_broken", "risk_above_limit"} < dict(project.open_alerts()).keys()


@pytest.mark.long
def test_an_acknowledged_episode_is_quiet_through_runs_and_restatements_until_it_ends(project, erse):
    returns = frame(90, 4)
    returns.iloc[:50, 0] *= -1
    project.configure(top='estimators = ["ew"]')
    project.release(returns)
    project.run(through="2003-01")
    erse("status", code=2)
    assert "No episode of stale_data" in erse("alerts", "--ack", "stale_data", code=1).err
    assert "is quiet" in erse("alerts", "--ack", "positive_correlation", "--universe", "u").out
    for arguments in ({}, {"restatement": Restatement()}):
        project.run("u", through="2003-03", **arguments)
        assert messages(project) == []
        assert "Acknowledged on" in erse("status").out
    assert pd.notna(project.value("SELECT acknowledged_at FROM alerts WHERE rule = 'positive_correlation'"))
    project.run()
    assert "positive_correlation resolved" in messages(project)[0][1]


@pytest.mark.long
def test_an_acknowledged_episode_that_grows_worse_is_heard_again(project, erse):
    configure(project, 'holdings = "held.csv"\nmax_weight = 0.4')
    project.release(frame(30, 4))
    told = []
    for weight in (0.6, 0.62, 0.8):
        (project.folder / "held.csv").write_text(f"asset,weight\nA0,{weight}\nA1,{1 - weight}\n")
        project.run()
        told.append([title for title, _ in messages(project)])
        if weight == 0.6:
            erse("alerts", "--ack", "limits_broken")
    assert told[1:] == [[], ["[erse] u: WARNING limits_broken escalated for core holdings"]]
    erse("status", code=1)

    erse("alerts", "--ack", "limits_broken")
    (project.folder / "held.csv").write_text("asset,weight\nA0,0.4\nA1,0.6\n")
    project.run()
    assert "A1 is 60.00%" in messages(project)[0][1]


@pytest.mark.long
def test_a_loss_is_judged_by_what_was_held_even_if_its_month_was_solved_on_request(project, erse):
    configure(project, 'holdings = "held.csv"\nbounds = { A0 = [0, 0] }')
    returns = frame(44, 4)
    returns["A0"] = (returns["A0"] / 30).round(6)
    returns.iloc[42, 0] = -0.05
    held = project.folder / "held.csv"
    held.write_text("asset,amount\nA0,1000\n")
    project.release(returns[:"2003-06"])
    project.run()
    project.release(returns[:"2003-07"])
    project.run(fails=True)
    held.write_text("asset,amount\nA0,950\n")
    assert "last ones stand in" in erse("risk").err
    erse("rebalance")
    held.write_text("asset,amount\nA0,951\n")
    project.release(returns)
    project.run()
    ((title, body),) = messages(project)
    assert "CRITICAL mandate_loss opened and resolved" in title
    assert "What was held lost 5.0%, or 50, in 2003-07" in body

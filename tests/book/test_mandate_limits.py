"""Limits that are out of reach, change over time, or come from files."""

import json

import numpy as np
import pandas as pd
import pytest

from erse_engine import DataError, backtest, estimate, optimize, read_returns, risk
from erse_engine.months import parse_month
from erse_engine.pipeline.run import Restatement
from support.synthetic import frame


def configure(project, lines, top=""):
    project.configure(f'[mandates.core]\nuniverse = "u"\n{lines}', top=f'estimators = ["erse"]\n{top}')


def targets(project, column="weight"):
    return project.query("FROM targets").pivot(index="as_of", columns="asset", values=column)


@pytest.mark.parametrize(
    ("limit", "gap", "least"),
    [("bounds = { A0 = [0.1, 0.2] }", [26], 0.1), ("min_weight = 0.1", range(13), 0.1)],
)
def test_an_asset_that_comes_or_comes_back_is_bought_as_fast_as_the_cap_allows(project, limit, gap, least):
    configure(project, f"long_only = true\nmax_turnover = 0.05\n{limit}")
    returns = frame(36)
    returns.iloc[gap, 0] = np.nan
    project.release(returns)
    project.run(through="2002-04")
    assert ("limits_broken", "warning") in project.open_alerts()
    assert project.value("SELECT value FROM breaches WHERE as_of = '2002-04-30' AND subject = 'A0'") < least
    project.run()
    assert project.rows("SELECT DISTINCT status FROM mandate_months") == [("ok",)]
    assert project.value("SELECT max(turnover) FROM mandate_months WHERE note IS NULL") < 0.05 + 1e-8
    assert targets(project)["A0"].iloc[-1] >= least
    assert ("limits_broken", "warning") not in project.open_alerts()


@pytest.mark.long
def test_a_change_from_a_month_on_leaves_earlier_months_and_outlasts_a_restated_universe(project, erse):
    configure(project, "long_only = true\nmax_turnover = 0.1\ncost_bps = 10")
    project.release(frame(40))
    project.run()
    before, earned = targets(project), project.query("FROM mandate_performance ORDER BY as_of")
    configure(project, "long_only = true\nmax_turnover = 0.1\ncost_bps = 30\nmax_weight = 0.2")
    assert "--from 2003-04" in project.run(fails=True).failures[0]
    assert "from 2001-12 to 2003-05" in erse("restate", "--mandate", "core", "--from", "2004-01", code=1).err

    project.run(restatement=Restatement(since=parse_month("2002-09")), mandates=["core"])
    after, record = targets(project), project.query("FROM mandate_performance ORDER BY as_of")
    pd.testing.assert_frame_equal(after[:"2002-08"], before[:"2002-08"], check_exact=True)
    pd.testing.assert_frame_equal(record[:9], earned[:9], check_exact=True)
    assert record["turnover"].max() == pytest.approx(0.1)
    assert (record["cost"] / record["turnover"])[8:10].tolist() == pytest.approx([0.001, 0.003])
    assert before.iloc[-1].max() > 0.3 > after.iloc[-1].max()
    assert "restated" not in erse("weights", "--month", "2002-08").err
    assert "restated" in erse("weights", "--month", "2002-09").err
    assert all(erse("verify", "--month", month).out.count("same") == 2 for month in ("2002-08", "2002-09"))

    project.run("u", restatement=Restatement())
    pd.testing.assert_frame_equal(targets(project), after, atol=1e-9)


def test_a_change_from_the_next_month_touches_nothing_until_then(project):
    configure(project, "long_only = true")
    project.release(frame(30))
    project.run(through="2002-05")
    before = targets(project)
    configure(project, "max_weight = 0.2")
    project.run(through="2002-05", restatement=Restatement(since=parse_month("2002-06")), mandates=["core"])
    assert targets(project).equals(before)
    project.run()
    assert targets(project).iloc[-1].max() == 0.2


def test_groups_and_a_benchmark_come_from_files_that_may_change(project, erse):
    configure(
        project,
        'long_only = true\ncash = 0.02\nmax_active = 0.1\ngroups = "groups.csv"\nbenchmark = "index.csv"',
    )
    (project.folder / "groups.csv").write_text(
        "Sectors of 2024\n\nTicker;Sector;Max\nA0;Energy;20%\nA1;Energy;n/a\nA2;Other;\n"
    )
    index = project.folder / "index.csv"
    index.write_text("asset,weight\nA0,10\nA1,20\nA2,30\nA3,40\n")
    returns = project.release(frame(30))
    project.run(through="2002-04")
    index.write_text("asset,market value\nA4,5000\nA5,5000\n")
    project.run()

    weights, benchmark = targets(project), targets(project, "benchmark_weight")
    assert benchmark["A3"].tolist() == [0.4] * 6 + [0]
    assert (weights - benchmark).abs().max().max() == pytest.approx(0.1)
    assert (weights["A0"] + weights["A1"]).max() == pytest.approx(0.2)
    np.testing.assert_allclose(weights.sum(axis=1), 0.98)
    record, later = (
        project.query("FROM mandate_performance ORDER BY as_of"),
        returns.shift(-1).loc[weights.index],
    )
    np.testing.assert_allclose(record["benchmark_return"], (benchmark * later).sum(axis=1)[:-1])
    drifted = (weights * (1 + later)).div(1 + (weights * later).sum(axis=1), axis=0).shift()
    np.testing.assert_allclose(record["turnover"][1:], (weights - drifted).abs().sum(axis=1)[1:-1])
    assert erse("verify", "--month", "2002-04").out.count("same") == 2

    index.write_text("asset,weight\nA0,0.5\nGold,0.5\n")
    project.run()
    assert ("unknown_assets", "critical") in project.open_alerts()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A0\nA1\n", "no groups"),
        ("asset,colour\nA0,red\n", "columns are unclear"),
        ("asset,group,max\nA0,g,0.2\nA1,g,0.3\n", "needs one number as its max"),
        ("asset,group,max\nA0,g,20\n", "write 0.2"),
        ("asset,group\nA0,g\nA1,h\n", "no group has a min or a max"),
    ],
)
def test_a_faulty_file_of_groups_is_refused(text, words, tmp_path):
    (tmp_path / "groups.csv").write_text(text)
    with pytest.raises(DataError, match=words):
        optimize(estimate(frame()), groups="groups.csv")


def test_under_a_lag_trades_blames_the_lag_and_not_the_holdings(project, erse):
    configure(project, "long_only = true\nmax_turnover = 0.01", top="lag = 1")
    returns = project.release(frame(30))
    project.run()
    grown = targets(project).iloc[-2] * (1 + 3 * returns.iloc[-1])
    (grown / grown.sum()).rename("weight").to_csv("held.csv")
    assert "under a lag their drift was unknown" in erse("trades", "--holdings", "held.csv").err


@pytest.mark.parametrize("prices", [False, True])
def test_a_held_assets_part_month_counts(project, erse, prices):
    days = pd.bdate_range("2000-01-03", "2002-10-31")
    daily = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (len(days), 4)), days, list("ABCD"))
    (project.folder / "held.csv").write_text("asset,weight\nD,1\n")
    daily.loc["2002-05-15", "D"] = -0.9
    daily.loc["2002-05-16":, "D"] = np.nan
    ((1 + daily).cumprod() if prices else daily).to_csv("days.csv", index_label="date")
    project.configure(
        f'[universes.d]\nreturns = "days.csv"\ndaily = true\nprices = {str(prices).lower()}\n'
        '[mandates.core]\nuniverse = "d"\nestimator = "ew"',
        top='estimators = ["ew"]',
    )
    project.run("d")
    right = ((1 + daily.loc["2002-05"]).prod() - 1).mean()
    for view in ("performance", "mandate_performance"):
        assert project.value(
            f"SELECT realized_return FROM {view} WHERE held_month = '2002-05-31'"
        ) == pytest.approx(right)
    assert project.rows("SELECT asset FROM exclusions WHERE as_of = '2002-05-31'") == [("D",)]
    assert erse("verify", "--month", "2002-05").out.count("same") == 2
    returns = read_returns("days.csv", daily=True, prices=prices)
    assert backtest(returns, "ew", window=24).returns["2002-05-31"] == pytest.approx(right)
    worst = risk(returns, dict.fromkeys("ABCD", 0.25)).scenarios.loc["worst month", "loss"]
    assert worst == pytest.approx(-right)
    shown = json.loads(erse("risk", "--month", "2002-05", "--holdings", "held.csv", "--format", "json").out)
    assert max(scenario["loss"] for scenario in shown["scenarios"]) > 0.85

    if not prices:
        daily["2002-06":].to_csv("days.csv", index_label="date")
        project.run("d")
        project.run("d", restatement=Restatement())
        assert project.value(
            "SELECT realized_return FROM performance WHERE held_month = '2002-05-31'"
        ) == pytest.approx(right)

import shutil

import numpy as np
import pandas as pd
import pytest

from erse_engine import read_returns
from erse_engine.pipeline.run import Restatement
from support import index_members
from support.project import Project, assert_same_results

pytestmark = pytest.mark.long


@pytest.fixture
def library(shared, project):
    (project.folder / "erse.toml").write_text("")
    return str(shared / "data" / "library")


@pytest.mark.parametrize("universe", ["30IN", "49IN", "150MD", "200MD"])
def test_the_stored_run_gives_the_expected_variances(shared, project, library, universe):
    expected = pd.read_csv(shared / "expected" / "backtest.csv").query(
        "universe == @universe and window == 'rolling'"
    )
    project.run(universe, source=library, through="2024-06", estimators=list(expected["estimator"]))
    found = dict(
        project.rows("SELECT estimator, 1e4 * var_samp(realized_return) FROM performance GROUP BY ALL")
    )
    assert found == pytest.approx(
        dict(zip(expected["estimator"], expected["variance"], strict=True)), rel=1e-6
    )


@pytest.mark.parametrize(
    ("universe", "episodes", "months"), [("30IN", 10, 79), ("49IN", 5, 370), ("100SO", 0, 0)]
)
def test_breaches_of_the_assumption_form_the_known_episodes(project, library, universe, episodes, months):
    project.run(universe, source=library, through="2024-05", estimators="erse")
    assert project.value("SELECT count(*) FROM alerts WHERE rule = 'positive_correlation'") == episodes
    assert project.value("SELECT count(*) FROM diagnostics WHERE nonpositive_pairs > 0") == months


def test_the_hedge_fund_panel_raises_a_critical_alert(shared, project):
    file = shared / "data" / "panels" / "edhec-hedgefundindices.csv"
    project.run("funds", window=60, estimators="erse", universes={"funds": {"returns": str(file)}})
    assert ("positive_correlation", "critical") in project.open_alerts()
    message = project.value(
        "SELECT message FROM alerts WHERE rule = 'positive_correlation' AND resolved_as_of IS NULL"
    )
    assert "Most involved, with their number of pairs: Short Selling" in message


def test_real_releases_are_kept_apart(shared, tmp_path):
    early, late = (
        shared / "data" / "vintages" / f"30_Industry_Portfolios_{release}.csv" for release in (202307, 202603)
    )
    project, fresh = Project(tmp_path / "project"), Project(tmp_path / "fresh")
    flags = {"window": 120, "start": "2005-01", "estimators": "erse,qis"}

    def run(where, file, **more):
        shutil.copyfile(file, where.folder / "library" / "30_Industry_Portfolios.csv")
        return where.run("30IN", **flags, **more)

    run(project, early)
    published = project.query("FROM weights ORDER BY ALL")
    run(project, late)
    pd.testing.assert_frame_equal(
        project.query("FROM weights WHERE as_of <= '2023-07-31' ORDER BY ALL"), published
    )
    changes = (read_returns(late) - read_returns(early)).loc["2005":"2023-07"].to_numpy()
    assert project.rows("SELECT count(*), max(abs(change)) FROM revisions") == [
        (np.count_nonzero(changes), np.abs(changes).max())
    ]
    assert ("material_revision", "warning") in project.open_alerts()

    assert "release 202307, older than the stored 202603" in run(project, early, fails=True).failures[0]
    run(project, early, restatement=Restatement())
    run(fresh, late)
    views = ["estimates", "weights", "performance"]
    assert_same_results(project.results(views), fresh.results(views))


def test_a_fund_of_an_indexs_members_keeps_near_its_cap_against_the_whole_dated_index(shared, project):
    index = index_members.equal_weights(shared / "data")
    index.to_csv(project.folder / "index.csv")
    (project.folder / "erse.toml").write_text(
        f"""
        [alerts]
        stale_months = 1000
        [universes.members]
        returns = '{index_members.prices_file(shared / "data")}'
        prices = true
        daily = true
        window = 36
        min_history = 3
        estimators = ["erse-adaptive"]
        mute = ["positive_correlation"]
        [mandates.core]
        universe = "members"
        estimator = "erse-adaptive"
        long_only = true
        benchmark = "index.csv"
        max_tracking_error = 0.02
        max_turnover = 0.2
        """
    )
    project.run()
    record = project.query("FROM mandate_performance ORDER BY as_of")
    prices = pd.read_csv(index_members.prices_file(shared / "data"), index_col=0, parse_dates=True)
    # A stock that leaves within a month earns what it made until then.
    returns = prices.ffill().loc[index.index].pct_change()
    expected = (index.shift() * returns).sum(axis=1)[-len(record) - 1 : -1].to_numpy()
    np.testing.assert_allclose(record["benchmark_return"], expected, atol=2e-4)
    assert 12**0.5 * np.std(record["realized_return"] - expected, ddof=1) <= 1.15 * 0.02
    assert record["turnover"].max() <= 0.2 + 1e-7
    assert project.rows("SELECT rule FROM alerts WHERE severity = 'critical' AND NOT muted") == []

import shutil

import numpy as np
import pandas as pd
import pytest

from erse_engine import read_returns
from erse_engine.pipeline.run import Restatement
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

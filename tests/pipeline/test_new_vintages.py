"""Files that slide, are revised, gain columns, or come before their month has ended."""

import shutil
from datetime import UTC, datetime

import numpy as np
import pytest
import time_machine

from erse_engine.pipeline.run import Restatement
from support.project import Project, assert_same_results
from support.synthetic import frame

pytestmark = pytest.mark.long

FULL = frame(48)
TOP = 'estimators = ["erse", "erse-adaptive"]'
MANDATE = '[mandates.core]\nuniverse = "u"\nlong_only = true\n'
RESULTS = [
    "returns",
    "estimates",
    "weights",
    "performance",
    "exclusions",
    "fills",
    "targets",
    "mandate_performance",
]


def live_through(project, *releases, settings=MANDATE):
    project.configure(settings, top=TOP)
    for returns in releases:
        project.release(returns)
        run = project.run()
    return run


def results(project):
    return project.results(RESULTS, without=("run_id", "vintage"))


def revised(returns, row, points, column=1):
    returns = returns.copy()
    returns.iloc[row, column] += points / 100
    return returns


@pytest.mark.parametrize(
    "length", [pytest.param(40, marks=pytest.mark.long), 12], ids=["longer than the window", "shorter"]
)
def test_a_sliding_file_is_joined_to_the_stored_history(project, tmp_path, length):
    history = FULL.assign(A5=FULL["A5"].where(FULL.index < "2003-07"))
    whole = Project(tmp_path / "whole")
    live_through(whole, history)
    # The vendor drops a column once its asset has gone.
    slid = [history[end - length : end].drop(columns=["A5"] if end > 43 else []) for end in (41, 43, 44, 48)]
    live_through(project, history[:40], *slid)
    assert_same_results(results(project), results(whole))
    assert project.value("SELECT count(*) FROM revisions") == 0

    project.run("u", restatement=Restatement())
    assert_same_results(results(project), results(whole))


def test_a_column_that_a_sliding_file_once_lacked_comes_back_with_its_history(project):
    live_through(project, FULL[:40], FULL[29:41].drop(columns="A1"), FULL[30:42].rename(columns={"A1": "B1"}))
    stored = project.query("SELECT ret FROM returns WHERE asset = 'B1' ORDER BY month")["ret"]
    np.testing.assert_allclose(stored, FULL["A1"][:42], atol=1e-15)


def test_a_sliding_file_in_other_units_is_never_joined(project):
    own = {"returns": "own.csv", "units": "decimal"}
    for returns in (FULL[:40], FULL[10:41]):
        returns.to_csv("own.csv")
        project.run("own", universes={"own": own}, estimators="ew")
    in_percent = {"own": own | {"units": "percent"}}
    run = project.run("own", restatement=Restatement(), universes=in_percent, fails=True)
    assert "nothing like the stored ones" in run.failures[0]


def test_a_revised_last_month_leaves_each_trade_one_turnover(project):
    live_through(project, FULL[:40], revised(FULL[:42], 39, 8))
    for decided, realized, key in (
        ("estimates", "performance", "as_of, estimator"),
        ("mandate_months", "mandate_performance", "as_of"),
    ):
        gaps = f"SELECT max(abs(d.turnover - r.turnover)) FROM {decided} d JOIN {realized} r USING ({key})"
        assert project.value(gaps) == 0


def test_a_new_funds_column_raises_no_alert_and_one_that_enters_at_once_does(project):
    young = frame(48, 8, seed=3)["A7"].where(FULL.index > "2003-01")
    assert live_through(project, FULL[:40], FULL[:41].assign(New=young)).results["u"].news == []
    assert project.rows("SELECT change, asset FROM column_changes") == [("added", "New")]
    live_through(
        project, FULL[:42].assign(New=young, Old=FULL.mean(axis=1) + young.fillna(0) / 2 + FULL["A0"] ** 2)
    )
    assert ("columns_changed", "warning") in project.open_alerts()
    assert project.value("SELECT count(*) FROM alerts WHERE rule = 'assets_excluded'") == 0


def test_renaming_an_excluded_asset_does_not_exclude_it_anew(project):
    returns = FULL.assign(A1=FULL["A1"].where(FULL.index < "2002-06"))
    live_through(project, returns[:40], returns[:41].rename(columns={"A1": "B1"}))
    assert project.open_alerts() == [("columns_changed", "warning")]


def test_a_critical_revision_lasts_until_the_next_month_whatever_follows(project):
    replaced = FULL.assign(A1=FULL["A1"] * 3)
    live_through(project, FULL[:40], replaced[:40], revised(replaced[:40], 35, 3, column=2))
    assert project.open_alerts() == [("material_revision", "critical"), ("material_revision", "warning")]
    live_through(project, revised(replaced[:41], 35, 3, column=2))
    assert "material_revision" not in dict(project.open_alerts())


@pytest.mark.parametrize(("estimators", "alerts"), [('["erse", "erse-adaptive"]', 1), ('["erse"]', 0)])
def test_a_revision_is_material_as_far_back_as_any_estimator_looks(project, estimators, alerts):
    live_through(project, FULL[:40], revised(FULL[:41], 3, 15), settings=f"estimators = {estimators}")
    assert project.value("SELECT count(*) FROM alerts WHERE rule = 'material_revision'") == alerts


def test_a_revision_is_material_if_any_month_of_a_catch_up_uses_it(project):
    live_through(project, FULL[:40], revised(FULL, 18, 5), settings='estimators = ["erse"]')
    assert project.open_alerts() == [("material_revision", "warning")]


def newest_on(project, day, **flags):
    with time_machine.travel(datetime.fromisoformat(f"{day}T12:00").replace(tzinfo=UTC)):
        project.run(estimators="ew", **flags)
    return project.value("SELECT strftime(max(as_of), '%Y-%m') FROM estimates")


def test_final_returns_that_came_before_the_months_end_count_from_its_end(project):
    project.release(frame(29, start="2024-01"))
    days = ("2026-05-30", "2026-05-31", "2026-06-01")
    assert [newest_on(project, day) for day in days] == ["2026-04", "2026-04", "2026-05"]
    assert project.open_alerts() == []


def test_returns_that_were_there_in_mid_month_never_become_final_by_waiting(project):
    returns = project.release(frame(29, start="2024-01"))
    assert [newest_on(project, day) for day in ("2026-05-15", "2026-06-01")] == ["2026-04", "2026-04"]
    assert "has not changed since 2026-05-15" in project.value(
        "SELECT message FROM alerts WHERE rule = 'stale_data'"
    )
    project.release(revised(returns, -1, 1))
    assert (newest_on(project, "2026-06-02"), project.open_alerts()) == ("2026-05", [])


def test_a_restatement_without_the_kept_files_fetches_nothing(project):
    live_through(project, FULL[:40])
    before = results(project)
    shutil.rmtree(project.home / "raw")
    project.release(revised(FULL, 30, 5))
    project.run("u", restatement=Restatement())
    assert_same_results(results(project), before)
    failure = project.run("u", restatement=Restatement(), weighting="equal", fails=True).failures[0]
    assert "is not in the home's raw/ folder" in failure


def test_a_month_without_targets_within_a_catch_up_is_told(project):
    returns = frame(30, 3)
    returns.iloc[26, 0] = np.nan
    run = live_through(project, returns[:25], returns, settings=MANDATE + "max_weight = 0.4")
    (notice,) = [notice for notice in run.results["u"].news if notice.episode.rule == "failed_run"]
    assert "no targets for 2002-03" in notice.episode.message
    assert "no targets for 2002-03" in project.value("SELECT body FROM notifications")


def test_an_added_estimator_has_the_history_that_it_would_have_had(project, tmp_path, erse):
    always = Project(tmp_path / "always")
    releases = FULL[:40], revised(FULL[:42], 39, 5).rename(columns={"A1": "B1"}), FULL[:44].drop(columns="A0")
    live_through(
        always, *releases, FULL.drop(columns="A0"), settings='estimators = ["erse", "sample", "qis"]'
    )
    live_through(project, *releases, settings='estimators = ["qis"]')
    published = project.query("FROM weights ORDER BY ALL")
    live_through(project, FULL.drop(columns="A0"), settings='estimators = ["erse", "sample"]')

    views = ["estimates", "weights", "covariances", "performance", "fills", "exclusions", "diagnostics"]
    assert_same_results(project.results(views), always.results(views))
    assert project.query(
        "FROM weights WHERE estimator = 'qis' AND as_of <= '2003-08-31' ORDER BY ALL"
    ).equals(published)
    assert project.value("SELECT max(edition) FROM universes") == 1
    assert erse("verify", "--month", "2003-05").out.count("same") == 3


def test_correcting_one_wild_month_is_a_revision_and_no_other_data(project):
    wild = FULL.copy()
    wild.iloc[35] *= 10
    live_through(project, wild[:40], FULL[1:41])
    assert ("material_revision", "warning") in project.open_alerts()
    assert project.value("SELECT count(*) FROM returns") == FULL[:41].size


def test_a_forced_file_is_still_joined_if_it_is_the_same_data(project):
    live_through(project, FULL[:40], FULL[10:42])
    project.release(FULL[10:41])
    project.run("u", restatement=Restatement(fetch=True, force=True))
    assert project.value("SELECT count(*) FROM returns") == FULL[:41].size


def test_one_sliding_file_hides_no_correction_in_another(project):
    project.configure('[universes.both]\nfiles = ["Six", "Two"]', top=TOP)
    other = frame(48, 2, seed=1)
    for six, two in ((FULL[:40], other[:40]), (revised(FULL[:41], 25, 5), other[30:41])):
        project.release(six)
        project.release(two, "Two")
        project.run("both")
    assert project.rows("SELECT asset, change FROM revisions") == [("Six:A1", pytest.approx(0.05))]
    assert ("material_revision", "warning") in project.open_alerts()


def test_a_restatement_that_cannot_reach_back_as_far_as_asked_says_so(project, caplog):
    live_through(project, FULL[:40], FULL[15:])
    for start in ("2001-01", "2000-01"):
        project.run("u", restatement=Restatement(), start=start)
    assert caplog.text.count("this edition begins in 2001-01. The months from 2000-01") == 1


def test_returns_saved_on_the_day_before_good_friday_are_final(project):
    project.release(frame(27, start="2022-01"))
    assert [newest_on(project, day) for day in ("2024-03-28", "2024-04-02")] == ["2024-02", "2024-03"]


def test_a_projects_own_file_moves_with_it(project, tmp_path_factory):
    FULL[:40].to_csv(project.folder / "own.csv")
    project.run("own", estimators="ew", universes={"own": {"returns": str(project.folder / "own.csv")}})
    project.folder = shutil.copytree(project.folder, tmp_path_factory.mktemp("elsewhere") / "moved")
    FULL.to_csv(project.folder / "own.csv")
    assert project.run("own").results["own"].new_months == 8

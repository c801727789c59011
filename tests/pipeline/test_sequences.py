"""Things that go wrong only when one run follows another."""

import json
from unittest import mock

import numpy as np
import pytest

from erse_engine.pipeline.run import Restatement
from support.project import assert_same_results
from support.servers import http_server
from support.synthetic import frame

pytestmark = pytest.mark.long

FULL = frame(44)
TOP = 'estimators = ["erse", "ew"]'
MANDATE = '[mandates.core]\nuniverse = "u"\nlong_only = true\nmax_turnover = 0.1\n'


@pytest.fixture
def stored(project):
    project.configure(MANDATE, top=TOP)
    project.release(FULL[:40])
    project.run()
    return project


def news(run, rule):
    return [notice.event for notice in run.results["u"].news if notice.episode.rule == rule]


def test_a_mandate_solved_later_sees_each_month_as_it_was_known_then(stored):
    stored.release(FULL[:42].drop(columns="A0").rename(columns={"A1": "B1"}) * 1.05)
    stored.run(pages=True)
    stored.release(FULL.drop(columns="A0").rename(columns={"A1": "B1"}))
    stored.run(pages=True)
    live = stored.results(["mandate_months", "mandate_performance"])
    stored.run(restatement=Restatement(), pages=True, mandates=["core"])
    for view, rows in stored.results(live).items():
        np.testing.assert_allclose(rows.select_dtypes("float"), live[view].select_dtypes("float"), atol=1e-7)
    assert stored.query("FROM mandate_performance ORDER BY ALL")["vintage"].equals(
        live["mandate_performance"]["vintage"]
    )


@pytest.mark.parametrize("removed", [False, True])
def test_superseded_targets_are_withdrawn(stored, erse, removed):
    stored.configure("" if removed else MANDATE + "max_weight = 0.1", top=TOP)
    stored.run("u", restatement=Restatement(), delta=0.5, fails=not removed)
    assert stored.value("SELECT count(*) FROM targets") == 0
    assert list((stored.home / "targets").iterdir()) == []
    assert erse("weights", "--mandate", "core", code=1).out == ""


def test_bounds_and_the_reports_trades_follow_a_renamed_asset(project):
    project.configure(MANDATE + "bounds = { A1 = [0.3, 0.3] }", top=TOP)
    project.release(FULL[:40])
    project.run(pages=True)
    project.release(FULL[:41].rename(columns={"A1": "B1"}))
    project.run(pages=True)
    assert json.loads((project.home / "targets" / "core.json").read_text())["weights"]["B1"] == 0.3
    trades = (
        (project.home / "reports" / "u.html").read_text().split("Largest trades")[-1].split("</table>")[0]
    )
    assert ">B1<" in trades
    assert ">A1<" not in trades


def test_a_restatement_from_new_files_is_checked_and_its_changes_are_recorded(stored):
    before = stored.results(["estimates"])
    stored.release(frame(44, seed=5))
    assert "nothing like" in stored.run("u", restatement=Restatement(fetch=True), fails=True).failures[0]
    assert_same_results(stored.results(before), before)

    stored.release(FULL.assign(A0=FULL["A0"] + 0.001).drop(columns="A5"))
    assert news(stored.run("u", restatement=Restatement(fetch=True), start="2000-03"), "columns_changed") == [
        "opened"
    ]
    assert stored.rows("SELECT asset, count(*) FROM revisions WHERE change IS NOT NULL GROUP BY 1") == [
        ("A0", 38)
    ]


def test_each_material_revision_is_news(stored):
    for n_months, points in ((41, 3), (42, 12)):
        revised = FULL[:n_months].copy()
        revised.iloc[35, 1] += points / 100
        stored.release(revised)
        assert "opened" in news(stored.run(), "material_revision")


def test_a_late_return_alerts_when_it_is_missed_and_when_it_comes(stored):
    returns = FULL[:41].copy()
    returns.iloc[-1, 3] = np.nan
    stored.release(returns)
    assert news(stored.run(), "assets_excluded") == ["opened"]
    assert "A3 (no return" in stored.value("SELECT message FROM alerts WHERE rule = 'assets_excluded'")
    returns.iloc[-1, 3] = 0.001
    stored.release(returns)
    assert news(stored.run(), "material_revision") == ["opened"]
    assert "left out of 2003-05, and now have its return: A3" in stored.value(
        "SELECT message FROM alerts WHERE rule = 'material_revision'"
    )


def test_a_failing_mandate_does_not_resolve_its_fallback(project):
    mandate = '[mandates.core]\nuniverse = "u"\nfallback = "ew"\n'
    project.configure(mandate, top=TOP)
    project.release(FULL[:26].assign(A1=-FULL["A0"]).iloc[:, :3])
    assert news(project.run(), "mandate_fallback") == ["opened"]
    project.configure(mandate + "cost_bps = 5", top=TOP)
    assert news(project.run(fails=True), "mandate_fallback") == []


def test_a_run_without_addresses_leaves_the_outbox_to_one_that_has_them(stored):
    statuses = iter([500, 200])
    with http_server(lambda request: (next(statuses) if "flaky" in request.path else 200, {}, b"")) as hook:
        both = [f"json://{hook.address}/steady,json://{hook.address}/flaky"]
        (stored.folder / "library" / "Six_CSV.zip").unlink()
        assert [stored.run(notify=notify, fails=True).undelivered for notify in (both, [], both)] == [1, 1, 0]
    assert [request.path for request in hook.requests] == ["/steady", "/flaky", "/flaky"]


def test_a_run_that_fails_as_a_whole_shows_in_the_status(stored, erse):
    (stored.home / "reports" / "index.html").unlink()
    (stored.home / "reports" / "index.html").mkdir()
    with pytest.raises(IsADirectoryError):
        stored.run()
    assert "failed" in erse("status", code=2).out


def test_a_source_whose_scheme_was_forgotten_keeps_its_password_secret(stored):
    stored.run(source="me:hunter2@127.0.0.1/ftp", fails=True)
    assert "hunter2" not in stored.query("FROM runs").to_csv() + stored.query("FROM alerts").to_csv()


def test_a_corrected_file_is_announced_by_a_run_and_read_by_a_restatement(project, caplog):
    caplog.set_level("INFO", "erse_engine")
    returns, own = FULL[:30].copy(), {"universes": {"own": {"returns": "own.csv"}}, "estimators": "ew"}
    for restatement in (None, None, Restatement()):
        returns.iloc[-1, 0] += 0.01
        returns.to_csv("own.csv")
        project.run("own", restatement=restatement, **own)
    assert "own: past returns revised: 1, by up to 1.00 points" in caplog.text
    last = project.value("SELECT realized_return FROM performance ORDER BY as_of DESC LIMIT 1")
    assert last == pytest.approx(returns.iloc[-1].mean())


def test_whichever_run_publishes_a_killed_runs_months_writes_their_target_files(stored):
    stored.release(FULL)
    with mock.patch("erse_engine.pipeline.run.Run.finish", side_effect=SystemExit), pytest.raises(SystemExit):
        stored.run()
    assert json.loads((stored.home / "targets" / "core.json").read_text())["as_of"] == "2003-04-30"
    stored.run("other", universes={"other": {"files": ["Six"]}})
    assert json.loads((stored.home / "targets" / "core.json").read_text())["as_of"] == "2003-08-31"


def test_a_run_that_fails_twice_records_both_causes(stored):
    stored.release(FULL)
    with (
        mock.patch("erse_engine.reports.targets_folder.refresh", side_effect=OSError(13, "No targets")),
        mock.patch("erse_engine.reports.pages.write_index", side_effect=OSError(13, "No index")),
        pytest.raises(OSError, match="No index"),
    ):
        stored.run()
    assert stored.value("SELECT message FROM runs ORDER BY run_id DESC LIMIT 1").splitlines() == [
        "Report of u: No targets.",
        "No index.",
    ]

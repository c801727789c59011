"""An asset stays itself whatever it is called, and a name can pass to another."""

import json
from pathlib import Path

import numpy as np
import pytest

from erse_engine.pipeline.run import Restatement
from support.project import Project
from support.synthetic import frame

pytestmark = pytest.mark.long

FULL = frame(44)
NEW_FUND = frame(44, 8, seed=3)["A7"] * 0.3
TOP = 'estimators = ["erse", "ew"]'


def mandate(lines=""):
    return f'[mandates.core]\nuniverse = "u"\nlong_only = true\n{lines}\n'


def live_through(project, *releases, settings=""):
    project.configure(settings, top=TOP)
    for returns in releases:
        project.release(returns)
        project.run()


def newest_targets(project):
    return json.loads((project.home / "targets" / "core.json").read_text())["weights"]


def changes(project):
    return project.rows("SELECT change, asset, new_name FROM column_changes ORDER BY run_id, change, asset")


def test_a_new_mandates_bound_means_the_asset_that_has_the_name_today(project):
    renamed = FULL.assign(A1=FULL["A1"] * 0.4).rename(columns={"A1": "B1"})
    live_through(
        project, renamed[:40].rename(columns={"B1": "A1"}), renamed[:41], renamed[:42].assign(A1=NEW_FUND)
    )
    live_through(project, renamed[:43].assign(A1=NEW_FUND), settings=mandate("bounds = { A1 = [0, 0] }"))
    assert newest_targets(project)["A1"] == 0
    assert newest_targets(project)["B1"] > 0.5
    by_asset = "SELECT max(weight) FROM targets JOIN asset_names USING (universe, as_of, asset)"
    assert project.value(f"{by_asset} WHERE current_name = 'A1'") == 0


@pytest.mark.parametrize("at_once", [False, True])
def test_past_targets_sum_to_one_after_a_vanished_assets_name_is_taken(project, erse, at_once):
    without = FULL.drop(columns="A0")
    steps = [] if at_once else [without[:41]]
    live_through(project, FULL[:40], *steps, without[:42].rename(columns={"A1": "A0"}))
    live_through(project, without[:42].rename(columns={"A1": "A0"}), settings=mandate("max_weight = 0.2"))
    sums = (
        "SELECT DISTINCT round(sum(weight), 9), count(*) = count(DISTINCT asset) FROM targets GROUP BY as_of"
    )
    assert project.rows(sums) == [(1, True)]
    assert sorted(changes(project)) == [("renamed", "A1", "A0"), ("vanished", "A0", None)]
    erse("verify", "--month", "2003-05")


@pytest.mark.parametrize("new_name", ["NEW", "OLD"])
def test_of_two_share_classes_the_one_that_matches_best_is_the_renamed_one(project, new_name):
    noise = np.random.default_rng(1).normal(0, 0.0005, 44)
    both = FULL.assign(A0=FULL["A1"] * 0.33 + noise, A1=FULL["A1"] * 0.3).rename(
        columns={"A0": "OLD", "A1": "KEEP"}
    )
    live_through(project, both[:40], settings=mandate())
    held = newest_targets(project)["KEEP"]
    live_through(
        project, both[:41].drop(columns="OLD").rename(columns={"KEEP": new_name}), settings=mandate()
    )
    assert changes(project) == [("renamed", "KEEP", new_name), ("vanished", "OLD", None)]
    assert held > 0.6
    kept = project.value(
        "SELECT weight - trade FROM targets WHERE as_of = '2003-05-31' AND asset = ?", new_name
    )
    assert kept == pytest.approx(held, abs=0.01)


def test_swapped_names_change_no_number(project, tmp_path):
    settings, plain = mandate("bounds = { A1 = [0.3, 0.3] }\nmax_turnover = 0.2"), Project(tmp_path / "plain")
    live_through(plain, FULL, settings=settings)
    live_through(project, FULL[:40], FULL.rename(columns={"A0": "A1", "A1": "A0"}), settings=settings)
    assert newest_targets(project)["A0"] == 0.3
    for view in ("performance", "mandate_performance"):
        figures = f"SELECT realized_return, coalesce(turnover, 0) FROM {view} ORDER BY ALL"
        np.testing.assert_allclose(project.rows(figures), plain.rows(figures), atol=1e-12)
    alerts = dict(project.rows("SELECT rule, message FROM alerts WHERE resolved_as_of IS NULL"))
    assert "have passed to another asset: A1, A0" in alerts["columns_changed"]
    assert "The entry for A1 was written for the asset that is now A0" in alerts["bound_in_doubt"]


@pytest.mark.parametrize("what", [{"universes": ["u"]}, {"mandates": ["core"]}], ids=["universe", "mandate"])
def test_a_bound_follows_a_renamed_asset_through_a_restatement(project, erse, what):
    renamed = FULL.rename(columns={"A1": "B1"}).assign(A1=NEW_FUND)
    live_through(project, FULL[:40], renamed, settings=mandate("bounds = { A1 = [0.3, 0.3] }"))
    project.run(*what.get("universes", ()), mandates=what.get("mandates", ()), restatement=Restatement())
    assert newest_targets(project)["B1"] == 0.3
    assert "The entry for A1 was written for the asset that is now B1" in erse("weights").err

    project.configure(mandate("bounds = { A1 = [0.3, 0.3], B1 = [0.1, 0.1] }"), top=TOP)
    project.run(mandates=["core"], restatement=Restatement())
    assert (newest_targets(project)["A1"], newest_targets(project)["B1"]) == (0.3, 0.1)
    assert "bound_in_doubt" not in dict(project.open_alerts())


def test_two_names_of_one_asset_cannot_both_have_bounds(project):
    live_through(project, FULL[:40], FULL.rename(columns={"A1": "B1"}))
    project.configure(mandate("bounds = { A1 = [0, 0], B1 = [0.1, 0.1] }"), top=TOP)
    assert "A1 and B1 are the same asset" in project.run(fails=True).failures[0]


def test_a_bound_on_a_vanished_asset_outlasts_a_restatement_and_holds_when_it_returns(project):
    settings = mandate("bounds = { A1 = [0.3, 0.3] }")
    live_through(project, FULL[:40], FULL[:41].drop(columns="A1"), settings=settings)
    project.run("u", restatement=Restatement())
    live_through(project, FULL, settings=settings)
    assert newest_targets(project)["A1"] == 0.3


def test_verify_agrees_on_every_month_of_an_asset_that_was_renamed_twice(project, erse):
    names = ("A1", "B1", "C1")
    live_through(
        project, *(FULL[: 40 + i].rename(columns={"A1": n}) for i, n in enumerate(names)), settings=mandate()
    )
    for month in ("2003-03", "2003-04", "2003-05", "2003-06"):
        assert erse("verify", "--month", month).out.count("same") == 3


def test_a_rename_is_no_revision_of_returns(project):
    corrected = FULL.rename(columns={"A1": "B1"})
    corrected.loc["2001-03-31", "B1"] += 0.5
    live_through(project, FULL[:40], corrected)
    assert changes(project) == [("renamed", "A1", "B1")]
    assert project.rows("SELECT asset, month::TEXT, change FROM revisions") == [
        ("B1", "2001-03-31", pytest.approx(0.5))
    ]


def test_a_new_listing_under_a_dropped_assets_name_inherits_neither_holding_nor_bound(project):
    listing = FULL.assign(A1=NEW_FUND.where(FULL.index > "2003-04-30"))
    live_through(project, FULL[:40], listing, settings=mandate("bounds = { A1 = [0.3, 0.3] }"))
    assert changes(project) == [("added", "A1", None), ("vanished", "A1", None)]
    assert project.rows(
        "SELECT asset, unpriced_weight FROM mandate_performance JOIN fills USING (as_of)"
    ) == [("A1 (former)", 0.3)]


def test_trades_read_the_holdings_by_todays_names(project, erse):
    live_through(project, FULL, settings=mandate("bounds = { A0 = [0.6, 0.6], A1 = [0.4, 0.4] }"))
    project.release(FULL.rename(columns={"A0": "A1", "A1": "A0"}))
    project.run()
    Path("held.csv").write_text("asset,weight\nA1,0.6\nA0,0.4")
    shown = erse("trades", "--holdings", "held.csv", "--format", "json")
    assert json.loads(shown.out)["turnover"] == pytest.approx(0, abs=1e-9)
    assert "Renamed since these weights were published: A0 to A1, A1 to A0" in shown.err


CORRECTED = FULL.assign(A1=FULL["A1"] + 0.03 * (FULL.index == "2002-07-31"))


@pytest.mark.parametrize(
    ("releases", "name"),
    [
        ([CORRECTED.rename(columns={"A1": "A2", "A2": "A1"})], "A2"),
        ([CORRECTED.rename(columns={"A1": "B1"}).assign(A1=NEW_FUND)], "B1"),
        ([FULL[:41].drop(columns="A1"), CORRECTED.rename(columns={"A1": "B1"})], "B1"),
        (
            [FULL[:41].drop(columns="A1"), FULL.assign(A1=FULL["A1"].round(3)).rename(columns={"A1": "B1"})],
            "B1",
        ),
    ],
    ids=["swapped", "name reused", "back renamed", "back rounded"],
)
def test_an_asset_is_recognized_although_its_name_and_some_returns_change_at_once(project, releases, name):
    live_through(project, FULL[:40], *releases, settings=mandate("bounds = { A1 = [0.3, 0.3] }"))
    assert newest_targets(project)[name] == 0.3


def test_a_revision_of_an_asset_that_was_away_is_material(project):
    live_through(project, FULL[:40], FULL[:41].drop(columns="A1"), CORRECTED[:42])
    assert "1 moved by more than 2 points, the most A1 in 2002-07" in project.value(
        "SELECT message FROM alerts WHERE rule = 'material_revision'"
    )


def test_a_bound_that_may_have_lost_its_asset_alerts_for_as_long_as_it_stands(project):
    unrecognizable = FULL.drop(columns="A1").assign(B1=NEW_FUND)
    live_through(
        project, FULL[:40], unrecognizable[:41], unrecognizable, settings=mandate("bounds = { A1 = [0, 0] }")
    )
    ((rule, message),) = project.rows(
        "SELECT rule, message FROM alerts WHERE resolved_as_of IS NULL AND subject = 'core'"
    )
    assert (rule, "newer columns (B1)" in message) == ("bound_in_doubt", True)


def test_a_bound_is_in_doubt_if_a_second_column_takes_over_its_assets_history(project):
    both = FULL.assign(B1=FULL["A1"], A1=FULL["A1"][:40])
    for returns in (FULL[:40], both[:41], both.drop(columns="A1")):
        live_through(project, returns, settings=mandate("bounds = { A1 = [0, 0], A2 = [0, 0] }"))
    query = "SELECT opened_as_of::TEXT, message FROM alerts WHERE rule = 'bound_in_doubt' AND resolved_as_of IS NULL"
    ((opened, message),) = project.rows(query)
    assert (opened, "B1 has the same past returns" in message) == ("2003-05-31", True)


def test_an_edit_of_a_bound_whose_name_has_passed_on_is_refused_as_unclear(project):
    swapped = FULL.rename(columns={"A1": "A2", "A2": "A1"})
    live_through(project, FULL[:40], swapped, settings=mandate("bounds = { A1 = [0, 0], A2 = [0, 0.3] }"))
    project.configure(mandate("bounds = { A1 = [0, 0], A2 = [0, 0.35] }"), top=TOP)
    (failure,) = project.run(mandates=["core"], restatement=Restatement(), fails=True).failures
    assert "A2 was written for the asset that is now A1" in failure
    assert newest_targets(project)["A2"] == 0


def test_trades_risk_and_rebalance_all_know_an_asset_by_a_name_that_it_had_months_ago(project, erse):
    renamed = FULL.rename(columns={"A1": "B1"})
    bounds = mandate("bounds = { A0 = [0.6, 0.6], A1 = [0.4, 0.4] }")
    live_through(project, FULL[:42], renamed, settings=bounds)
    Path("held.csv").write_text("asset,weight\nA0,0.6\nA1,0.4")

    def shown(command):
        return json.loads(erse(command, "--holdings", "held.csv", "--format", "json").out)

    assert shown("trades")["trades"] == shown("rebalance")["trades"] == []
    assert {part["name"]: part["weight"] for part in shown("risk")["contributions"]} == {"A0": 0.6, "B1": 0.4}


def test_trades_take_a_row_for_cash_though_a_departed_asset_had_its_name(project, erse):
    bounds = mandate("bounds = { A0 = [1, 1] }")
    live_through(project, FULL[:42].rename(columns={"A5": "Cash"}), FULL.drop(columns="A5"), settings=bounds)
    Path("held.csv").write_text("asset,amount\nA0,8000\nCash,2000")
    (trade,) = json.loads(erse("trades", "--holdings", "held.csv", "--format", "json").out)["trades"]
    assert (trade["asset"], trade["trade_amount"]) == ("A0", pytest.approx(2000))


def test_trades_for_an_earlier_month_read_a_reused_name_as_that_month_did(project, erse):
    reused = FULL.rename(columns={"A0": "X", "A1": "A0"})
    releases = FULL[:42], reused[:43], reused.rename(columns={"A0": "Y"})
    live_through(project, *releases, settings=mandate("bounds = { A2 = [1, 1] }"))
    Path("held.csv").write_text("asset,weight\nA0,1")
    month = f"{FULL.index[41]:%Y-%m}"
    shown = erse("trades", "--holdings", "held.csv", "--month", month, "--allow-stale", "--format", "json")
    assert {trade["asset"] for trade in json.loads(shown.out)["trades"]} == {"X", "A2"}


def test_trades_do_not_take_a_renamed_asset_for_cash(project, erse):
    releases = FULL[:43].rename(columns={"A1": "Cash America"}), FULL.rename(columns={"A1": "CSH"})
    live_through(project, *releases, settings=mandate("bounds = { A0 = [1, 1] }"))
    Path("held.csv").write_text("asset,amount\nA0,8000\nCash America,2000")
    month = f"{FULL.index[42]:%Y-%m}"
    shown = erse("trades", "--holdings", "held.csv", "--month", month, "--allow-stale", "--format", "json")
    amounts = {trade["asset"]: trade["trade_amount"] for trade in json.loads(shown.out)["trades"]}
    assert amounts == pytest.approx({"A0": 2000, "CSH": -2000})

"""A benchmark counts whole, also its members that are too young, have left, or that the universe lacks."""

import json

import duckdb
import numpy as np
import pandas as pd
import pytest

from erse_engine import backtest, risk
from support.fund import FAR

INDEX = pd.Series([0.2, 0.2, 0.2, 0.15, 0.15, 0.1], FAR.index)
LIMITS = 'long_only = true\nbenchmark = "index.csv"\nmax_tracking_error = 0.03'


def risk_sheet(erse, *arguments):
    return json.loads(erse("risk", "--format", "json", *arguments).out)


@pytest.fixture
def tracker(new_fund):
    """A5 is listed too late to enter."""
    new_fund.returns.loc[:"2001-12", "A5"] = np.nan
    new_fund.set_up(LIMITS)
    new_fund.hold(INDEX, "weight", "index.csv")
    new_fund.hold(1e6 * FAR)
    return new_fund


def test_a_member_that_is_too_young_counts_in_the_return_the_cap_and_the_risk(tracker, erse):
    tracker.set_up(LIMITS, holdings="")
    tracker.reach("2002-06")
    assert risk_sheet(erse, "--mandate", "core", "--holdings", "index.csv")["tracking_error"] < 1e-12

    returns = tracker.query("FROM mandate_performance WHERE held_month >= '2002-01-01' ORDER BY as_of")
    np.testing.assert_allclose(returns["benchmark_return"], tracker.returns["2002-01":"2002-06"] @ INDEX)
    against_the_index = risk(tracker.returns[:"2002-06"], tracker.targets("2002-06"), INDEX).tracking_error
    stored, note = tracker.rows("SELECT tracking_error, note FROM mandate_months ORDER BY as_of")[-1]
    assert stored == pytest.approx(12**0.5 * against_the_index)
    assert stored <= 0.03 + 1e-8
    assert "10.00% of the benchmark has no estimate this month (A5)" in note
    assert "min_history" in note
    assert tracker.rows("SELECT DISTINCT round(sum(benchmark_weight), 12) FROM targets GROUP BY as_of") == [
        (1,)
    ]
    assert erse("verify", "--month", "2002-03").out.count("same") == 2


def test_limits_that_such_a_member_puts_out_of_reach_are_breaches_and_orders_go_out(tracker):
    tracker.set_up(LIMITS.replace("0.03", "0.002") + "\nmax_active = 0.05")
    tracker.reach("2002-06")
    broken = {(breach["setting"], breach["subject"]) for breach in tracker.orders()["breaches"]}
    assert broken == {("max_tracking_error", ""), ("max_active", "A5")}
    assert ("limits_broken", "warning") in tracker.open_alerts()


def test_equal_is_still_over_the_assets_that_entered(tracker):
    tracker.set_up('benchmark = "equal"', holdings="")
    tracker.reach("2002-06")
    assert tracker.rows("SELECT DISTINCT benchmark_weight FROM targets") == [(0.2,)]


def test_a_member_that_the_universe_lacks_is_a_typical_asset_until_the_files_gain_it(tracker, erse):
    tracker.hold(pd.concat([INDEX * 0.9992, pd.Series({"NEW": 0.0008})]), "weight", "index.csv")
    tracker.reach("2002-06")
    assert "0.08% of the benchmark is in assets that the universe lacks (NEW)" in tracker.orders()["note"]
    assert "(NEW). Each counts as a typical asset" in tracker.alert("unknown_assets")
    sheet = risk_sheet(erse, "--mandate", "core", "--holdings", "index.csv")
    assert (sheet["tracking_error"], "NEW" in sheet["warnings"][0]) == (pytest.approx(0, abs=1e-9), True)
    june = tracker.returns.loc["2002-06"].iloc[0]
    realized = tracker.value(
        "SELECT benchmark_return FROM mandate_performance WHERE held_month = '2002-06-30'"
    )
    assert realized == pytest.approx(0.9992 * june @ INDEX + 0.0008 * june.mean())

    # The benchmark's naming it does not make it safe to sell.
    tracker.hold(pd.concat([1e6 * FAR, pd.Series({"NEW": 500.0})]), name="other.csv")
    for command in ("rebalance", "trades"):
        assert "NEW" in erse(command, "--mandate", "core", "--holdings", "other.csv", code=1).err

    tracker.hold(tracker.grown(1e6 * tracker.targets("2002-06"), "2002-07"))
    tracker.returns["NEW"] = tracker.returns["A1"].iloc[::-1].to_numpy()
    tracker.reach("2002-07")
    assert "unknown_assets" not in dict(tracker.open_alerts())
    assert tracker.value("SELECT count(DISTINCT asset_id) FROM asset_names WHERE asset LIKE 'NEW%'") == 1
    for month in ("2002-05", "2002-06", "2002-07"):
        assert erse("verify", "--month", month).out.count("same") == 2


def test_more_than_a_tenth_that_the_universe_lacks_stops_the_month_until_it_is_corrected(tracker):
    tracker.hold(INDEX.rename({"A0": "A00"}), "weight", "index.csv")
    (failure,) = tracker.reach("2002-06", fails=True).failures
    assert (
        "20.00% of the benchmark is in assets that the universe lacks (A00), and the limit is 10%" in failure
    )
    assert "Did you mean 'A0'" in failure
    assert not tracker.order_files()
    tracker.hold(INDEX, "weight", "index.csv")
    tracker.run()
    assert tracker.order_files()


def test_commands_and_python_take_such_a_member_as_a_run_does(tracker, erse):
    index = pd.concat([INDEX * 0.95, pd.Series({"NEW": 0.05})])
    tracker.set_up(LIMITS, holdings="")
    tracker.hold(index, "weight", "index.csv")
    tracker.release(tracker.returns)

    def backtested():
        assert "lacks (NEW)" in erse("backtest", "-e", "erse").out
        months = pd.read_csv(tracker.folder / "erse-backtest" / "core@months.csv")
        return months["realized_return"].to_numpy()

    from_files = backtested()
    tracker.run()
    stored = tracker.query("FROM mandate_performance ORDER BY as_of")["realized_return"]
    with pytest.warns(UserWarning, match=r"lacks \(NEW\)"):
        in_python = backtest(
            tracker.returns, window=24, long_only=True, benchmark=index, max_tracking_error=0.03
        )
    for returns in (from_files, backtested(), in_python.returns):
        np.testing.assert_allclose(returns, stored, atol=1e-9)

    tracker.hold(index.rename({"NEW": "OTHER"}), "weight", "other.csv")
    sheet = risk_sheet(erse, "--universe", "u", "--holdings", "held.csv", "--benchmark", "other.csv")
    with pytest.warns(UserWarning, match=r"lacks \(NEW\)"):
        assert sheet["tracking_error"] == pytest.approx(
            12**0.5 * risk(tracker.returns, FAR, index).tracking_error
        )


def test_a_month_that_release_0_2_solved_against_a_part_is_named_by_verify_and_restated(tracker, erse):
    tracker.set_up(LIMITS, holdings="")
    tracker.hold(INDEX[:5] / 0.9, "weight", "index.csv")
    tracker.reach("2002-06")
    whole = json.dumps({"bounds": {}, "groups": {}, "benchmark": dict(enumerate(INDEX))})
    for database in (tracker.private, tracker.database):
        with duckdb.connect(database) as client:
            client.execute("UPDATE internal.runs SET engine_version = '0.2.0'")
            client.execute("UPDATE internal.mandate_terms SET numbered = ?", [whole])
    tracker.hold(INDEX, "weight", "index.csv")

    assert risk_sheet(erse, "--mandate", "core", "--holdings", "index.csv")["tracking_error"] < 1e-12
    assert "solved 2002-03 against only a part of the benchmark" in erse("verify", "--month", "2002-03").err
    tracker.restate_universe()
    assert "only a part" not in erse("verify", "--month", "2002-03").err
    assert tracker.rows("SELECT DISTINCT benchmark_weight FROM targets WHERE asset = 'A5'") == [(0.1,)]


@pytest.mark.parametrize("kept", ["[]", '["A0"]'])
def test_a_member_whose_returns_have_stopped_earns_0_whoever_holds_it_and_is_an_alert_if_large(tracker, kept):
    tracker.returns.loc["2002-06":, "A0"] = np.nan
    tracker.set_up(f'benchmark = "index.csv"\nno_trade = {kept}')
    tracker.reach("2002-06")
    tracker.hold(tracker.grown(1e6 * tracker.targets("2002-06"), "2002-07"))
    tracker.reach("2002-07")
    assert tracker.live_record()["benchmark_return"][0] == pytest.approx(
        tracker.returns.iloc[30].fillna(0) @ INDEX
    )
    assert "20.00% of the benchmark is in assets without usable returns" in tracker.alert("unknown_assets")


def test_a_limit_on_a_lacking_member_does_not_stop_the_month_in_which_the_index_drops_it(tracker):
    tracker.set_up(f"{LIMITS}\nbounds = {{ NEW = [0, 0] }}", holdings="")
    tracker.hold(pd.concat([INDEX * 0.99, pd.Series({"NEW": 0.01})]), "weight", "index.csv")
    tracker.reach("2002-05")
    tracker.hold(INDEX, "weight", "index.csv")
    tracker.reach("2002-06")
    assert "The bounds or groups name assets that the universe lacks: NEW" in tracker.alert("unknown_assets")

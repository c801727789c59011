"""Each month has the newest rows of a dated benchmark or of dated groups that are not later than it."""

import numpy as np
import pandas as pd
import pytest

from erse_engine import SettingsError, backtest, estimate, optimize
from support.fund import FAR, RETURNS

ROWS = {"2001-12-31": "A0", "2002-02-15": "A1", "2002-02-20": "A2", "2002-04-01": "A3", "2002-07-31": "A4"}
# The one member in each month from 2001-12 on.
MEMBERS = ["A0", "A0", "A2", "A2", "A3", "A3", "A3", "A4", "A4", "A4", "A4"]
LIMITS = 'benchmark = "index.csv"\nobjective = "tracking_error"'


def write_index(fund, rows=ROWS):
    lines = [f"{day},{asset},1" for day, asset in rows.items()]
    (fund.folder / "index.csv").write_text("\n".join(["date,asset,weight", *lines]))


def members(fund):
    return [
        asset for (asset,) in fund.rows("SELECT asset FROM targets WHERE benchmark_weight = 1 ORDER BY as_of")
    ]


@pytest.fixture
def dated(new_fund):
    new_fund.set_up(LIMITS, holdings="")
    write_index(new_fund)
    return new_fund


def test_runs_that_miss_months_a_restatement_and_backtests_all_give_each_month_its_own_rows(
    dated, erse, caplog
):
    for month in ("2002-01", "2002-05", "2002-06", "2002-10"):
        dated.reach(month)
    assert members(dated) == MEMBERS
    assert erse("verify", "--month", "2002-03").out.count("same") == 2
    expected = [RETURNS[member].iloc[row] for row, member in enumerate(MEMBERS[:-1], 24)]
    dated.restate()
    assert members(dated) == MEMBERS
    assert "hindsight" not in erse("backtest", "-e", "erse").out + caplog.text
    months = pd.read_csv(dated.folder / "erse-backtest" / "core@months.csv")
    np.testing.assert_allclose(months["realized_return"], expected, atol=1e-9)

    long = pd.DataFrame({"date": list(ROWS), "asset": list(ROWS.values()), "weight": 1.0})
    wide = long.pivot(index="date", columns="asset", values="weight").rename(index=pd.Timestamp)
    for benchmark in (dated.folder / "index.csv", long, wide):
        test = backtest(RETURNS, window=24, benchmark=benchmark, objective="tracking_error")
        np.testing.assert_allclose(test.returns, expected, atol=1e-9)
        weights = optimize(estimate(RETURNS[:"2002-03"]), benchmark=benchmark, objective="tracking_error")
        assert weights["A2"] == pytest.approx(1)
    with pytest.raises(SettingsError, match="with dates"):
        backtest(RETURNS.reset_index(drop=True), window=24, benchmark=wide)


def test_rewritten_rows_of_stored_months_change_nothing_until_the_mandate_is_restated(dated):
    dated.reach("2002-05")
    write_index(dated, dict.fromkeys(ROWS, "A5"))
    dated.reach("2002-06")
    dated.restate_universe()
    assert members(dated) == [*MEMBERS[:6], "A5"]
    dated.restate()
    assert members(dated) == ["A5"] * 7


@pytest.mark.parametrize(("limits", "status"), [(LIMITS, "infeasible"), ('benchmark = "index.csv"', "ok")])
def test_months_before_the_first_rows_have_no_benchmark_and_no_targets_that_need_one(dated, limits, status):
    dated.set_up(limits, holdings="")
    write_index(dated, {"2002-02-28": "A2", "2002-04-01": "A3"})
    dated.reach("2002-04")
    months = dated.query("FROM mandate_months ORDER BY as_of")
    assert months["status"].tolist() == [status] * 2 + ["ok"] * 3
    assert status == "ok" or months["reason"][0] == "index.csv has no rows before 2002-02"
    assert members(dated) == ["A2", "A2", "A3"]


def test_a_universe_that_is_restated_to_begin_earlier_gets_the_rows_of_those_months(dated):
    write_index(dated, {"2001-01-31": "A5", **ROWS})
    dated.reach("2002-02")
    dated.restate_universe(window=22)
    assert members(dated) == ["A5", "A5", *MEMBERS[:3]]


@pytest.mark.parametrize("groups", ['"sectors.csv"', '{ Energy = { assets = "sectors.csv", max = 0.0 } }'])
def test_an_asset_is_in_a_group_only_while_the_rows_say_so(new_fund, groups):
    new_fund.set_up(f"min_weight = -1\ngroups = {groups}", holdings="")
    rows = [
        f"{day},{asset},{'Energy,0' if asset == energy else 'Other,'}"
        for day, energy in (("2001-06-30", "A0"), ("2002-02-28", "A1"))
        for asset in RETURNS
    ]
    (new_fund.folder / "sectors.csv").write_text("\n".join(["date,asset,group,max", *rows]))
    new_fund.reach("2002-03")
    capped = new_fund.rows("SELECT asset FROM targets WHERE abs(weight) < 1e-12 ORDER BY as_of")
    assert capped == [("A0",), ("A0",), ("A1",), ("A1",)]


def test_an_undated_file_gets_a_warning_wherever_it_is_applied_to_the_past(dated, erse, caplog):
    (dated.folder / "index.csv").write_text("asset,weight\nA0,0.5\nA1,0.5\n")
    words = "Today's contents of index.csv are applied to all past months"
    dated.reach("2002-05")
    assert words in caplog.text
    caplog.clear()
    dated.reach("2002-06")
    assert words not in caplog.text
    assert words in erse("backtest", "-e", "erse").out
    with pytest.warns(UserWarning, match=words):
        backtest(RETURNS, window=24, benchmark=dated.folder / "index.csv")


def test_dated_groups_may_list_assets_that_the_universe_lacks_which_is_an_alert_while_those_rows_hold(
    new_fund,
):
    new_fund.set_up('groups = "sectors.csv"', holdings="")
    rows = [f"{day},{asset},All,1" for day in ("2001-06-30", "2002-02-28") for asset in RETURNS]
    (new_fund.folder / "sectors.csv").write_text(
        "\n".join(["date,asset,group,max", *rows, "2002-02-28,IPO,All,"])
    )
    new_fund.reach("2002-01")
    assert "unknown_assets" not in dict(new_fund.open_alerts())
    new_fund.reach("2002-02")
    assert "groups name assets that the universe lacks: IPO" in new_fund.alert("unknown_assets")


def test_rows_that_will_stop_the_next_month_are_critical_now(dated):
    write_index(dated, {"2001-12-31": "A0", "2002-02-28": "Gold"})
    dated.reach("2002-01")
    assert ("unknown_assets", "critical") in dated.open_alerts()


def test_rows_that_come_while_months_wait_hold_for_them_also_if_no_trade_has_changed_meanwhile(dated):
    dated.set_up('benchmark = "index.csv"')
    write_index(dated, {"2001-12-31": "A0", "2002-03-31": "A1"})
    dated.hold(1e6 * FAR)
    dated.reach("2002-04")
    dated.set_up('benchmark = "index.csv"\nno_trade = ["A5"]')
    dated.reach("2002-07", fails=True)
    write_index(dated, {"2001-12-31": "A0", "2002-03-31": "A1", "2002-05-31": "A2"})
    dated.hold(1e6 * FAR * (1 + RETURNS["2002-05":"2002-07"]).prod())
    dated.run()
    record = dated.live_record()["benchmark_return"]
    np.testing.assert_allclose(record, [RETURNS["A1"].iloc[28], *RETURNS["A2"].iloc[29:31]])

"""Mandates that are solved from real holdings, over several months."""

import json
import os
import time

import numpy as np
import pandas as pd
import pytest

from erse_engine import estimate, optimize
from support.fund import FAR, LIMITS, RETURNS
from support.servers import webhook

pytestmark = pytest.mark.long


def test_the_newest_month_has_the_best_trades_within_the_cap_and_writes_them_in_money(fund, erse):
    best = optimize(estimate(RETURNS[:"2002-06"][-24:]), FAR, long_only=True, max_turnover=0.05)
    np.testing.assert_allclose(fund.targets("2002-06"), best, atol=1e-9)
    table = pd.read_csv(fund.home / "targets" / "core@orders.csv", index_col="asset")
    np.testing.assert_allclose(table["trade_amount"], 1e6 * (best - FAR)[table.index], atol=1e-3)
    assert table["side"].tolist() == ["buy" if amount > 0 else "sell" for amount in table["trade_amount"]]
    assert table["trade_weight"].abs().sum() == pytest.approx(fund.orders()["turnover"], abs=1e-12)
    assert fund.orders()["turnover"] == pytest.approx(0.05)
    assert fund.rows("SELECT live, count(*) FROM mandate_months GROUP BY ALL ORDER BY ALL") == [
        (False, 6),
        (True, 1),
    ]
    assert fund.rows("SELECT sum(amount), count(*), max(made_at) > now() - INTERVAL 1 DAY FROM holdings") == [
        (1e6, 3, True)
    ]

    fund.run()
    assert fund.value("SELECT count(*) FROM rebalances") == 1
    assert "real holdings" in erse("weights").out


def test_under_a_lag_the_cap_holds_and_each_month_is_closed_by_the_right_holdings(new_fund, erse):
    new_fund.set_up(top="lag = 1")
    amounts, earned = 1e6 * FAR, []
    for as_of, held_month in [
        ("2002-05", "2002-07"),
        ("2002-06", "2002-08"),
        ("2002-07", "2002-09"),
        ("2002-08", "2002-10"),
    ]:
        new_fund.hold(amounts)
        new_fund.reach(as_of)
        start = amounts.sum() * new_fund.targets(as_of)
        assert (start - amounts).abs().sum() / amounts.sum() == pytest.approx(0.05)
        amounts = new_fund.grown(start, held_month)
        earned.append(amounts.sum() / start.sum() - 1)
    record = new_fund.live_record()
    np.testing.assert_allclose(record[["realized_return", "turnover"]], [[r, 0.05] for r in earned[:2]])
    assert not record["assumed"].any()
    assert erse("verify", "--month", "2002-06").out.count("same") == 2

    new_fund.hold(start)
    assert "not revalued" in new_fund.reach("2002-09", fails=True).failures[0]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda file: file.unlink(), "no such file"),
        (lambda file: None, "has not been saved since"),
        (lambda file: os.utime(file, (0, time.time() - 40 * 86_400)), "40 days ago"),
        (lambda file: file.write_text("asset,weight\nA0,0.5\nGold,0.5\n"), "lacks: Gold"),
        (lambda file: file.write_text("asset,weight\nA0,0.5\ncash,0.1\n"), "row missing"),
        (lambda file: file.write_text("asset,amount\nA0,1000\nA1,-999.999999\n"), "times the fund's value"),
        (lambda file: file.write_text(file.read_text()), "not revalued"),
    ],
)
def test_without_usable_holdings_the_month_waits_and_is_never_simulated(fund, erse, fault, words):
    fault(fund.folder / "held.csv")
    assert words in fund.reach("2002-07", fails=True).failures[0]
    assert ("stale_holdings", "critical") in fund.open_alerts()
    assert fund.rows("SELECT max(as_of)::TEXT FROM mandate_months") == [("2002-06-30",)]
    assert sorted(path.name for path in (fund.home / "targets").iterdir()) == ["core.csv", "core.json"]
    assert "no targets for 2002-07 yet" in erse("weights").err

    fund.hold(fund.grown(1e6 * FAR, "2002-07"))
    fund.run()
    assert (fund.open_alerts(), fund.orders()["as_of"]) == ([], "2002-07-31")


def test_a_file_that_is_lost_between_months_is_a_warning(fund):
    (fund.folder / "held.csv").unlink()
    fund.run()
    assert (fund.open_alerts(), len(fund.order_files())) == ([("stale_holdings", "warning")], 2)


@pytest.mark.parametrize("heading", ["amount", "weight"])
def test_an_export_that_is_cut_off_makes_the_month_wait_until_someone_goes_ahead(new_fund, erse, heading):
    spread = pd.Series(1 / 6, RETURNS.columns)
    new_fund.hold(1e6 * spread if heading == "amount" else spread, heading)
    new_fund.reach("2002-06")
    whole = new_fund.grown(1e6 * new_fund.targets("2002-06"), "2002-07")
    new_fund.hold((whole if heading == "amount" else whole / whole.sum())[:4], heading)
    assert "looks cut off: it lacks A4, A5" in new_fund.reach("2002-07", fails=True).failures[0]
    assert (("stale_holdings", "critical") in new_fund.open_alerts(), new_fund.order_files()) == (True, [])

    assert "looks cut off" in erse("rebalance").err
    assert "looks cut off" in new_fund.orders()["warnings"][0]
    assert new_fund.live_record()["assumed"].tolist() == [True]


def test_a_large_outflow_is_not_taken_for_a_cut_file(fund):
    fund.hold(0.55 * fund.grown(1e6 * fund.targets("2002-06"), "2002-07"))
    fund.reach("2002-07")
    assert fund.orders()["as_of"] == "2002-07-31"


@pytest.mark.parametrize(("heading", "filled"), [("amount", 1), ("amount", 0.5), ("weight", 1)])
def test_holdings_that_were_saved_just_after_the_last_trades_are_seen_not_to_be_revalued(
    fund, heading, filled
):
    fund.returns.loc["2002-07-31", "A0"] = -0.3
    traded = FAR + filled * (fund.targets("2002-06") - FAR)
    fund.hold(1e6 * traded if heading == "amount" else traded, heading)
    assert "looks not revalued" in fund.reach("2002-07", fails=True).failures[0]
    assert fund.order_files() == []


def test_after_orders_late_in_a_month_the_very_same_amounts_still_make_the_next_one_wait(fund, erse):
    fund.hold(amounts := fund.grown(1e6 * fund.targets("2002-06"), "2002-07"))
    erse("rebalance")
    fund.hold(amounts)
    assert "looks not revalued" in fund.reach("2002-07", fails=True).failures[0]


def test_months_that_pass_without_a_run_are_missed_and_no_restatement_changes_their_return(fund, erse):
    fund.hold(fund.grown(fund.grown(1e6 * FAR, "2002-07"), "2002-08"))
    fund.reach("2002-08")
    assert fund.rows("SELECT status FROM mandate_months WHERE live ORDER BY as_of") == [
        ("ok",),
        ("missed",),
        ("ok",),
    ]
    record, july = fund.live_record(), fund.grown(FAR, "2002-07")
    assert record["assumed"].tolist() == [True, False]
    assert record["realized_return"][1] == pytest.approx(july @ RETURNS.loc["2002-08-31"] / july.sum())
    assert erse("verify", "--month", "2002-07").out.count("same") == 2

    fund.set_up(f"{LIMITS}\nbounds = {{ A1 = [0, 0.1] }}")
    fund.restate()
    columns = ["held_month", "realized_return", "assumed"]
    pd.testing.assert_frame_equal(fund.live_record()[columns], record[columns])


def test_on_request_each_breach_is_named_and_the_months_targets_stay(new_fund, erse):
    new_fund.set_up(f"{LIMITS}\nbounds = {{ A0 = [0, 0] }}", holdings="")
    new_fund.reach("2002-06")
    before = new_fund.results()
    new_fund.hold(pd.Series({"A0": 0.4, "A1": -0.1, "A2": 0.7}), "weight", "other.csv")
    shown = erse("rebalance", "--holdings", "other.csv")
    assert "A0 is 40.00%, above its bound 0.00%" in shown.out
    assert "A1 is -10.00%, below the 0.00% of long_only" in shown.out
    assert "still broken: A0 is 37.50%" in shown.err
    assert new_fund.rows("SELECT broken_by, subject FROM breaches ORDER BY ALL") == [
        ("holdings", "A0"), ("holdings", "A1"), ("orders", "A0"), ("orders", "A1"),
    ]  # fmt: skip
    assert new_fund.results()["targets"].equals(before["targets"])
    assert "A0 is 40.00%" in erse("trades", "--holdings", "other.csv").err

    again = erse("rebalance", "--holdings", "other.csv", "--max-turnover", "2", "--format", "json")
    assert "would trade twice" in again.err
    assert json.loads(again.out) == new_fund.orders()
    assert (new_fund.orders()["breaches"], new_fund.orders()["rebalance_id"]) == ([], 2)


def test_on_request_a_waiting_month_is_solved_and_gets_no_second_orders(fund, erse):
    fund.reach("2002-07", fails=True)
    assert "has not been saved" in erse("rebalance", code=1).err
    fund.hold(fund.grown(1e6 * FAR, "2002-07"), cash=3e5)
    assert "trade_amount" in erse("rebalance", "--max-turnover", "0.4", "--format", "csv").out
    assert fund.targets("2002-07").sum() == pytest.approx(1)
    assert "failed" in erse("status", code=2).out
    fund.run()
    assert (fund.open_alerts(), fund.orders()["rebalance_id"]) == ([("limits_broken", "warning")], 2)
    assert erse("verify").out.count("same") == 2
    fund.restate_universe()
    assert fund.targets("2002-07").sum() == pytest.approx(1)


def test_a_month_that_a_plain_rebalance_solved_follows_a_restated_cap(fund, erse):
    fund.reach("2002-07", fails=True)
    fund.hold(amounts := fund.grown(1e6 * FAR, "2002-07"))
    erse("rebalance")
    fund.hold(fund.grown(amounts, "2002-08"))
    fund.reach("2002-08")
    fund.set_up(LIMITS.replace("0.05", "0.02"))
    fund.restate()
    assert fund.query("FROM mandate_months WHERE live")["turnover"].tolist() == pytest.approx([0.02] * 3)


def test_a_mandate_that_gains_holdings_gets_orders_once_and_is_live_from_then_on(new_fund, erse):
    new_fund.set_up(holdings="")
    new_fund.reach("2002-06")
    new_fund.set_up()
    new_fund.hold(1e6 * FAR)
    new_fund.run()
    first = new_fund.orders()
    assert first["turnover"] == pytest.approx(0.05)
    assert "from simulated holdings" in erse("weights").err

    new_fund.hold(new_fund.grown(new_fund.grown(1e6 * FAR, "2002-07"), "2002-08"))
    new_fund.reach("2002-08")
    assert new_fund.rows("SELECT status FROM mandate_months WHERE live ORDER BY as_of") == [
        ("missed",),
        ("ok",),
    ]
    assert erse("verify", "--month", "2002-06").out.count("same") == 2


def test_restatements_keep_the_live_record(fund, erse):
    fund.hold(fund.grown(1e6 * fund.targets("2002-06"), "2002-07"))
    fund.reach("2002-07")
    record, orders = fund.live_record()[["as_of", "realized_return", "turnover"]], fund.orders()

    fund.restate_universe(pages=True)
    assert fund.orders() == orders
    assert "In 1 <b>live</b> month it" in (fund.home / "reports" / "u.html").read_text()

    traded = fund.targets("2002-07")
    fund.hold(traded, "weight")
    fund.set_up(f"{LIMITS}\nmax_weight = 0.3")
    fund.restate(since="2002-07")
    assert (fund.targets("2002-07") - traded).abs().sum() == pytest.approx(0.05)
    assert (fund.orders()["rebalance_id"], fund.open_alerts()) == (3, [("limits_broken", "warning")] * 2)
    pd.testing.assert_frame_equal(fund.live_record()[record.columns], record)
    assert erse("verify").out.count("same") == 2

    fund.restate(force=True)
    assert fund.live_record()["realized_return"][0] != record["realized_return"][0]
    assert fund.orders()["rebalance_id"] == 3


def test_restated_limits_leave_what_the_fund_earned(new_fund, erse):
    new_fund.set_up("long_only = true\ncash = 0.2")
    new_fund.hold(1e6 * FAR)
    new_fund.reach("2002-06")
    held = new_fund.targets("2002-06")
    new_fund.hold(new_fund.grown(1e6 * held, "2002-07"), cash=5e4)
    new_fund.reach("2002-07")
    new_fund.set_up("long_only = true")
    new_fund.restate(since="2002-06")
    assert new_fund.live_record()["realized_return"].tolist() == pytest.approx(
        [held @ RETURNS.loc["2002-07-31"]]
    )
    assert erse("verify", "--month", "2002-06").out.count("same") == 2


def test_on_request_an_edited_benchmark_waits_for_the_next_month(new_fund, erse):
    new_fund.set_up('benchmark = "index.csv"\nobjective = "tracking_error"')
    for name in ("held.csv", "index.csv"):
        new_fund.hold(FAR, "weight", name)
    new_fund.reach("2002-06")
    new_fund.hold(pd.Series({"A4": 1.0}), "weight", "index.csv")
    assert "apply from the next month" in erse("rebalance").err
    assert new_fund.orders()["turnover"] == pytest.approx(0, abs=1e-8)

    os.utime(new_fund.folder / "held.csv", (0, time.time() - 200 * 86_400))
    assert "last saved 200 days ago" in erse("risk").err


@pytest.mark.parametrize("change", ["lag", "a waiting month"])
def test_a_restated_universe_keeps_the_history_while_only_the_newest_month_waits(fund, erse, change):
    fund.hold(amounts := fund.grown(1e6 * FAR, "2002-07"))
    fund.reach("2002-07")
    record = fund.live_record()[["held_month", "realized_return"]]
    if change == "lag":
        fund.set_up(top="lag = 1")
    else:
        fund.reach("2002-08", fails=True)
    assert "has not been saved" in fund.restate_universe(fails=True).failures[0]
    assert json.loads((fund.home / "targets" / "core.json").read_text())["held_month"] == "2002-08-31"
    assert fund.value("SELECT count(*) FROM mandate_performance") >= 5

    fund.hold(fund.grown(amounts, "2002-08"))
    erse("rebalance")
    assert fund.orders()["held_month"] == "2002-09-30"
    pd.testing.assert_frame_equal(fund.live_record()[record.columns][:1], record)


@pytest.mark.parametrize("by_command", [False, True])
def test_a_month_that_a_typo_in_the_groups_made_infeasible_is_solved_once_that_is_corrected(
    fund, erse, by_command
):
    def write_groups(most):
        rows = [f"{asset},All,{most}" for asset in RETURNS.columns]
        (fund.folder / "groups.csv").write_text("\n".join(["asset,group,max", *rows]))

    write_groups(1)
    fund.set_up(f'{LIMITS}\ngroups = "groups.csv"')
    fund.restate()
    write_groups(0.1)
    fund.hold(fund.grown(1e6 * FAR, "2002-07"))
    assert "no targets for 2002-07" in fund.reach("2002-07", fails=True).failures[0]
    write_groups(1)
    erse("rebalance") if by_command else fund.run()
    assert (fund.orders()["as_of"], fund.targets("2002-07").sum()) == ("2002-07-31", pytest.approx(1))
    fund.run()
    assert (fund.open_alerts(), erse("verify").out.count("same")) == ([], 2)


def test_a_failure_that_a_corrected_file_ends_is_resolved_in_its_own_month(new_fund):
    (new_fund.folder / "held.csv").write_text("asset,weight\nGold,1\n")
    with webhook() as hook:
        new_fund.reach("2002-06", fails=True, notify=[hook.url])
        new_fund.hold(1e6 * FAR)
        new_fund.run(notify=[hook.url])
    assert (
        "failed_run (mandate core) resolved in 2002-06; it had opened in 2002-06"
        in hook.messages()[-1]["message"]
    )
    assert "restatement" not in hook.messages()[-1]["message"]


@pytest.mark.parametrize("command", ["trades", "risk", "rebalance"])
def test_all_commands_read_holdings_alike(new_fund, erse, command):
    new_fund.set_up(holdings='holdings = "held.csv"\nholdings_as = "amounts"')
    (new_fund.folder / "held.csv").write_text("A0,60\nA1,40\n")
    new_fund.reach("2002-06")
    assert json.loads(erse(command, "--holdings", "held.csv", "--format", "json").out)["value"] == 100
    (new_fund.folder / "other.csv").write_text("asset,weight\nA0,50%\nA1,20%\ncash,10%\n")
    assert "Is a row missing?" in erse(command, "--holdings", "other.csv", code=1).err


def test_selling_an_asset_that_is_left_out_alerts_if_it_breaks_the_cap(new_fund):
    new_fund.returns["A2"] = RETURNS["A2"]["2002-01":]
    new_fund.hold(FAR, "weight")
    new_fund.reach("2002-10")
    message = new_fund.value("SELECT message FROM alerts WHERE rule = 'limits_broken' AND subject = 'core'")
    assert "turnover is 45.00%, above the 5.00% of max_turnover" in message
    assert "(A2)" in new_fund.orders()["note"]

"""`no_trade` keeps named positions as they are: a halted stock, or one that the universe lacks."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from support.fund import FAR

pytestmark = pytest.mark.long

LIMITS = "long_only = true\nmax_weight = 0.4"


def traded(fund):
    return {trade["asset"] for trade in fund.orders()["trades"]}


def test_a_position_that_the_universe_lacks_stays_and_counts_in_the_targets_and_the_risk(new_fund, erse):
    fund = new_fund
    fund.set_up(f'{LIMITS}\nno_trade = ["Private", "A0"]')
    held = pd.concat([9e5 * FAR, pd.Series({"Private": 1e5})])
    fund.hold(held)
    fund.reach("2002-06")
    assert traded(fund).isdisjoint({"Private", "A0"})
    targets = dict(fund.rows("SELECT asset, weight FROM targets WHERE live"))
    assert (targets["Private"], targets["A0"], sum(targets.values())) == pytest.approx((0.1, 0.45, 1))
    assert [(breach["setting"], breach["subject"]) for breach in fund.orders()["breaches"]] == [
        ("max_weight", "A0")
    ]
    assert fund.value("SELECT amount FROM holdings WHERE asset = 'Private'") == pytest.approx(1e5)
    assert fund.value("SELECT unmeasured_weight FROM mandate_risk WHERE live") == pytest.approx(0.1)
    assert "unknown_assets" not in dict(fund.open_alerts())
    listed = json.loads(erse("trades", "--holdings", "held.csv", "--format", "json").out)
    assert {trade["asset"] for trade in listed["trades"]} == traded(fund)

    after = fund.grown(1e6 * fund.targets("2002-06"), "2002-07")
    fund.hold(pd.concat([after, pd.Series({"Private": 1e5})]))
    fund.reach("2002-07", pages=True)
    assert traded(fund).isdisjoint({"Private", "A0"})
    assert fund.live_record()["unpriced_weight"].tolist() == pytest.approx([0.1])
    for month in ("2002-06", "2002-07"):
        assert erse("verify", "--month", month).out.count("same") == 2


def test_it_needs_no_restatement_and_holds_at_once_for_orders_on_request(fund, erse, caplog):
    assert "A0" in traded(fund)
    fund.set_up('long_only = true\nmax_turnover = 0.05\ncost_bps = 10\nno_trade = ["A0"]')
    fund.run()
    assert "the open orders trade A0, which no_trade now names" in caplog.text
    erse("rebalance")
    assert "A0" not in traded(fund)
    assert fund.states() == ["replaced", "open"]

    # Its returns stop, which would otherwise close the position.
    fund.returns.loc["2002-07":, "A0"] = np.nan
    fund.hold(fund.grown(1e6 * FAR, "2002-07"))
    fund.reach("2002-07")
    assert "A0" not in traded(fund)
    assert fund.orders()["turnover"] == pytest.approx(0.05)
    assert fund.value("SELECT count(*) FROM mandates") == 1
    assert erse("verify", "--month", "2002-06").out.count("same") == 2


def test_a_halted_stock_in_shares_is_valued_at_its_old_quote_and_rounding_leaves_it_alone(new_fund):
    new_fund.set_up(f'{LIMITS}\nno_trade = ["A0"]', 'holdings = "held.csv"\nquotes = "quotes.csv"')
    new_fund.hold(pd.Series({"A0": 300.5, "A1": 400, "A2": 300}), "shares", cash=10)
    quotes = pd.DataFrame({"price": 100.0, "date": [date(2002, 1, 15)] + [date.today()] * 5}, FAR.index)
    quotes.to_csv(new_fund.folder / "quotes.csv", index_label="asset")
    new_fund.reach("2002-06")
    assert new_fund.orders()["value"] == pytest.approx(100_060)
    assert traded(new_fund)
    assert "A0" not in traded(new_fund)


def test_a_misspelt_name_is_an_alert_even_before_the_next_month(fund):
    fund.set_up('long_only = true\nmax_turnover = 0.05\ncost_bps = 10\nno_trade = ["A00"]')
    fund.run()
    assert "neither in the universe nor held: A00. Unknown asset 'A00'. Did you mean 'A0'?" in fund.alert(
        "unknown_assets"
    )


def keeping(fund, *names):
    fund.set_up(f"long_only = true\nno_trade = {json.dumps(names)}")


@pytest.mark.parametrize("at_first", [["A0"], []])
def test_a_name_that_passes_to_another_asset_keeps_both_with_an_alert(new_fund, erse, at_first):
    keeping(new_fund, *at_first)
    new_fund.hold(1e6 * FAR)
    new_fund.reach("2002-06")
    keeping(new_fund, "A0")
    new_fund.run()
    renamed = {"A0": "A0Q", "A5": "A0"}
    held = new_fund.grown(1e6 * new_fund.targets("2002-06"), "2002-07").rename(renamed)
    new_fund.hold(held)
    new_fund.returns = new_fund.returns.rename(columns=renamed)
    new_fund.reach("2002-07")
    assert traded(new_fund).isdisjoint({"A0", "A0Q"})
    assert "was written for the asset that is now A0Q" in new_fund.alert("unknown_assets")
    new_fund.hold(held + 1e4, name="other.csv")
    listed = json.loads(erse("trades", "--holdings", "other.csv", "--format", "json").out)
    assert {trade["asset"] for trade in listed["trades"]}.isdisjoint({"A0", "A0Q"})


def test_a_list_of_trades_leaves_a_kept_position_alone_and_says_so(fund, erse):
    fund.set_up('long_only = true\nmax_turnover = 0.05\ncost_bps = 10\nno_trade = ["A0"]')
    listed = erse("trades", "--holdings", "held.csv", "--format", "json")
    assert "A0" not in {trade["asset"] for trade in json.loads(listed.out)["trades"]}
    assert "A0 cannot be traded (see no_trade)" in listed.err


def test_a_kept_position_is_not_spent_as_cash_and_a_change_in_its_value_leaves_the_return_assumed(new_fund):
    keeping(new_fund, "Cash collateral")
    new_fund.hold(pd.concat([8e5 * FAR, pd.Series({"Cash collateral": 2e5})]))
    new_fund.reach("2002-06")
    assert sum(trade["trade_amount"] for trade in new_fund.orders()["trades"]) == pytest.approx(0, abs=1e-3)
    closing = pd.concat(
        [new_fund.grown(1e6 * new_fund.targets("2002-06"), "2002-07"), pd.Series({"Cash collateral": 1.3e5})]
    )
    new_fund.hold(closing)
    new_fund.reach("2002-07")
    assert new_fund.rows("SELECT assumed FROM mandate_performance WHERE live") == [(True,)]


def test_a_restatement_leaves_each_past_live_month_what_could_not_be_traded_in_it(new_fund):
    keeping(new_fund, "A0")
    new_fund.hold(1e6 * FAR)
    new_fund.reach("2002-06")
    new_fund.hold(new_fund.grown(1e6 * new_fund.targets("2002-06"), "2002-07"))
    keeping(new_fund)
    new_fund.reach("2002-07")
    new_fund.restate()
    assert new_fund.targets("2002-06")["A0"] == pytest.approx(0.5)
    assert new_fund.targets("2002-07")["A0"] < 0.4


@pytest.mark.parametrize(
    "limit", ["bounds = { a5 = [0, 0] }", 'groups = { g = { assets = ["a5"], max = 0 } }']
)
def test_a_misspelt_name_that_was_once_given_a_number_is_still_refused_in_a_limit(new_fund, limit):
    new_fund.set_up('no_trade = ["a5"]', holdings="")
    new_fund.reach("2002-01")
    new_fund.set_up(limit, holdings="")
    assert "Unknown asset 'a5'. Did you mean 'A5'?" in new_fund.restate(fails=True).failures[0]


def test_a_list_that_changes_while_a_month_waits_is_stored_at_once_and_only_once(new_fund):
    keeping(new_fund)
    new_fund.hold(1e6 * FAR)
    new_fund.reach("2002-05")
    keeping(new_fund, "A0")
    for _ in range(2):
        new_fund.reach("2002-06", fails=True)
    stored = new_fund.rows("SELECT since, definition ->> 'no_trade' FROM mandate_terms ORDER BY since")
    assert stored == [(date(2001, 12, 31), "[]"), (date(2002, 6, 30), '["A0"]')]

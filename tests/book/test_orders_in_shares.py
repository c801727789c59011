"""With quotes, holdings may be numbers of shares, and orders are whole lots."""

import json
import os
import time
from datetime import date, timedelta

import pandas as pd
import pytest

from support.fund import RETURNS

pytestmark = pytest.mark.long

PRICES = pd.Series([101.37, 48.2, 733.05, 12.84, 250.0, 67.9], RETURNS.columns)
LOTS = pd.Series([1, 10, 1, 100, 1, 1], RETURNS.columns)
SHARES = pd.Series({"A0": 4000, "A1": 6005, "A2": 300}).reindex(RETURNS.columns, fill_value=0)
LIMITS = "long_only = true\ncost_bps = 25\nbounds = { A1 = [0, 0] }"
FILES = 'holdings = "held.csv"\nquotes = "quotes.csv"'


def quote(fund, prices=PRICES, **columns):
    table = pd.DataFrame({"price": prices, "lot": LOTS[prices.index], **columns})
    table.to_csv(fund.folder / "quotes.csv", index_label="asset")


def traded(fund):
    table = pd.read_csv(fund.order_files()[0], index_col="asset")
    signed = table["quantity"] * table["side"].map({"buy": 1, "sell": -1})
    return signed.reindex(RETURNS.columns, fill_value=0)


@pytest.fixture
def desk(new_fund):
    new_fund.set_up(LIMITS, FILES)
    new_fund.hold(SHARES, "shares", cash=20_000)
    quote(new_fund)
    return new_fund


@pytest.mark.parametrize("heading", ["shares", "amount"])
def test_orders_are_whole_lots_that_the_cash_pays_for_and_close_a_position_whole(desk, erse, heading):
    desk.hold(SHARES if heading == "shares" else SHARES * PRICES, heading, cash=20_000)
    desk.reach("2002-06")
    orders, quantities, value = desk.orders(), traded(desk), SHARES @ PRICES + 20_000
    assert (orders["value"], quantities["A1"], orders["warnings"]) == (pytest.approx(value), -6005, [])
    assert (quantities.drop("A1") % LOTS.drop("A1") == 0).all()
    assert 0 <= 20_000 - quantities @ PRICES - 0.0025 * quantities.abs() @ PRICES < 1500
    after = (SHARES + quantities) * PRICES
    assert (after / value - desk.targets("2002-06")).abs().sum() < 0.008
    assert orders["weights"] == pytest.approx((after / value)[after != 0].to_dict())
    for asset, side, quantity, price, amount in desk.rows(
        "SELECT asset, side, quantity, price, trade_amount FROM orders"
    ):
        assert (quantity, price) == (abs(quantities[asset]), PRICES[asset])
        assert amount == pytest.approx(quantity * price * (1 if side == "buy" else -1))
    assert erse("verify").out.count("same") == 2

    desk.hold(after, name="after.csv", cash=value - after.sum())
    risk = json.loads(erse("risk", "--holdings", "after.csv", "--format", "json").out)
    assert orders["volatility"] == pytest.approx(risk["volatility"], rel=1e-9)
    assert json.loads(erse("risk", "--format", "json").out)["value"] == pytest.approx(value)


def test_an_amount_that_is_no_whole_number_of_shares_is_not_oversold(desk):
    desk.hold(SHARES * PRICES + [0, 30, 0, 0, 0, 0], cash=0)
    desk.reach("2002-06")
    quantities = traded(desk)
    assert (quantities["A1"], "rounded down" in desk.orders()["warnings"][0]) == (-6005, True)
    assert quantities @ PRICES + 0.0025 * quantities.abs() @ PRICES <= 0


def test_a_limit_that_whole_lots_break_is_reported(desk):
    desk.set_up("long_only = true\nbounds = { A2 = [0.3, 0.3] }", FILES)
    desk.hold(pd.Series({"A0": 0}), "shares", cash=1800)
    desk.reach("2002-06")
    assert "A2" in [breach["subject"] for breach in desk.orders()["breaches"]]
    assert "A2 is" in desk.value(
        "SELECT message FROM alerts WHERE rule = 'limits_broken' AND subject = 'core'"
    )


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda fund: (fund.folder / "quotes.csv").unlink(), "no such file"),
        (lambda fund: os.utime(fund.folder / "quotes.csv", (0, time.time() - 8 * 86_400)), "8 days ago"),
        (lambda fund: quote(fund, PRICES.drop("A0")), "no price for A0"),
        (lambda fund: quote(fund, PRICES[:3]), "no price for A"),
        (lambda fund: quote(fund, date=date.today() - timedelta(days=30)), "days old"),
        (lambda fund: fund.hold(pd.Series({"A0": 1.0}), "weight"), "need the fund's value"),
    ],
)
def test_old_or_missing_quotes_make_the_month_wait(desk, fault, words):
    fault(desk)
    assert words in desk.reach("2002-06", fails=True).failures[0]
    assert (("stale_holdings", "critical") in desk.open_alerts(), desk.order_files()) == (True, [])


def test_next_months_shares_give_the_return_unless_they_or_the_quotes_are_from_before(desk, erse):
    desk.reach("2002-06")
    quantities, prices = traded(desk), desk.grown(PRICES, "2002-07")
    cash = 20_000 - quantities @ PRICES - 0.0025 * quantities.abs() @ PRICES
    erse("orders", "--done", desk.orders()["order_set"])
    desk.hold(SHARES, "shares", cash=20_000)
    quote(desk, prices)
    assert "does not show the trades" in desk.reach("2002-07", fails=True).failures[0]
    desk.hold(SHARES + quantities, "shares", cash=cash)
    quote(desk)
    assert "quotes.csv looks not revalued" in desk.run(fails=True).failures[0]

    quote(desk, prices)
    desk.run()
    earned = ((SHARES + quantities) @ prices + cash) / (SHARES @ PRICES + 20_000) - 1
    assert desk.live_record()[["net_return", "assumed"]].values.tolist() == [[pytest.approx(earned), False]]


def test_quotes_in_another_unit_than_the_holdings_own_values_make_the_month_wait(desk):
    held = SHARES[:3]
    pd.DataFrame({"shares": held, "market value": held * PRICES[:3]}).to_csv(
        desk.folder / "held.csv", index_label="asset"
    )
    quote(desk, PRICES * [1, 100, 1, 1, 1, 1])
    assert "other values for A1" in desk.reach("2002-06", fails=True).failures[0]


@pytest.mark.parametrize(
    ("price", "count", "waits"), [(100, 1, True), (0.5, 1, True), (1, 2.003, True), (0.5, 2, False)]
)
def test_a_split_or_a_unit_that_only_one_file_has_makes_the_month_wait(desk, price, count, waits):
    desk.reach("2002-06")
    desk.hold(SHARES * [count, 1, 1, 1, 1, 1], "shares", cash=20_000)
    quote(desk, desk.grown(PRICES, "2002-07") * [price, 1, 1, 1, 1, 1])
    failures = desk.reach("2002-07", fails=waits).failures
    assert all("the value of A0 has changed" in failure for failure in failures)


def test_a_reverse_split_of_a_position_that_was_just_bought_makes_no_month_wait(desk):
    desk.reach("2002-06")
    quantities, split = traded(desk), pd.Series(1, RETURNS.columns)
    split[(quantities * PRICES)[SHARES == 0].idxmax()] = 10
    desk.hold((SHARES + quantities) / split, "shares", cash=20_000 - quantities @ PRICES)
    quote(desk, desk.grown(PRICES, "2002-07") * split)
    desk.reach("2002-07")
    assert (desk.orders()["as_of"], desk.orders()["warnings"]) == ("2002-07-31", [])


def test_marking_last_months_set_done_withdraws_one_from_the_same_shares_and_the_next_run_replaces_it(
    desk, erse
):
    desk.reach("2002-06")
    june, quantities = desk.orders()["order_set"], traded(desk)
    desk.hold(SHARES.add([3, 0, 0, 0, 0, 0]), "shares", cash=20_000)
    quote(desk, desk.grown(PRICES, "2002-07"))
    desk.reach("2002-07")
    assert june in desk.orders()["warnings"][0]
    erse("rebalance", "--max-turnover", "0.7")
    erse("orders", "--done", june)
    assert f"does not show the trades of the orders {june}" in desk.run(fails=True).failures[0]
    assert desk.order_files() == []
    desk.hold(SHARES + quantities, "shares", cash=20_000 - quantities @ PRICES)
    desk.run()
    assert (desk.states(), desk.orders()["warnings"]) == (["done", "replaced", "replaced", "open"], [])


def test_a_cancelled_set_does_not_hide_an_earlier_one_that_the_holdings_lack(desk, erse):
    desk.reach("2002-06")
    june, prices = desk.orders()["order_set"], desk.grown(PRICES, "2002-07")
    desk.hold(SHARES, "shares", cash=20_001)
    quote(desk, prices)
    desk.reach("2002-07")
    erse("orders", "--cancel", desk.orders()["order_set"])
    assert f"trades of the orders {june}. If those" in erse("rebalance").err
    erse("orders", "--done", june)
    desk.hold(SHARES, "shares", cash=20_002)
    quote(desk, desk.grown(prices, "2002-08"))
    assert f"{june}, which are done" in desk.reach("2002-08", fails=True).failures[0]


def test_a_set_that_was_never_traded_does_not_hide_shares_that_fall_back_behind_a_done_one(desk, erse):
    desk.reach("2002-06")
    june, quantities, prices = desk.orders()["order_set"], traded(desk), desk.grown(PRICES, "2002-07")
    erse("orders", "--done", june)
    desk.hold(SHARES + quantities, "shares", cash=20_000 - quantities @ PRICES)
    quote(desk, prices)
    desk.reach("2002-07")
    desk.hold(SHARES, "shares", cash=20_003)
    quote(desk, desk.grown(prices, "2002-08"))
    assert f"{june}, which are done" in desk.reach("2002-08", fails=True).failures[0]


def test_a_purchase_that_a_later_set_sells_again_is_not_missed_except_in_the_very_file_before_it(desk, erse):
    shares = SHARES * (SHARES.index != "A1")
    fixed = ", ".join(f"{a} = [{w}, {w}]" for a, w in (shares * PRICES / (shares @ PRICES + 5e4))[:5].items())
    desk.set_up(f"long_only = true\nbounds = {{ {fixed} }}", FILES)
    desk.hold(shares, "shares", cash=5e4)
    desk.reach("2002-06")
    first, bought = desk.orders()["order_set"], traded(desk)
    assert bought.index[bought != 0].tolist() == ["A5"]

    desk.hold(shares + bought, "shares", cash=5e4 - bought @ PRICES)
    desk.set_up("long_only = true\nbounds = { A5 = [0, 0] }", FILES)
    desk.restate(since="2002-06")
    quantities = bought + traded(desk)
    desk.hold(shares + quantities, "shares", cash=1e5 - quantities @ PRICES)
    erse("rebalance")
    erse("orders", "--done", first)
    assert (desk.states(), desk.orders()["warnings"]) == (["done", "replaced", "open"], [])
    desk.run()
    assert "stale_holdings" not in dict(desk.open_alerts())

    desk.hold(shares, "shares", cash=5e4)
    assert "holdings are still those from before" in erse("rebalance", code=1).err


def test_orders_late_in_a_month_do_not_make_the_next_months_quotes_look_old(desk, erse):
    desk.reach("2002-06")
    shares, prices = SHARES + traded(desk), desk.grown(PRICES, "2002-07")
    desk.hold(shares, "shares", cash=1e5)
    quote(desk, prices)
    erse("rebalance")
    desk.hold(shares + traded(desk), "shares", cash=1e5 - traded(desk) @ prices)
    quote(desk, prices)
    desk.reach("2002-07")
    assert desk.orders()["as_of"] == "2002-07-31"

"""A live month's return: from the fund's books, settled by its holdings, or marked as assumed."""

import pandas as pd
import pytest

from support.fund import FAR, LIMITS, RETURNS

pytestmark = pytest.mark.long

JULY = RETURNS.loc["2002-07-31"]
WITH_NAV = 'holdings = "held.csv"\nnav = "nav.csv"'


def write_nav(fund, *rows):
    (fund.folder / "nav.csv").write_text("\n".join(["date,value,flow", *rows]))


def returns(fund):
    return fund.rows(
        "SELECT net_return, return_source, assumed FROM mandate_performance WHERE live ORDER BY as_of"
    )


@pytest.mark.parametrize(("done", "inflow"), [(1, 0), (0, 0), (0.4, 2e5)])
def test_live_performance_is_that_of_what_was_held_and_a_flow_leaves_it_assumed(fund, erse, done, inflow):
    held = FAR + done * (fund.targets("2002-06") - FAR)
    fund.hold(fund.grown(1e6 * held, "2002-07"), cash=inflow)
    fund.reach("2002-07")
    ((_, month),) = fund.live_record().iterrows()
    assert month["realized_return"] == pytest.approx(held @ JULY)
    assert month["target_return"] == pytest.approx(fund.targets("2002-06") @ JULY)
    assert (month["turnover"], month["cost"]) == pytest.approx((0.05 * done, 5e-5 * done), abs=1e-12)
    assert (month["assumed"], month["return_source"]) == (bool(inflow), "holdings")
    assert erse("verify").out.count("same") == 2


def test_a_new_asset_that_crashes_and_is_delisted_in_its_first_month_is_a_loss(new_fund):
    new_fund.set_up("long_only = true\nbounds = { A5 = [0.1, 0.1] }")
    new_fund.hold(1e6 * FAR)
    new_fund.reach("2002-06")
    new_fund.returns.loc["2002-07-31"] = [*[-0.04] * 5, -0.9]
    amounts = new_fund.grown(1e6 * new_fund.targets("2002-06"), "2002-07")
    new_fund.hold(amounts.drop("A5"), cash=amounts["A5"])
    new_fund.reach("2002-07")
    assert returns(new_fund) == [(pytest.approx(-0.126), "holdings", False)]
    assert "lost 12.6%" in new_fund.alert("mandate_loss")


def test_a_fund_that_stays_in_cash_earns_nothing(fund, erse):
    fund.reach("2002-07", fails=True)
    fund.hold(pd.Series(dtype=float), cash=1e6)
    erse("rebalance", "--max-turnover", "0")
    fund.hold(pd.Series(dtype=float), cash=1e6)
    fund.reach("2002-08")
    assert returns(fund)[-1] == (0, "holdings", False)


def test_the_books_give_the_time_weighted_return_and_a_late_value_fills_its_month_in(fund, erse):
    fund.set_up(holdings=WITH_NAV)
    rows = ["2002-06-28,1000000,", "2002-07-15,1210000,200000"]
    write_nav(fund, *rows)
    fund.hold(fund.grown(1e6 * fund.targets("2002-06"), "2002-07"), cash=2e5)
    fund.reach("2002-07")
    ((inferred, source, assumed),) = returns(fund)
    assert (source, assumed) == ("holdings", True)

    write_nav(fund, *rows, f"2002-07-31,{1_210_000 * (1 + inferred)},")
    fund.run(pages=True)
    booked = [(pytest.approx(1.01 * (1 + inferred) - 1), "nav", False)]
    assert (returns(fund), fund.live_record()["cost"][0]) == (booked, 0)
    assert "from the fund's books" in (fund.home / "reports" / "u.html").read_text()
    assert erse("verify").out.count("same") == 2

    write_nav(fund, f"2002-07-31,{1_210_000 * (1 + inferred)},")
    fund.set_up(f"{LIMITS}\nmax_weight = 0.6", WITH_NAV)
    fund.restate()
    assert (returns(fund), fund.value("SELECT count(*) FROM nav")) == (booked, 3)


def test_trouble_with_the_books_is_told_and_holds_no_orders_up(fund):
    fund.set_up(holdings=WITH_NAV)
    amounts = 1e6 * FAR
    write_nav(fund, "2002-06-28,one million,")
    fund.hold(amounts := fund.grown(amounts, "2002-07"))
    fund.reach("2002-07")
    assert (fund.orders()["as_of"], "nav.csv" in fund.alert("nav_in_doubt")) == ("2002-07-31", True)

    write_nav(fund, "2002-06-28,1000000,")
    fund.hold(fund.grown(amounts, "2002-08"))
    fund.reach("2002-08")
    assert "gives no return for 2002-07" in fund.alert("nav_in_doubt")

    write_nav(fund, "2002-06-28,1000000,", "2002-07-31,700000,")
    news = fund.run().results["u"].news
    assert "Check that it has all flows" in fund.alert("nav_in_doubt")
    assert any("lost 30.0%" in notice.episode.message for notice in news)

    write_nav(fund, "2002-06-28,1000000,", f"2002-07-31,700000,{700_000 - amounts.sum()}")
    fund.run()
    assert returns(fund)[0] == (pytest.approx(FAR @ JULY), "nav", False)
    assert "nav_in_doubt" not in dict(fund.open_alerts())

    write_nav(fund, "2002-06-28,1000000,", "2002-08-02,1000000,")
    fund.run()
    assert returns(fund)[0] == (pytest.approx(FAR @ JULY), "holdings", False)


def test_a_file_of_recent_values_goes_on_from_the_stored_ones_or_is_refused(fund):
    fund.set_up(holdings=WITH_NAV)
    write_nav(fund, "2002-06-28,1000000,", "2002-07-31,1110000,100000")
    fund.hold(fund.grown(1e6 * FAR, "2002-07"))
    fund.reach("2002-07")
    for only_row, trouble in {
        "2002-07-31,1110000.004,": "gives a return of 1.00% for 2002-07, but the holdings imply",
        "2002-07-31,1010000,0": "without that day's flow of 100,000.00",
        "2002-08-01,101.0,": "does not go on from the stored",
        "2002-06-28,1000000,": "the stored values go on to 2002-07-31",
        "2002-08-30,1200000,": "the flows between are unknown",
    }.items():
        write_nav(fund, only_row)
        fund.run()
        assert returns(fund) == [(pytest.approx(0.01), "nav", False)]
        assert trouble in fund.alert("nav_in_doubt")


def test_a_value_that_is_taken_out_of_the_file_no_longer_counts(fund):
    fund.set_up(holdings=WITH_NAV)
    fund.hold(fund.grown(1e6 * fund.targets("2002-06"), "2002-07"), cash=2e5)
    write_nav(fund, "2002-06-28,1000000,")
    fund.reach("2002-07")
    inferred = fund.live_record()
    write_nav(fund, "2002-06-28,1000000,", "2002-07-31,1500000,")
    fund.run()
    assert returns(fund) == [(pytest.approx(0.5), "nav", False)]
    write_nav(fund, "2002-06-28,1000000,", "2002-08-02,1200000,")
    fund.run()
    pd.testing.assert_frame_equal(fund.live_record(), inferred)
    assert (inferred["cost"][0] > 0, inferred["assumed"][0]) == (True, True)

"""Mandates that are solved from real holdings, over several months."""

import json
import os
import time

import numpy as np
import pandas as pd
import pytest

from erse_engine import estimate, optimize
from erse_engine.evaluation.live_months import RealHoldings, really_held
from erse_engine.months import parse_month
from erse_engine.pipeline.run import Restatement
from support.synthetic import frame

RETURNS = frame(34)
FAR = pd.Series({"A0": 0.5, "A1": 0.3, "A2": 0.2}).reindex(RETURNS.columns, fill_value=0.0)
LIMITS = "long_only = true\nmax_turnover = 0.05\ncost_bps = 10"


def configure(project, limits=LIMITS, holdings='holdings = "held.csv"', top=""):
    project.configure(
        f'[mandates.core]\nuniverse = "u"\n{holdings}\n{limits}', top=f'estimators = ["erse"]\n{top}'
    )


def hold(project, positions, heading="weight", name="held.csv"):
    positions.rename(heading).to_csv(project.folder / name, index_label="asset")


def targets(project, month):
    rows = project.query("FROM targets WHERE as_of = ?", parse_month(month))
    return rows.set_index("asset")["weight"].reindex(RETURNS.columns)


def grown(positions, month):
    return positions * (1 + RETURNS.loc[month].iloc[0])


def orders(project):
    return json.loads((project.home / "targets" / "core@orders.json").read_text())


def live_record(project):
    return project.query("FROM mandate_performance WHERE live ORDER BY as_of")


@pytest.fixture
def fund(project):
    """Live since 2002-06, with a million far from its targets."""
    configure(project)
    project.release(RETURNS)
    hold(project, 1e6 * FAR, "amount")
    project.run(through="2002-06")
    return project


def test_the_newest_month_has_the_best_trades_within_the_cap_and_writes_them_in_money(fund, erse):
    best = optimize(estimate(RETURNS[:"2002-06"][-24:]), FAR, long_only=True, max_turnover=0.05)
    np.testing.assert_allclose(targets(fund, "2002-06"), best, atol=1e-9)
    table = pd.read_csv(fund.home / "targets" / "core@orders.csv", index_col="asset")
    np.testing.assert_allclose(table["trade_amount"], 1e6 * (best - FAR)[table.index], atol=1e-3)
    assert table["trade_weight"].abs().sum() == pytest.approx(orders(fund)["turnover"], abs=1e-12)
    assert orders(fund)["turnover"] == pytest.approx(0.05)
    assert fund.rows("SELECT live, count(*) FROM mandate_months GROUP BY ALL ORDER BY ALL") == [
        (False, 6),
        (True, 1),
    ]
    assert fund.rows("SELECT sum(amount), count(*), max(made_at) > now() - INTERVAL 1 DAY FROM holdings") == [
        (1e6, 3, True)
    ]

    fund.run(through="2002-06")
    assert fund.value("SELECT count(*) FROM rebalances") == 1
    assert "real holdings" in erse("weights").out


@pytest.mark.parametrize(
    ("done", "revalued", "inflow"), [(1, True, 0), (0, True, 0), (0.4, True, 2e5), (1, False, 0)]
)
def test_live_performance_is_that_of_what_was_held(fund, erse, done, revalued, inflow):
    held = FAR + done * (targets(fund, "2002-06") - FAR)
    amounts = grown(1e6 * held, "2002-07") if revalued else 1e6 * held
    hold(fund, pd.concat([amounts, pd.Series({"Cash": inflow})]), "amount")
    fund.run(through="2002-07")
    ((_, month),) = live_record(fund).iterrows()
    assert month["realized_return"] == pytest.approx(held @ RETURNS.loc["2002-07-31"])
    assert month["target_return"] == pytest.approx(targets(fund, "2002-06") @ RETURNS.loc["2002-07-31"])
    assert (month["turnover"], month["cost"]) == pytest.approx((0.05 * done, 5e-5 * done), abs=1e-12)
    assert not month["assumed"]
    assert erse("verify").out.count("same") == 2


@pytest.mark.long
def test_under_a_lag_the_cap_holds_and_each_month_is_closed_by_the_right_holdings(project, erse):
    configure(project, top="lag = 1")
    project.release(RETURNS)
    amounts, earned = 1e6 * FAR, []
    for as_of, held_month in [
        ("2002-05", "2002-07"),
        ("2002-06", "2002-08"),
        ("2002-07", "2002-09"),
        ("2002-08", "2002-10"),
    ]:
        hold(project, amounts, "amount")
        project.run(through=as_of)
        start = amounts.sum() * targets(project, as_of)
        assert (start - amounts).abs().sum() / amounts.sum() == pytest.approx(0.05)
        amounts = grown(start, held_month)
        earned.append(amounts.sum() / start.sum() - 1)
    np.testing.assert_allclose(
        live_record(project)[["realized_return", "turnover"]], [[r, 0.05] for r in earned[:2]]
    )
    assert erse("verify", "--month", "2002-06").out.count("same") == 2


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda file: file.unlink(), "no such file"),
        (lambda file: None, "has not been saved since"),
        (
            lambda file: (file.write_text("A0,1"), os.utime(file, (0, time.time() - 86_400))),
            "has not been saved since",
        ),
        (lambda file: os.utime(file, (0, time.time() - 40 * 86_400)), "40 days ago"),
        (lambda file: file.write_text("asset,weight\nA0,0.5\nGold,0.5\n"), "lacks: Gold"),
        (lambda file: file.write_text("asset,weight\nA0,0.5\ncash,0.1\n"), "row missing"),
    ],
)
def test_without_usable_holdings_the_month_waits_and_is_never_simulated(fund, erse, fault, words):
    fault(fund.folder / "held.csv")
    assert words in fund.run(through="2002-07", fails=True).failures[0]
    assert ("stale_holdings", "critical") in fund.open_alerts()
    assert fund.rows("SELECT max(as_of)::TEXT FROM mandate_months") == [("2002-06-30",)]
    assert sorted(path.name for path in (fund.home / "targets").iterdir()) == ["core.csv", "core.json"]
    assert "no targets for 2002-07 yet" in erse("weights").err

    hold(fund, grown(1e6 * FAR, "2002-07"), "amount")
    fund.run(through="2002-07")
    assert (fund.open_alerts(), orders(fund)["as_of"]) == ([], "2002-07-31")


def test_a_file_that_is_lost_between_months_or_only_saved_anew_is_a_warning(fund):
    (fund.folder / "held.csv").unlink()
    fund.run(through="2002-06")
    assert fund.open_alerts() == [("stale_holdings", "warning")]
    hold(fund, 1e6 * FAR, "amount")
    fund.run(through="2002-07")
    assert "holds the same" in fund.value("SELECT message FROM alerts WHERE rule = 'stale_holdings'")


def test_months_that_pass_without_a_run_are_missed_and_flagged(fund, erse):
    hold(fund, grown(grown(1e6 * FAR, "2002-07"), "2002-08"), "amount")
    fund.run(through="2002-08")
    assert fund.rows("SELECT status FROM mandate_months WHERE live ORDER BY as_of") == [
        ("ok",),
        ("missed",),
        ("ok",),
    ]
    record, july = live_record(fund), grown(FAR, "2002-07")
    assert record["assumed"].tolist() == [True, False]
    assert record["realized_return"][1] == pytest.approx(july @ RETURNS.loc["2002-08-31"] / july.sum())
    assert erse("verify", "--month", "2002-07").out.count("same") == 2


@pytest.mark.long
def test_on_request_each_breach_is_named_and_the_months_targets_stay(project, erse):
    configure(project, f"{LIMITS}\nbounds = {{ A0 = [0, 0] }}", holdings="")
    project.release(RETURNS[:30])
    project.run()
    before = project.results()
    hold(project, pd.Series({"A0": 0.4, "A1": -0.1, "A2": 0.7}), name="other.csv")
    shown = erse("rebalance", "--holdings", "other.csv")
    assert "A0 is 40.00%, above its bound 0.00%" in shown.out
    assert "A1 is -10.00%, below the 0.00% of long_only" in shown.out
    assert "still broken: A0 is 37.50%" in shown.err
    assert project.rows("SELECT broken_by, subject FROM breaches ORDER BY ALL") == [
        ("holdings", "A0"), ("holdings", "A1"), ("orders", "A0"), ("orders", "A1"),
    ]  # fmt: skip
    assert project.results()["targets"].equals(before["targets"])
    assert "A0 is 40.00%" in erse("trades", "--holdings", "other.csv").err

    again = erse("rebalance", "--holdings", "other.csv", "--max-turnover", "2", "--format", "json")
    assert "would trade twice" in again.err
    assert json.loads(again.out) == orders(project) | {
        "warnings": [again.err.splitlines()[-1].removeprefix("Warning: ")]
    }
    assert (orders(project)["breaches"], orders(project)["rebalance_id"]) == ([], 2)


@pytest.mark.long
def test_on_request_a_waiting_month_is_solved_and_gets_no_second_orders(fund, erse):
    fund.run(through="2002-07", fails=True)
    assert "has not been saved" in erse("rebalance", code=1).err
    hold(fund, pd.concat([grown(1e6 * FAR, "2002-07"), pd.Series({"cash": 3e5})]), "amount")
    assert "trade_amount" in erse("rebalance", "--max-turnover", "0.4", "--format", "csv").out
    assert targets(fund, "2002-07").sum() == pytest.approx(1)
    assert "failed" in erse("status", code=2).out
    fund.run(through="2002-07")
    assert (fund.open_alerts(), orders(fund)["rebalance_id"]) == ([("limits_broken", "warning")], 2)
    assert erse("verify").out.count("same") == 2
    fund.run("u", restatement=Restatement())
    assert targets(fund, "2002-07").sum() == pytest.approx(1)


def test_a_mandate_that_gains_holdings_gets_orders_at_once_and_needs_no_restatement(project, erse):
    configure(project, holdings="")
    project.release(RETURNS)
    project.run(through="2002-06")
    configure(project)
    hold(project, FAR)
    project.run(through="2002-06")
    assert orders(project)["turnover"] == pytest.approx(0.05)
    assert "from simulated holdings" in erse("weights").err


@pytest.mark.long
def test_restatements_keep_the_live_record_and_repeat_no_orders(fund, erse):
    amounts = grown(1e6 * targets(fund, "2002-06"), "2002-07")
    hold(fund, amounts, "amount")
    fund.run(through="2002-07")
    record = live_record(fund)[["as_of", "realized_return", "turnover"]]

    fund.run("u", restatement=Restatement(), pages=True)
    assert not (fund.home / "targets" / "core@orders.csv").exists()
    assert "In 1 <b>live</b> month it" in (fund.home / "reports" / "u.html").read_text()

    traded = targets(fund, "2002-07")
    hold(fund, traded)
    configure(fund, f"{LIMITS}\nmax_weight = 0.3")
    fund.run(through="2002-07", restatement=Restatement(since=parse_month("2002-07")), mandates=["core"])
    assert (targets(fund, "2002-07") - traded).abs().sum() == pytest.approx(0.05)
    assert (orders(fund)["rebalance_id"], fund.open_alerts()) == (3, [("limits_broken", "warning")] * 2)
    pd.testing.assert_frame_equal(live_record(fund)[record.columns], record)
    assert erse("verify").out.count("same") == 2

    fund.run(through="2002-07", restatement=Restatement(force=True), mandates=["core"])
    assert live_record(fund)["realized_return"][0] != record["realized_return"][0]


@pytest.mark.parametrize("heading", ["amount", "weight"])
@pytest.mark.parametrize(
    ("last_return", "sold_early"), [(-0.9, False), (0.3, False), (-1, False), (-0.9, True)]
)
def test_a_position_that_turns_into_cash_earns_what_the_cash_shows(heading, last_return, sold_early):
    targets, returns = np.full(4, 0.25), np.array([last_return, 0.02, -0.01, 0.03])
    earned = np.where([sold_early, False, False, False], 0, returns)
    end = 1e6 * targets * (1 + earned)
    values = (1e6, end.sum()) if heading == "amount" else (None, None)
    after = RealHoldings(2, np.append(0, end[1:]) / end.sum(), values[1])
    held = really_held(targets, RealHoldings(1, targets, values[0]), after, returns)
    assert (held.weights @ returns, held.guessed) == (pytest.approx(targets @ earned), False)


BEFORE, KEPT, SOLD = np.array([[0.3, 0.3, 0.2, 0.2], [0.2, 0.2, 0.2, 0.3], [0, 0.3, 0.3, 0.4]])


@pytest.mark.parametrize(
    ("targets", "held", "last_return", "flow", "guessed"),
    [
        pytest.param(SOLD, BEFORE, -0.8, 0, False, id="a sale that was not carried out"),
        pytest.param(KEPT, BEFORE, -0.8, 0, False, id="no order carried out"),
        pytest.param(KEPT, SOLD, -0.7, 0, False, id="sold early and reinvested"),
        pytest.param(KEPT, SOLD, 0.05, 0, False, id="the same without a crash"),
        pytest.param(KEPT, KEPT, -0.45, 0.06, True, id="a delisting and an inflow"),
        pytest.param(KEPT, KEPT, -0.45, -0.06, True, id="a delisting and an outflow"),
        pytest.param(SOLD, SOLD, 0.1, 0.03, False, id="a sale, and an inflow of what it would have earned"),
        pytest.param(SOLD, SOLD, -0.01, 0.5, False, id="a sale and a large inflow"),
    ],
)
def test_the_change_in_value_tells_how_much_was_held_of_a_position_that_is_gone(
    targets, held, last_return, flow, guessed
):
    returns = np.array([last_return, 0.02, -0.01, 0.03])
    value = 1 + held @ returns + flow
    after = RealHoldings(2, np.append(0, (held * (1 + returns))[1:]) / value, 1e6 * value)
    found = really_held(targets, RealHoldings(1, BEFORE, 1e6), after, returns)
    np.testing.assert_allclose(found.weights, held, atol=1e-12)
    assert found.guessed == guessed


def test_a_position_that_is_gone_without_a_return_is_not_passed_over():
    returns = np.array([np.nan, 0, 0, 0])
    found = really_held(
        KEPT, RealHoldings(1, KEPT, 1), RealHoldings(2, KEPT * [0, 1, 1, 1] / 0.9, 0.9), returns
    )
    assert found.guessed
    assert found.weights[0] >= 0.2


@pytest.mark.long
def test_restated_limits_leave_what_the_fund_earned(project, erse):
    configure(project, "long_only = true\ncash = 0.2")
    project.release(RETURNS)
    hold(project, 1e6 * FAR, "amount")
    project.run(through="2002-06")
    held = targets(project, "2002-06")
    hold(project, pd.concat([grown(1e6 * held, "2002-07"), pd.Series({"Cash": 5e4})]), "amount")
    project.run(through="2002-07")
    configure(project, "long_only = true")
    project.run(through="2002-07", restatement=Restatement(since=parse_month("2002-06")), mandates=["core"])
    assert live_record(project)["realized_return"].tolist() == pytest.approx(
        [held @ RETURNS.loc["2002-07-31"]]
    )
    assert erse("verify", "--month", "2002-06").out.count("same") == 2


@pytest.mark.long
def test_on_request_an_edited_benchmark_waits_for_the_next_month(project, erse):
    configure(project, 'benchmark = "index.csv"\nobjective = "tracking_error"')
    project.release(RETURNS[:30])
    for name in ("held.csv", "index.csv"):
        hold(project, FAR, name=name)
    project.run()
    hold(project, pd.Series({"A4": 1.0}), name="index.csv")
    assert "apply from the next month" in erse("rebalance").err
    assert orders(project)["turnover"] == pytest.approx(0, abs=1e-8)

    os.utime(project.folder / "held.csv", (0, time.time() - 200 * 86_400))
    assert "last saved 200 days ago" in erse("risk").err


@pytest.mark.long
def test_another_lag_leaves_each_live_return_in_its_calendar_month(fund):
    hold(fund, amounts := grown(1e6 * FAR, "2002-07"), "amount")
    fund.run(through="2002-07")
    record = live_record(fund)[["held_month", "realized_return"]]
    hold(fund, grown(amounts, "2002-08"), "amount")
    fund.run("u", restatement=Restatement(), lag=1)
    pd.testing.assert_frame_equal(live_record(fund)[record.columns], record)


def test_selling_an_asset_that_is_left_out_alerts_if_it_breaks_the_cap(project):
    configure(project)
    project.release(RETURNS.assign(A2=RETURNS["A2"]["2002-01":]))
    hold(project, FAR)
    project.run()
    message = project.value("SELECT message FROM alerts WHERE rule = 'limits_broken' AND subject = 'core'")
    assert "turnover is 45.00%, above the 5.00% of max_turnover" in message
    assert "(A2)" in orders(project)["note"]

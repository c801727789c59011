"""Each set of orders is issued once, and stays as it was."""

import json
import shutil
import stat
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from support.fund import FAR, LIMITS, RETURNS
from support.project import ERSE
from support.servers import webhook

pytestmark = pytest.mark.long


def back_up(fund):
    shutil.copy(fund.database, fund.folder / "backup.duckdb")


def restore(fund):
    shutil.rmtree(fund.home)
    fund.home.mkdir()
    shutil.copy(fund.folder / "backup.duckdb", fund.database)


def test_the_files_the_command_the_status_and_sql_show_the_same_set(fund, erse):
    orders = fund.orders()
    name = orders["order_set"]
    assert (orders["replaces"], orders["warnings"]) == (None, [])
    assert set(pd.read_csv(fund.order_files()[0])["order_set"]) == {name}
    assert fund.rows("SELECT DISTINCT order_set, rebalance_id FROM orders") == [
        (name, orders["rebalance_id"])
    ]
    assert json.loads(erse("orders", "--format", "json").out) == orders | {"state": "open", "reason": None}
    assert erse("orders", "--format", "csv").out.splitlines()[1].endswith(",open")
    assert f"{name} are open" in erse("orders").out
    assert f"Open orders:\n  {name}" in erse("status").out


def test_the_same_trades_keep_their_id_and_other_trades_name_what_they_replace(fund, erse):
    first = fund.orders()
    fund.restate(since="2002-06")
    fund.restate_universe()
    assert "No new orders" in erse("rebalance").err
    assert (fund.orders(), fund.states()) == (first, ["open"])

    erse("rebalance", "--max-turnover", "0.8")
    second = fund.orders()
    assert second["replaces"] == first["order_set"]
    assert first["order_set"] in second["warnings"][0]
    erse("rebalance")
    assert fund.orders()["trades"] == first["trades"]
    assert fund.orders()["order_set"] != first["order_set"]
    assert fund.states() == ["replaced", "replaced", "open"]


def test_a_restated_universe_repeats_no_orders_of_a_mandate_that_gained_holdings(new_fund):
    new_fund.set_up(holdings="")
    new_fund.reach("2002-06")
    new_fund.set_up()
    new_fund.hold(1e6 * FAR)
    new_fund.run()
    first = new_fund.orders()
    new_fund.restate_universe()
    assert (new_fund.orders(), new_fund.states()) == (first, ["open"])


@pytest.mark.parametrize(("flag", "state"), [("--done", "done"), ("--cancel", "cancelled")])
def test_the_files_of_a_closed_set_do_not_come_back(fund, erse, flag, state):
    name = fund.orders()["order_set"]
    assert f"{name} are {state}" in erse("orders", flag, name).out
    fund.run()
    fund.restate()
    fund.restate_universe()
    assert (fund.order_files(), fund.states()) == ([], [state])
    assert "Open orders" not in erse("status").out
    assert json.loads(erse("orders", "--format", "json").out)["state"] == state

    if state == "done":
        assert "holdings are still those from before" in erse("rebalance", code=1).err
    else:
        erse("rebalance")
        assert (fund.orders()["order_set"] != name, fund.orders()["replaces"]) == (True, None)


def test_a_set_that_is_done_cancels_a_later_one_from_the_same_holdings(fund, erse):
    first = fund.orders()["order_set"]
    erse("rebalance", "--max-turnover", "0.8")
    assert "would trade twice" in erse("orders", "--done", first).err
    assert (fund.order_files(), fund.states()) == ([], ["done", "cancelled"])
    assert "Unknown set of orders" in erse("orders", "--done", "7", code=1).err


def test_files_that_were_taken_away_come_back_only_while_nothing_has_been_traded(fund):
    first = fund.orders()
    for traded in (False, True):
        if traded:
            fund.hold(1e6 * fund.targets("2002-06"))
        for file in fund.order_files():
            file.unlink()
        fund.run()
        assert fund.order_files() == [] if traded else fund.orders() == first


def test_orders_after_a_restore_warn_and_never_give_an_id_to_other_trades(fund):
    back_up(fund)
    amounts = fund.grown(1e6 * fund.targets("2002-06"), "2002-07")
    found = []
    for cash in (0, 0, 5e4):
        fund.hold(amounts, cash=cash)
        fund.reach("2002-07")
        found.append(fund.orders())
        restore(fund)
    lost, same, other = found
    assert (same["order_set"], same["trades"]) == (lost["order_set"], lost["trades"])
    assert other["order_set"] != lost["order_set"]
    assert lost["warnings"] == []
    assert all("may repeat earlier ones" in orders["warnings"][0] for orders in (same, other))


def test_a_renamed_mandate_replaces_the_orders_that_came_from_the_same_holdings(fund):
    first = fund.orders()["order_set"]
    fund.set_up(f"{LIMITS}\nmax_weight = 0.9", name="core2")
    fund.run()
    assert [file.name for file in fund.order_files()] == ["core2@orders.csv", "core2@orders.json"]
    assert (fund.orders()["replaces"], first in fund.orders()["warnings"][0]) == (first, True)
    fund.set_up()
    fund.run()
    assert (fund.order_files()[0].name, fund.states()) == (
        "core@orders.csv",
        ["replaced", "replaced", "open"],
    )


def test_two_mandates_on_one_file_both_keep_their_orders_and_say_so(fund):
    first = fund.orders()["order_set"]
    fund.set_up(f'{LIMITS}\n[mandates.twin]\nuniverse = "u"\nholdings = "held.csv"')
    fund.run()
    twin = json.loads((fund.home / "targets" / "twin@orders.json").read_text())
    assert (fund.states(), twin["replaces"], first in twin["warnings"][0]) == (["open", "open"], None, True)


def test_a_run_that_stops_before_the_data_does_gives_no_orders_and_no_live_month(new_fund, erse):
    new_fund.hold(1e6 * FAR)
    new_fund.reach("2002-10", through="2002-03")
    assert (new_fund.order_files(), new_fund.value("SELECT count(*) FROM rebalances")) == ([], 0)
    assert "without --through" in erse("rebalance", code=1).err
    new_fund.run()
    assert new_fund.rows("SELECT as_of::TEXT FROM mandate_months WHERE live") == [("2002-10-31",)]
    assert new_fund.live_record().empty


def test_a_rebalance_that_cannot_write_its_files_leaves_no_orders(fund, erse):
    fund.reach("2002-07", fails=True)
    fund.hold(fund.grown(1e6 * FAR, "2002-07"))
    obstacle = fund.home / "targets" / "core@orders.json"
    obstacle.mkdir()
    erse("rebalance", "--max-turnover", "0.8", code=1)
    obstacle.rmdir()
    assert sorted(path.name for path in obstacle.parent.iterdir()) == ["core.csv", "core.json"]
    fund.run()
    assert (fund.orders()["rebalance_id"], fund.orders()["turnover"]) == (2, pytest.approx(0.05))


def test_the_message_follows_the_files(new_fund):
    new_fund.set_up(f"{LIMITS}\nannounce_targets = true")
    new_fund.hold(1e6 * FAR)
    new_fund.reach("2002-06")
    new_fund.hold(new_fund.grown(1e6 * FAR, "2002-07"))
    obstacle = new_fund.home / "targets" / "core@orders.json"
    obstacle.unlink()
    obstacle.mkdir()
    in_files = []

    def look_at_the_files(_request):
        in_files.append(obstacle.is_file() and new_fund.orders()["order_set"])
        return 200

    with webhook(look_at_the_files) as hook:
        new_fund.reach("2002-07", fails=True, notify=[hook.url])
        assert not any("new targets" in title for title in hook.titles())
        obstacle.rmdir()
        new_fund.run(notify=[hook.url])
    assert hook.titles()[-1] == "[erse] core: new targets are ready for 2002-08"
    assert f"These are the orders {in_files[-1]}" in hook.messages()[-1]["message"]
    assert new_fund.states() == ["expired", "open"]
    assert new_fund.value("SELECT max(rebalance_id) FROM mandate_months") == new_fund.orders()["rebalance_id"]


def test_weights_and_trades_tell_of_later_orders(fund, erse):
    assert "last orders" not in erse("weights").err
    erse("rebalance", "--max-turnover", "0.8")
    name = fund.orders()["order_set"]
    fund.hold(1e6 * pd.Series(fund.orders()["weights"]))
    assert f"last orders {name}" in erse("weights").err
    assert f"last orders {name}" in erse("trades", "--holdings", "held.csv").err


def test_order_files_keep_their_mode_through_a_month_that_waits(fund):
    for file in fund.order_files():
        file.chmod(0o600)
    fund.reach("2002-07", fails=True)
    fund.hold(fund.grown(1e6 * FAR, "2002-07"))
    fund.run()
    assert [stat.S_IMODE(file.stat().st_mode) for file in fund.order_files()] == [0o600, 0o600]


def test_orders_are_withdrawn_if_their_names_pass_to_other_assets_or_the_universe_retires(fund, erse):
    one, other = (trade["asset"] for trade in fund.orders()["trades"][:2])
    fund.returns = RETURNS.rename(columns={one: other, other: one})
    fund.reach("2002-06")
    assert (fund.order_files(), fund.states()) == ([], ["expired"])
    fund.hold((1e6 * FAR).rename({one: other, other: one}))
    erse("rebalance")
    erse("retire", "u")
    assert (fund.order_files(), fund.states()) == ([], ["expired", "cancelled"])


def test_orders_against_restated_limits_are_withdrawn_and_the_next_good_run_issues_new_ones(fund):
    first = fund.orders()
    (fund.folder / "held.csv").unlink()
    fund.set_up(LIMITS.replace("0.05", "0.02"))
    fund.restate(since="2002-06", fails=True)
    assert (fund.order_files(), fund.states()) == ([], ["withdrawn"])
    fund.hold(1e6 * FAR)
    fund.run()
    assert (fund.orders()["turnover"], fund.orders()["replaces"]) == (pytest.approx(0.02), first["order_set"])
    assert fund.states() == ["replaced", "open"]


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_a_withdrawn_set_leaves_orders_due_even_if_they_are_the_same(fund, erse, is_cancelled):
    first = fund.orders()
    (fund.folder / "held.csv").unlink()
    fund.set_up(f"{LIMITS}\nmax_weight = 0.9")
    fund.restate(since="2002-06", fails=True)
    if is_cancelled:
        erse("orders", "--cancel", first["order_set"])
    fund.hold(1e6 * FAR)
    fund.run()
    assert fund.states() == ["cancelled" if is_cancelled else "replaced", "open"]
    assert fund.orders()["trades"] == first["trades"]


def test_a_mandate_that_moves_to_a_renamed_universe_goes_on(fund):
    first, settings = fund.orders()["order_set"], fund.folder / "erse.toml"
    settings.write_text(settings.read_text().replace("universes.u", "universes.v").replace('"u"', '"v"'))
    fund.run("v", fails=True)
    fund.restate()
    assert fund.orders()["replaces"] == first
    fund.hold(fund.grown(1e6 * FAR, "2002-07"))
    fund.reach("2002-07")
    assert fund.live_record()["assumed"].tolist() == [False]


def test_after_the_lag_is_lowered_each_month_still_gets_its_orders(new_fund, erse):
    new_fund.set_up(top="lag = 1")
    new_fund.hold(1e6 * FAR)
    new_fund.reach("2002-06")
    new_fund.set_up(top="lag = 0")
    new_fund.restate_universe()
    erse("rebalance")
    new_fund.hold(new_fund.grown(1e6 * pd.Series(new_fund.orders()["weights"]), "2002-07").dropna())
    new_fund.reach("2002-07")
    assert (new_fund.orders()["as_of"], new_fund.orders()["held_month"]) == ("2002-07-31", "2002-08-31")


def test_amounts_that_lack_the_trades_of_a_done_set_are_noticed_at_other_prices(fund, erse):
    name = fund.orders()["order_set"]
    erse("orders", "--done", name)
    fund.hold(1e6 * FAR * [1.012, 1.009, 1.01, 1, 1, 1], cash=1e4)
    assert f"does not show the trades of the orders {name}" in fund.restate(fails=True).failures[0]
    assert "would trade twice" in erse("rebalance").err


def test_holdings_that_were_saved_before_the_months_set_was_marked_done_get_a_warning(fund, erse):
    name = fund.orders()["order_set"]
    fund.hold(1e6 * (FAR + fund.targets("2002-06")) / 2)
    erse("rebalance")
    erse("orders", "--cancel", fund.orders()["order_set"])
    erse("orders", "--done", name)
    erse("rebalance")
    assert f"saved before the orders {name} were marked done" in fund.orders()["warnings"][0]


def test_a_later_set_does_not_hide_positions_that_are_back_where_a_done_set_began(fund, erse):
    erse("orders", "--done", fund.orders()["order_set"])
    fund.hold(1e6 * fund.targets("2002-06"))
    erse("rebalance", "--max-turnover", "0.3")
    fund.hold(1e6 * FAR, cash=3)
    assert "holdings are still those from before" in erse("rebalance", code=1).err


def test_a_set_that_is_done_cancels_its_twin_whatever_lies_between(fund, erse):
    first = fund.orders()["order_set"]
    fund.hold(1e6 * FAR * [0.8, 1.2, 1.2, 1, 1, 1], name="other.csv")
    erse("rebalance", "--holdings", "other.csv")
    erse("rebalance")
    assert first in fund.orders()["warnings"][0]
    erse("orders", "--done", first)
    assert (fund.order_files(), fund.states()) == ([], ["done", "replaced", "cancelled"])


def test_a_renamed_mandate_whose_holdings_are_in_doubt_can_go_ahead(fund, erse):
    fund.hold(fund.grown(1e6 * FAR, "2002-07")[:2])
    fund.set_up(name="core2")
    assert "cut off" in fund.reach("2002-07", fails=True).failures[0]
    erse("rebalance")
    assert fund.orders()["as_of"] == "2002-07-31"


def test_a_mandate_that_is_renamed_after_trading_is_told_of_the_months_orders(fund, erse):
    first = fund.orders()["order_set"]
    fund.hold(1e6 * fund.targets("2002-06"))
    erse("orders", "--done", first)
    fund.set_up(name="core2")
    fund.run()
    assert f"under another name: {first} (done)" in fund.orders()["warnings"][-1]


def test_a_rebalance_that_cannot_print_its_orders_does_not_claim_to_have_failed(fund):
    with Path("/dev/full").open("w") as full:
        ended = subprocess.run(
            [ERSE, "rebalance", "--max-turnover", "0.5"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (ended.returncode, f"{fund.orders()['order_set']} are issued" in ended.stderr) == (0, True)

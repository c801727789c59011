"""A real process that fails or is killed while it issues orders leaves the whole set, or nothing of it."""

import json
import re
import resource
import signal
import subprocess

import pandas as pd
import pytest

from erse_engine.config.home import Home
from erse_engine.store.files.lock import is_held
from support.fund import FAR, LIMITS
from support.project import ERSE
from support.servers import wait_for, webhook

pytestmark = pytest.mark.long

REBALANCE = ("rebalance", "--max-turnover", "0.8")
OWN_CAP = 0.05
BEFORE_ISSUING = "before:targets/core@orders.csv"
BETWEEN_THE_FILES = "after:targets/core@orders.csv"
BEFORE_THE_DATABASE = "before:erse.duckdb"
AFTER_THE_DATABASE = "after:erse.duckdb"


@pytest.fixture
def hook():
    with webhook() as server:
        yield server


@pytest.fixture
def fund(new_fund, hook):
    """It has open orders for 2002-07, and announces new ones."""
    new_fund.set_up(f"{LIMITS}\nannounce_targets = true", top=f'notify = ["{hook.url}"]')
    new_fund.hold(1e6 * FAR)
    new_fund.reach("2002-06")
    return new_fund


@pytest.fixture
def waiting_fund(fund):
    """Its newest month has waited for the holdings, which are now there."""
    fund.reach("2002-07", fails=True)
    fund.hold(fund.grown(1e6 * FAR, "2002-07"))
    return fund


@pytest.fixture
def due_fund(fund):
    """The next run finds a new month and good holdings."""
    fund.release(fund.returns[:"2002-07"])
    fund.hold(fund.grown(1e6 * FAR, "2002-07"))
    return fund


def kill(fund, moment, arguments=()):
    ended = fund.doomed_run(moment, arguments=arguments)
    assert ended.returncode == -signal.SIGKILL, ended.stderr


def kill_run(fund, moment, hook):
    """Waits for the watchdog, which holds the home's lock while it reports the kill."""
    kill(fund, moment)
    wait_for(lambda: "[erse] CRITICAL failed_run" in hook.titles())
    wait_for(lambda: not is_held(Home(fund.home).lock))


def rebalance_with_files_of_at_most(fund, n_bytes):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, n_bytes))

    ended = subprocess.run(
        [ERSE, *REBALANCE], cwd=fund.folder, preexec_fn=limit, capture_output=True, text=True
    )
    assert (ended.returncode, ended.stdout) == (1, ""), ended.stderr
    assert "File too large" in ended.stderr
    assert "Traceback" not in ended.stderr


def shown(fund):
    """The id in the CSV file, in the JSON file and of the open set in SQL. Each is None if there is none."""
    csv, twin = (fund.home / "targets" / f"core@orders.{suffix}" for suffix in ("csv", "json"))
    return (
        pd.read_csv(csv)["order_set"][0] if csv.exists() else None,
        json.loads(twin.read_text())["order_set"] if twin.exists() else None,
        fund.value("SELECT max(order_set) FROM order_sets WHERE state = 'open'"),
    )


def stored_sets(fund):
    return [name for (name,) in fund.rows("SELECT order_set FROM order_sets ORDER BY rebalance_id")]


def announced(hook):
    return re.findall(r"These are the orders ([\w-]+)", " ".join(sent["message"] for sent in hook.messages()))


def assert_agreement_or_a_warning(fund, erse, status_code):
    if len(set(shown(fund))) > 1:
        assert "`erse run` puts that right" in erse("status", code=status_code).out


def assert_settled(fund):
    """The files, which are whole, and SQL show one set, and nothing else is left in the folder."""
    orders = fund.orders()
    assert shown(fund) == (orders["order_set"],) * 3
    in_sql = dict(
        fund.rows("SELECT asset, trade_amount FROM orders WHERE order_set = ?", orders["order_set"])
    )
    in_csv = pd.read_csv(fund.order_files()[0], index_col="asset")["trade_amount"].to_dict()
    assert in_csv == pytest.approx(in_sql)
    assert {trade["asset"]: trade["trade_amount"] for trade in orders["trades"]} == pytest.approx(in_sql)
    names = sorted(path.name for path in (fund.home / "targets").iterdir())
    assert names == ["core.csv", "core.json", "core@orders.csv", "core@orders.json"]


def assert_that_the_month_is_solved_without_the_rebalance(fund, hook):
    assert fund.orders()["turnover"] == pytest.approx(OWN_CAP)
    assert fund.rows("SELECT turnover FROM mandate_months_history WHERE as_of = '2002-07-31'") == [
        (pytest.approx(OWN_CAP),)
    ]
    assert fund.rows("SELECT round(turnover, 6) FROM rebalances") == [(OWN_CAP,), (OWN_CAP,)]
    assert fund.states() == ["expired", "open"]
    assert announced(hook) == stored_sets(fund)


def test_a_rebalance_that_cannot_write_its_order_files_leaves_the_earlier_orders(fund, hook):
    earlier = fund.orders()
    rebalance_with_files_of_at_most(fund, 500)
    assert shown(fund) == (earlier["order_set"],) * 3
    fund.run()
    assert_settled(fund)
    assert fund.orders() == earlier
    assert stored_sets(fund) == announced(hook) == [earlier["order_set"]]


def test_a_rebalance_that_cannot_write_the_database_leaves_a_waiting_month_to_the_next_run(
    waiting_fund, hook
):
    rebalance_with_files_of_at_most(waiting_fund, 300_000)
    assert shown(waiting_fund) == (None, None, None)
    waiting_fund.run()
    assert_settled(waiting_fund)
    assert_that_the_month_is_solved_without_the_rebalance(waiting_fund, hook)


def test_a_rebalance_that_is_killed_before_its_first_file_leaves_the_earlier_orders(fund, hook):
    earlier = fund.orders()
    kill(fund, BEFORE_ISSUING, REBALANCE)
    assert shown(fund) == (earlier["order_set"],) * 3
    fund.run()
    assert_settled(fund)
    assert (fund.orders(), fund.value("SELECT count(*) FROM rebalances")) == (earlier, 1)
    assert stored_sets(fund) == announced(hook) == [earlier["order_set"]]


def test_a_rebalance_that_is_killed_before_its_first_file_leaves_a_waiting_month_to_the_next_run(
    waiting_fund, hook
):
    kill(waiting_fund, BEFORE_ISSUING, REBALANCE)
    assert shown(waiting_fund) == (None, None, None)
    waiting_fund.run()
    assert_settled(waiting_fund)
    assert_that_the_month_is_solved_without_the_rebalance(waiting_fund, hook)


@pytest.mark.parametrize(
    ("stage", "moment", "status_code", "earlier_state"),
    [("fund", BETWEEN_THE_FILES, 1, "replaced"), ("waiting_fund", BEFORE_THE_DATABASE, 2, "expired")],
)
def test_the_next_run_completes_the_set_of_a_rebalance_that_is_killed_after_its_first_file(
    request, hook, erse, stage, moment, status_code, earlier_state
):
    fund = request.getfixturevalue(stage)
    (earlier,) = stored_sets(fund)
    kill(fund, moment, REBALANCE)
    issued, _, _ = shown(fund)
    assert_agreement_or_a_warning(fund, erse, status_code)
    fund.run()
    assert_settled(fund)
    assert (stored_sets(fund), fund.states()) == ([earlier, issued], [earlier_state, "open"])
    assert fund.orders()["turnover"] > 2 * OWN_CAP
    assert announced(hook) == [earlier]


def test_a_run_that_is_killed_before_its_first_file_neither_issues_nor_announces_its_orders(due_fund, hook):
    (earlier,) = stored_sets(due_fund)
    kill_run(due_fund, BEFORE_ISSUING, hook)
    assert (shown(due_fund), announced(hook)) == ((earlier,) * 3, [earlier])
    # With an inflow the next run's orders differ from those that were lost.
    due_fund.hold(due_fund.grown(1e6 * FAR, "2002-07"), cash=10_000)
    due_fund.run()
    assert_settled(due_fund)
    assert due_fund.orders()["value"] == pytest.approx(due_fund.grown(1e6 * FAR, "2002-07").sum() + 10_000)
    assert stored_sets(due_fund) == announced(hook) == [earlier, due_fund.orders()["order_set"]]


@pytest.mark.parametrize("moment", [BETWEEN_THE_FILES, AFTER_THE_DATABASE])
def test_the_next_run_completes_and_announces_the_set_of_a_run_that_is_killed_after_its_first_file(
    due_fund, hook, erse, moment
):
    (earlier,) = stored_sets(due_fund)
    kill_run(due_fund, moment, hook)
    issued, _, _ = shown(due_fund)
    assert announced(hook) == [earlier]
    assert_agreement_or_a_warning(due_fund, erse, status_code=2)
    due_fund.run()
    assert_settled(due_fund)
    assert stored_sets(due_fund) == announced(hook) == [earlier, issued]

"""A desk's years, played at random. Its broker knows what was really traded and earned, and the engine must agree."""

import io
import json
import os
import shutil
import sys
import tempfile
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import duckdb
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, assume, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from erse_engine.errors import ErseError
from erse_engine.pipeline.run import Restatement
from erse_flows import cli
from support.broker import Account, Broker
from support.mishaps import AFTER_ISSUING, BEFORE_ISSUING, Mishap, suffering
from support.project import Project
from support.synthetic import frame

N_MONTHS, FIRST_MONTHS = 90, 26
ASSETS = [f"A{number}" for number in range(6)]
PRICES = pd.Series([101.37, 48.2, 733.05, 12.84, 250.0, 67.9], ASSETS)
LOTS = pd.Series([1, 10, 1, 100, 1, 1], ASSETS)
SHARES = pd.Series([4000, 6005, 300, 0, 0, 0], ASSETS)


class Habits(NamedTuple):
    """What the desk does with open orders: how much it fills, and whether it then tells the engine."""

    fills: str
    marks_done: bool
    exports: bool


def now_and_then(strategy, otherwise):
    return st.sampled_from([False, False, False, True]).flatmap(
        lambda happens: strategy if happens else st.just(otherwise)
    )


pick = st.integers(0, 99)
habits = st.builds(
    Habits, st.sampled_from(["all", "half", "sales", "largest", "none"]), st.booleans(), st.booleans()
)
mishaps = now_and_then(
    st.builds(Mishap, st.booleans(), st.sampled_from(BEFORE_ISSUING + AFTER_ISSUING)), None
)
flows = st.sampled_from([0.21, -0.08, 0.013])
caps = st.sampled_from([0.1, 0.3, 2.0])


def erse(*arguments):
    """A command in this process, without its charts. Gives what it wrote if it failed."""
    written = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["erse", *map(str, arguments)]),
        mock.patch.dict(os.environ),
        mock.patch("erse_engine.reports.pages.refresh_page"),
        redirect_stdout(written),
        redirect_stderr(written),
        pytest.raises(SystemExit) as ended,
    ):
        cli.main()
    assert ended.value.code in (0, 1), written.getvalue()
    return f"Failed: {written.getvalue()}" if ended.value.code else ""


class Desk(RuleBasedStateMachine):
    """`appeared` has each id that has been in an order file.

    Over all lives, `tally` counts the live months by source, and `runs` counts how often good files were doubted.
    """

    def __init__(self, heading, nav, tally, runs):
        super().__init__()
        self.heading, self.nav, self.tally, self.runs = heading, nav, tally, runs

    @initialize(market=pick, cost_bps=st.sampled_from([10, 0, 25]), cap=caps, habits=habits)
    def begin(self, market, cost_bps, cap, habits):
        # Hypothesis begins with the simplest life, which repeats one step and costs as much as any other.
        assume(market > 0)
        self.folder = tempfile.TemporaryDirectory()
        self.project = Project(Path(self.folder.name))
        self.targets = self.project.home / "targets"
        self.market = frame(N_MONTHS, len(ASSETS), market)
        self.account = Account(SHARES, 20_000, PRICES, LOTS, cost_bps, self.market.index[FIRST_MONTHS - 1])
        self.broker = Broker(self.account, self.project.folder, self.heading)
        self.cost_bps, self.n_renamings = cost_bps, 0
        self.appeared, self.stored, self.ordered, self.sources = set(), set(), set(), {}
        self.set_mandate("core", cap)
        self.close_the_books()
        self.run_with_good_files(habits)
        self.back_up()

    def teardown(self):
        if hasattr(self, "folder"):
            self.tally.update(self.sources.values())
            os.chdir(tempfile.gettempdir())
            self.folder.cleanup()

    @rule(habits=habits, backs_up=st.booleans())
    def ordinary_month(self, habits, backs_up):
        if backs_up:
            self.back_up()
        self.pass_month()
        self.run_with_good_files(habits)

    @rule(midway=now_and_then(flows, 0), closing=now_and_then(flows, 0), mishap=mishaps, habits=habits)
    def eventful_month(self, midway, closing, mishap, habits):
        self.pass_month(midway_flow=midway, closing_flow=closing)
        self.run_with_good_files(habits, mishap)

    @precondition(lambda self: self.account.listed.sum() > 4)
    @rule(choice=pick, crash=st.sampled_from([-0.9, -0.35]), habits=habits)
    def month_with_a_delisting(self, choice, crash, habits):
        listed = self.account.listed.index[self.account.listed]
        asset, month = listed[choice % len(listed)], self.held_month
        self.market.loc[month:, asset] = np.nan
        self.market.loc[month, asset] = crash
        self.pass_month(delisted=asset)
        self.run_with_good_files(habits)

    @rule(exports=st.booleans(), runs=st.booleans(), habits=habits)
    def neglected_month(self, exports, runs, habits):
        self.pass_month()
        if exports:
            self.broker.export_holdings()
        if runs:
            self.carry_out(self.run)
        self.work(habits)

    @rule(takes_files=st.booleans(), exports=st.booleans(), mishap=mishaps, habits=habits)
    def run_again(self, takes_files, exports, mishap, habits):
        if takes_files:
            self.broker.take_files_away(self.targets)
        if exports:
            self.run_with_good_files(habits, mishap)
        else:
            self.carry_out(self.run, mishap)
            self.work(habits)

    @rule(flow=now_and_then(flows, 0), cap=st.none() | caps, mishap=mishaps, habits=habits)
    def rebalance(self, flow, cap, mishap, habits):
        if flow:
            self.account.take_flow(flow)
            self.broker.export_holdings()
        self.carry_out(lambda: erse("rebalance", *(["--max-turnover", cap] if cap else [])), mishap)
        self.work(habits)

    @rule(cap=caps, only_newest=st.booleans(), habits=habits)
    def restate_mandate(self, cap, only_newest, habits):
        stored = self.project.value("SELECT max(as_of) FROM mandate_months WHERE mandate = ?", self.name)
        restatement = Restatement(since=stored if only_newest else None)
        former_cap = self.cap
        self.set_mandate(self.name, cap)
        failure = self.carry_out(lambda: self.run(restatement=restatement, mandates=[self.name]))
        if failure and "stored with another" in self.carry_out(self.run):
            self.set_mandate(self.name, former_cap)
        self.work(habits)

    @rule(mishap=mishaps, habits=habits)
    def restate_universe(self, mishap, habits):
        self.carry_out(lambda: self.run("u", restatement=Restatement()), mishap)
        self.work(habits)

    @rule(cap=caps, mishap=mishaps, habits=habits)
    def rename_mandate(self, cap, mishap, habits):
        self.n_renamings += 1
        self.set_mandate(f"core{self.n_renamings}", cap)
        self.carry_out(self.run, mishap)
        self.work(habits)

    @rule(exports=st.booleans(), habits=habits)
    def restore(self, exports, habits):
        database, name, cap = self.backup
        shutil.rmtree(self.project.home)
        self.project.home.mkdir()
        self.project.database.write_bytes(database)
        self.set_mandate(name, cap)
        self.read_the_database()
        self.broker.pick_up(self.targets)
        self.run_again(False, exports, None, habits)

    @invariant()
    def verify_agrees_unless_the_last_command_failed(self):
        if self.is_sound:
            assert not erse("verify")

    @property
    def held_month(self):
        return self.account.closed + pd.offsets.MonthEnd()

    def back_up(self):
        self.backup = self.project.database.read_bytes(), self.name, self.cap

    def set_mandate(self, name, cap):
        self.name, self.cap = name, cap
        lines = [
            f'[mandates.{name}]\nuniverse = "u"\nlong_only = true\nholdings = "held.csv"',
            f"max_turnover = {cap}\ncost_bps = {self.cost_bps}",
            'quotes = "quotes.csv"' if self.heading == "shares" else "",
            'nav = "nav.csv"' if self.nav else "",
        ]
        self.project.configure("\n".join(lines), top='estimators = ["erse"]')

    def pass_month(self, **events):
        self.account.pass_month(self.market.loc[self.held_month], **events)
        self.close_the_books()

    def close_the_books(self):
        closed = self.account.closed
        self.project.release(self.market[:closed])
        is_late = self.nav == "late" and self.account.returns
        self.valued_through = closed - pd.offsets.MonthEnd() if is_late else closed
        self.broker.export_nav(self.valued_through)

    def run(self, *universes, **request):
        """Gives what failed, if anything did."""
        try:
            return "\n".join(self.project.run(*universes, fails=None, **request).failures)
        except (ErseError, OSError) as error:
            return str(error)

    def run_with_good_files(self, habits, mishap=None):
        self.broker.export_holdings()
        if mishap:
            self.carry_out(self.run, mishap)
            self.work(habits._replace(exports=True))
        failure = self.carry_out(self.run)
        self.runs["with good files"] += 1
        if "`erse rebalance` goes ahead" in failure:
            # The manual allows for a doubt about right files, but it must be rare.
            self.runs["in doubt"] += 1
            failure = self.carry_out(lambda: erse("rebalance"))
        assert not failure
        self.check_that_the_month_has_had_orders()
        self.check_that_the_books_are_used()
        self.work(habits)

    def work(self, habits):
        if not self.broker.fill(habits.fills):
            return
        if habits.marks_done:
            order_set, self.broker.working = self.broker.working.order_set, None
            self.mark("--done", order_set)
        if habits.exports:
            self.broker.export_holdings()

    def mark(self, flag, order_set):
        failure = self.carry_out(lambda: erse("orders", flag, order_set))
        # A broker that has taken the files away does not notice that a restore has lost their set.
        assert not failure or "Unknown set of orders" in failure

    def carry_out(self, command, mishap=None):
        """The broker looks at the files after each command. Gives what failed, if anything did."""
        known = self.appeared | self.stored
        is_repeated_run = command == self.run and (self.name, self.held_month) in self.ordered
        with suffering(mishap, self.project.home) as struck:
            failure = command()
        refused = self.broker.pick_up(self.targets)
        self.appeared |= self.broker.seen | self.sets_in_csv_files()
        self.read_the_database()

        has_stopped_early = mishap.file in BEFORE_ISSUING if struck else bool(failure)
        if has_stopped_early:
            assert self.appeared | self.stored <= known, f"orders in spite of: {failure or mishap}"
        if is_repeated_run:
            assert self.appeared <= known, "a later run in the month issued orders"
        assert self.stored <= self.appeared, "a set was never in the files"
        self.is_sound = not (struck or failure)
        self.check_the_returns()
        for orders in refused:
            self.follow_rule_4(orders)
        return failure

    def follow_rule_4(self, orders):
        assert orders["replaces"] or orders["warnings"], (
            f"{orders['order_set']} lacks fills, and gives no hint"
        )
        self.mark("--cancel", orders["order_set"])
        self.broker.export_holdings()
        self.carry_out(lambda: erse("rebalance"))

    def read_the_database(self):
        with duckdb.connect(self.project.database, read_only=True) as client:
            self.sets = client.sql("FROM order_sets ORDER BY rebalance_id").df()
            self.live_rows = client.sql("FROM mandate_performance WHERE live").df()
        self.stored = set(self.sets["order_set"])
        self.ordered = set(zip(self.sets["mandate"], self.sets["held_month"], strict=True))

    def sets_in_csv_files(self):
        """A CSV file without trades has no id. If a mishap has left it without its twin, the staged twin has that."""
        found = {
            name for path in self.targets.glob("*@orders.csv") for name in pd.read_csv(path)["order_set"]
        }
        for twin in self.targets.glob(".*.json.staged"):
            orders = json.loads(twin.read_text("utf-8"))
            if not (orders["trades"] or twin.with_name(twin.name.replace(".json", ".csv")).exists()):
                found.add(orders["order_set"])
        return found

    def check_that_the_month_has_had_orders(self):
        sets = self.sets
        assert sets["held_month"].max() == self.held_month
        assert sets["order_set"].iloc[-1] in self.broker.seen
        assert (sets["state"] == "open").sum() <= 1

    def check_that_the_books_are_used(self):
        rows = self.live_rows
        valued = rows[(rows["mandate"] == self.name) & (rows["held_month"] <= self.valued_through)]
        assert (valued["return_source"] == ("nav" if self.nav else "holdings")).all()

    def check_the_returns(self):
        rows = self.live_rows
        sources = rows["return_source"].mask(rows["assumed"], "assumed")
        self.sources.update(zip(rows["held_month"], sources, strict=True))
        for row in rows[~rows["assumed"]].itertuples():
            earned, cost = self.account.returns[row.held_month], self.account.costs[row.held_month]
            if row.return_source == "nav":
                assert (row.realized_return, row.net_return) == pytest.approx((earned, earned), abs=1e-10), (
                    row
                )
            else:
                # Whether a cost is paid before or after a month's gain changes the return by their product.
                tolerance = 1e-4 + cost * abs(earned)
                assert row.realized_return == pytest.approx(earned + cost, abs=tolerance), row


# By seed: the heading of the holdings, and whether there is a nav file, whose values are prompt or a month late.
ALL_DESKS = dict(enumerate(product(["shares", "amount", "weight"], [None, "prompt", "late"])))
# Hypothesis leaves some rules out of each life. These seeds were chosen for lives that mix many of them.
SOME_DESKS = {129: ("shares", None), 92: ("amount", "late"), 28: ("weight", None)}


@pytest.mark.parametrize(
    ("desks", "n_lives"),
    [
        pytest.param(SOME_DESKS, 1, marks=pytest.mark.long, id="some desks"),
        pytest.param(ALL_DESKS, 12, marks=pytest.mark.slow, id="all desks"),
    ],
)
def test_a_broker_trades_each_set_once_and_earns_what_the_engine_reports(desks, n_lives):
    """A failing story is not shrunk, since each step is a real run."""
    tally, runs = Counter(), Counter()
    limits = settings(max_examples=n_lives, stateful_step_count=10, phases=[Phase.generate])
    for number, (heading, nav) in desks.items():
        run_state_machine_as_test(seed(number)(partial(Desk, heading, nav, tally, runs)), settings=limits)
    assert runs["in doubt"] < runs["with good files"] / 20
    assert tally["nav"] + tally["holdings"] > tally.total() / 3
    assert min(tally["nav"], tally["holdings"]) > tally.total() / 12

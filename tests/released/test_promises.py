"""What each release stored opens whole, and its next month runs."""

import json
import shutil
import signal
from datetime import date
from functools import cache

import duckdb
import pytest
from released_homes import HERE, RELEASED_FORMATS, bring_next_month, unpacked

from erse_engine.config.home import Home
from erse_engine.store.files import database
from support.servers import webhook

NEWEST_FORMAT = database.FORMATS[-1]
N_VIEWS = {"0001": 33, "0002": 47}
# `erse verify` has a line for each universe, estimator and mandate.
N_VERIFIED = {"0001": 7, "0002": 9}
NEWS_OF_THE_NEXT_MONTH = {
    "0001": [
        "[erse] funds: WARNING columns_changed opened (and 1 more)",
        "[erse] funds: columns_changed resolved",
    ],
    "0002": [
        "[erse] stocks: risk_jump resolved for pension",
        "[erse] funds: WARNING risk_jump opened for core (and 2 more)",
    ],
}
# A new month only adds rows to these.
GROWING_VIEWS = (
    "weights_history",
    "covariances_history",
    "targets_history",
    "performance_history",
    "mandate_months_history",
    "mandate_performance_history",
    "revisions",
    "rebalances",
    "holdings",
    "orders",
    "daily_returns",
    "retirements",
    "messages_given_up",
)
LIVE_RECORD = {
    "orders": "SELECT rebalance_id, asset, trade_weight, trade_amount FROM orders ORDER BY ALL",
    "returns": "SELECT held_month, net_return, turnover, assumed FROM mandate_performance WHERE live ORDER BY ALL",
    "acknowledged": "SELECT rule, subject, resolved_as_of, acknowledged_at FROM alerts "
    "WHERE acknowledged_at IS NOT NULL ORDER BY ALL",
}


@pytest.fixture(params=RELEASED_FORMATS)
def released_format(request):
    return request.param


@pytest.fixture
def released(released_format, tmp_path):
    return unpacked(released_format, tmp_path / "released")


def views_of(project, released_format):
    """Each released view's columns with their types, and its rows."""
    views = json.loads((HERE / f"surface_{released_format}.json").read_text("utf-8"))["views"]
    assert len(views) == N_VIEWS[released_format]
    with duckdb.connect(project.database, read_only=True) as client:
        return {
            view: (
                client.sql(f"DESCRIBE {view}").fetchall(),
                client.sql(f"FROM {view} ORDER BY ALL").fetchall(),
            )
            for view in views
        }


def assert_only_runs_were_added(before, after):
    last_run = max(row[0] for row in before["runs"][1])
    for view, (columns, rows) in before.items():
        new_columns, new_rows = after[view]
        if view in ("runs", "returns_by_run"):
            new_rows = [row for row in new_rows if row[0] <= last_run]
        assert new_columns[: len(columns)] == columns, view
        assert [row[: len(columns)] for row in new_rows] == rows, view
        assert rows, view


def assert_rows_were_kept(before, after):
    for view in before.keys() & set(GROWING_VIEWS):
        columns, rows = before[view]
        kept = {repr(row[: len(columns)]) for row in after[view][1]}
        assert [row for row in rows if repr(row) not in kept] == [], view


def upgrade_alone(project):
    """What any run does first and last."""
    with database.writing(Home(project.home), 0):
        database.publish(Home(project.home))
    assert project.value("FROM alembic_version") == NEWEST_FORMAT


def keep_only_the_backup(project):
    """A backup has erse.duckdb and raw/."""
    shutil.rmtree(project.home / "private")
    shutil.rmtree(project.home / "targets")
    (project.home / "logbook.json").unlink(missing_ok=True)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def target_file(project, name):
    return json.loads((project.home / "targets" / f"{name}.json").read_text("utf-8"))


@pytest.mark.parametrize("from_backup", [False, True])
def test_the_upgrade_changes_no_released_row_or_column(released, released_format, from_backup):
    before = views_of(released, released_format)
    if from_backup:
        keep_only_the_backup(released)
    upgrade_alone(released)
    assert_only_runs_were_added(before, views_of(released, released_format))
    assert released.rows(
        "SELECT DISTINCT asset, current_name FROM asset_names WHERE asset <> current_name"
    ) == [("A1", "B1")]


@pytest.fixture(scope="module")
def moments_of(tmp_path_factory):
    """A function from a format to the steps of writing in an undisturbed run on its home."""

    @cache
    def moments(released_format):
        project = unpacked(released_format, tmp_path_factory.mktemp("undisturbed"))
        return json.loads(project.doomed_run(0).stdout)

    return moments


@pytest.mark.long
@pytest.mark.parametrize(
    ("released_format", "kind", "index", "delay"),
    [("0001", "file", 0, 0.002), ("0001", "migration", 0, 0.005), ("0001", "migration", 3, 0)]
    + [("0002", "migration", -1, 0.002)]
    + [("0002", "file", index, 0) for index in (1, 2, 3)],
)
def test_an_upgrade_that_is_killed_loses_nothing(
    moments_of, released_format, tmp_path, erse, kind, index, delay
):
    moment = [number for number, name in enumerate(moments_of(released_format), 1) if name == kind][index]
    released = unpacked(released_format, tmp_path / "released")
    before = views_of(released, released_format)
    assert released.doomed_run(moment, delay).returncode == -signal.SIGKILL
    assert_only_runs_were_added(before, views_of(released, released_format))
    assert "B1" in erse("weights", "--mandate", "core", "--format", "csv").out
    upgrade_alone(released)
    assert_only_runs_were_added(before, views_of(released, released_format))
    assert list(released.home.rglob("*partial*")) == []


def test_before_the_upgrade_the_commands_read_the_home_and_leave_it_as_it_is(released, released_format, erse):
    before = files_in(released.home)
    assert "CRITICAL funds positive_correlation" in erse("status", code=2).out
    assert erse("verify").out.count("same") == N_VERIFIED[released_format]
    assert files_in(released.home) == before


@pytest.mark.long
def test_before_the_upgrade_so_do_all_other_reading_commands(released, erse, tmp_path):
    before = files_in(released.home)
    holdings = tmp_path / "held.csv"
    holdings.write_text("asset,amount\nA0,60000\nA2,40000\n")
    assert "columns_changed" in erse("alerts").out
    assert "B1" in erse("weights", "--mandate", "core", "--format", "csv").out
    assert "A1" in erse("weights", "--universe", "funds", "--month", "2021-04", "--edition", 1).out
    assert "A2" in erse("trades", "--mandate", "core", "--holdings", holdings).out
    assert "value at risk" in erse("risk", "--mandate", "core").out
    assert "B1" in erse("export", "--universe", "funds").out
    assert "renamed" in erse("sql", "FROM column_changes").out
    erse("report", "--out", tmp_path / "pages")
    assert (tmp_path / "pages" / "funds.html").exists()
    assert files_in(released.home) == before


@pytest.mark.long
def test_every_stored_month_is_verified_also_after_the_next_one(released, erse):
    bring_next_month(released)
    released.run()
    months = released.rows("SELECT DISTINCT universe, strftime(as_of, '%Y-%m') FROM estimates ORDER BY ALL")
    assert {("funds", "2019-12"), ("funds", "2021-10"), ("six", "2020-12")} <= set(months)
    for universe, month in months:
        assert "same" in erse("verify", "--universe", universe, "--month", month).out


@pytest.mark.parametrize("pages", [False, pytest.param(True, marks=pytest.mark.long)])
def test_the_next_month_runs_and_nothing_old_is_announced_again(released, released_format, erse, pages):
    before = views_of(released, released_format)
    bring_next_month(released)
    with webhook() as hook:
        run = released.run(notify=[hook.url], pages=pages)
    assert [update.new_months for update in run.results.values()] == [1, 1]
    assert hook.titles() == NEWS_OF_THE_NEXT_MONTH[released_format]
    assert_rows_were_kept(before, views_of(released, released_format))
    targets = target_file(released, "core")
    assert (targets["as_of"], targets["weights"]["B1"]) == ("2021-10-31", 0)
    assert targets["turnover"] == pytest.approx(0.1)
    assert erse("verify").out.count("same") == N_VERIFIED[released_format]


@pytest.mark.parametrize("released_format", ["0002"])
@pytest.mark.parametrize("from_backup", [False, pytest.param(True, marks=pytest.mark.long)])
def test_the_live_mandate_gets_new_orders_and_keeps_its_record(released, erse, from_backup):
    last_orders = target_file(released, "pension@orders")
    before = released.rows_of(LIVE_RECORD)
    if from_backup:
        keep_only_the_backup(released)
    bring_next_month(released)
    released.run("stocks")

    orders = target_file(released, "pension@orders")
    assert (orders["as_of"], orders["rebalance_id"]) == ("2021-10-31", last_orders["rebalance_id"] + 1)
    assert sum(abs(trade["trade_weight"]) for trade in orders["trades"]) == pytest.approx(0.04)
    after = released.rows_of(LIVE_RECORD)
    assert after["orders"][: len(before["orders"])] == before["orders"]
    assert after["acknowledged"] == before["acknowledged"] != []
    *earlier_returns, (held_month, _, turnover, assumed) = after["returns"]
    assert earlier_returns == before["returns"] != []
    # The holdings in next/ are those after the last orders, which had a cap of 2%.
    assert (held_month, turnover, assumed) == (date(2021, 10, 31), pytest.approx(0.02, abs=1e-4), False)
    assert "Acknowledged on" in erse("alerts", "--universe", "stocks").out


@pytest.mark.long
def test_a_restatement_keeps_the_bounds_of_a_renamed_asset(released, erse, prefect_api):
    erse("restate", "--universe", "funds")
    assert released.value("SELECT max(weight) FROM targets WHERE mandate = 'core' AND asset = 'B1'") == 0


@pytest.mark.long
@pytest.mark.parametrize("released_format", ["0002"])
def test_a_restatement_solves_live_months_again_from_their_stored_holdings(released, erse, prefect_api):
    months = "SELECT as_of, status, live FROM mandate_months WHERE mandate = 'pension' ORDER BY as_of"
    before = released.rows(months)
    erse("restate", "--universe", "stocks")
    assert released.rows(months) == before
    assert "same" in erse("verify", "--universe", "stocks").out


def test_verify_compares_the_figures_of_an_order_file_and_passes_over_other_columns(erse, tmp_path):
    file = unpacked("0002", tmp_path / "released").home / "targets" / "pension@orders.json"
    orders = json.loads(file.read_text("utf-8"))
    orders["trades"][0]["remark"] = "of another release"
    file.write_text(json.dumps(orders))
    assert "DIFFERS" not in erse("verify", "--universe", "stocks").out
    orders["trades"][0]["trade_amount"] += 1
    for trades in (orders["trades"], [None]):
        file.write_text(json.dumps(orders | {"trades": trades}))
        assert "target_files" in erse("verify", "--universe", "stocks", code=1).out

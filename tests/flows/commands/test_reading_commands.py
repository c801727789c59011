import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from erse_engine import estimate
from support.project import Project
from support.synthetic import frame

RETURNS = frame(48, 4).rename(columns={"A0": "=cmd", "A1": "[red]x'; --"})
MANDATE = '[mandates.core]\nuniverse = "u"\nlong_only = true\nmax_turnover = 0.2\ncost_bps = 10'


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("finished"))
    project.configure(MANDATE)
    project.release(RETURNS)
    project.run()
    return project


@pytest.fixture
def stored(finished, project, monkeypatch):
    shutil.copytree(finished.folder, project.folder, dirs_exist_ok=True)
    monkeypatch.chdir(project.folder)
    return project


def test_sql_prints_a_table_csv_or_json(stored, erse):
    query = "SELECT as_of, asset, weight, NULL AS nothing FROM weights WHERE estimator = 'ew' ORDER BY ALL LIMIT 2"
    assert erse("sql", query).out.splitlines()[2].split() == ["2001-12-31", "=cmd", "0.25"]
    assert erse("sql", query, "--format", "csv").out.splitlines()[:2] == [
        "as_of,asset,weight,nothing",
        "2001-12-31,'=cmd,0.25,",
    ]
    assert json.loads(erse("sql", query, "--format", "json").out)[0] == {
        "as_of": "2001-12-31",
        "asset": "=cmd",
        "weight": 0.25,
        "nothing": None,
    }
    assert json.loads(erse("sql", "SELECT 1 WHERE false", "--format", "json").out) == []
    assert erse("sql", "SELECT 'a:b %s ?' AS t, -1.5 AS x", "--format", "csv").out == "t,x\na:b %s ?,-1.5\n"


def test_sql_can_pivot(stored, erse):
    query = "PIVOT (SELECT estimator, status FROM estimates) ON status USING count(*) ORDER BY estimator"
    assert erse("sql", query, "--format", "csv").out.splitlines()[:2] == ["estimator,ok", "erse,25"]


def test_a_long_table_says_that_it_is_cut(stored, erse):
    assert "first 2000 rows" in erse("sql", "FROM range(2001)").err
    assert len(erse("sql", "FROM range(2001)", "--format", "csv").out.split()) == 2002


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("DELETE FROM internal.weights", "read-only"),
        ("COPY weights TO 'out.csv'", "read-only"),
        ("CREATE TABLE t AS SELECT 1; FROM t", "read-only"),
        ("SELECT 1; DROP VIEW weights", "read-only"),
        ("FROM read_text('erse.toml')", "disabled"),
        ("FROM enable_logging(storage = 'file', storage_path = 'out.csv')", "only reads"),
        ("SELECT wieght FROM weights", "wieght"),
        ("SELEC 1", "syntax error"),
    ],
)
def test_sql_changes_nothing_and_explains_its_errors(stored, erse, statement, message):
    before = stored.database.read_bytes()
    assert message in erse("sql", statement, code=1).err
    assert stored.database.read_bytes() == before
    assert not Path("out.csv").exists()


def test_every_view_and_column_has_a_comment(stored):
    for kind in ("views", "columns"):
        assert stored.rows(
            f"SELECT DISTINCT comment > '' FROM duckdb_{kind}() WHERE schema_name = 'main' AND NOT internal "
            f"AND {'view' if kind == 'views' else 'table'}_name <> 'alembic_version'"
        ) == [(True,)]


def test_without_a_database_the_commands_say_how_to_get_one(erse):
    assert "erse run" in erse("sql", "SELECT 1", code=1).err
    assert "erse run" in erse("status", code=3).err
    assert not Path("erse-data").exists()


def test_status_has_an_exit_code_for_monitoring(project, erse, monkeypatch):
    project.release(RETURNS)
    project.run(estimators="ew")
    (row,) = json.loads(erse("status", "--format", "json").out)
    assert (row["universe"], row["state"], row["newest_month"], row["run_status"]) == (
        "u",
        "ok",
        "2003-12-31",
        "ok",
    )
    monkeypatch.setenv("ERSE_ALERTS__STALE_MONTHS", "3")
    assert "warning" in erse("status", code=1).out
    (project.folder / "library" / "Six_CSV.zip").unlink()
    project.run(fails=True)
    assert "critical alert, failed_run" in erse("weights").err
    assert "CRITICAL u failed_run" in erse("status", code=2).out
    assert [e["rule"] for e in json.loads(erse("alerts", "--open", "--format", "json").out)] == ["failed_run"]


def test_weights_of_any_month_come_with_their_month_and_age(stored, erse):
    expected = estimate(RETURNS[:"2003-06"], "qis", window=24).weights
    arguments = "weights", "--estimator", "qis", "--month", "2003-06"
    document = json.loads(erse(*arguments, "--format", "json").out)
    age = (pd.Timestamp.today().to_period("M") - pd.Period("2003-06")).n
    assert (document["as_of"], document["age_months"]) == ("2003-06-30", age)
    assert document["weights"] == pytest.approx(expected.to_dict())
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(erse(*arguments, "--format", "csv").out))["weight"], expected
    )
    table = erse(*arguments).out
    assert f"based on 2003-06 ({age} months ago)" in table
    assert "[red]x'; --" in table
    assert erse("weights").out.startswith("Mandate core")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--month", "1990-01", "-u", "u"], "has estimates from 2001-12 to 2003-12"),
        (["--month", "June"], "is not a month"),
        (["--estimator", "qs"], "Did you mean 'qis'"),
        (["--mandate", "cor"], "Did you mean 'core'"),
        (["--universe", "x' OR '1'='1"], "Unknown stored universe"),
    ],
)
def test_weights_that_do_not_exist_are_explained(stored, erse, arguments, message):
    assert message in erse("weights", *arguments, code=1).err


@pytest.mark.parametrize(
    ("holdings", "value"), [("asset,weight\nA2,0.75\nA3,0.25", None), ("asset;amount\nA2;1500\nA3;500", 2000)]
)
def test_trades_lead_from_the_holdings_to_the_targets(stored, erse, holdings, value):
    Path("held.csv").write_text(holdings)
    shown = erse("trades", "--holdings", "held.csv", "--format", "json")
    plan, targets = json.loads(shown.out), json.loads((stored.home / "targets" / "core.json").read_text())
    before, after = pd.Series([0, 0, 0.75, 0.25], RETURNS.columns), pd.Series(targets["weights"])
    changes = (after - before)[lambda change: change != 0]
    assert {trade["asset"]: trade["trade_weight"] for trade in plan["trades"]} == pytest.approx(
        changes.to_dict()
    )
    assert (plan["turnover"], plan["cost"], plan["value"]) == (
        pytest.approx(changes.abs().sum()),
        pytest.approx(changes.abs().sum() / 1000),
        value,
    )
    assert plan["calibrated_variance_after"] == targets["calibrated_variance"]
    covariance = estimate(RETURNS[-24:]).covariance
    assert [plan["variance_before"], plan["variance_after"]] == pytest.approx(
        [w @ covariance @ w for w in (before, after)]
    )
    assert "above the mandate's 20.00%" in shown.err
    if value:
        assert [trade["trade_amount"] for trade in plan["trades"]] == [
            2000 * trade["trade_weight"] for trade in plan["trades"]
        ]
        assert "of 2,000.00" in erse("trades", "--holdings", "held.csv").out


def test_holding_the_targets_needs_no_trade(stored, erse):
    plan = json.loads(
        erse("trades", "--holdings", stored.home / "targets" / "core.csv", "--format", "json").out
    )
    assert (plan["trades"], plan["turnover"]) == ([], 0)


def test_cash_adds_to_the_value_and_is_not_traded(stored, erse):
    Path("held.csv").write_text("asset,amount\nA2,1500\nCash & Cash Investments,500")
    trades = pd.read_csv(io.StringIO(erse("trades", "--holdings", "held.csv", "--format", "csv").out))
    assert not trades["asset"].str.startswith("Cash").any()
    assert trades["trade_amount"].sum() == pytest.approx(500)


def test_trades_name_unknown_assets_and_refuse_stale_targets(stored, erse, monkeypatch):
    Path("held.csv").write_text("asset,weight\na2,0.5\nGold,0.25\nA3,0.25")
    arguments = "trades", "--holdings", "held.csv"
    assert "not in u: a2, Gold. Unknown asset 'a2'. Did you mean 'A2'?" in erse(*arguments, code=1).err
    assert "count as typical assets" in erse(*arguments, "--sell-unknown").err
    assert "2003-12 is stored" in erse(*arguments, "--sell-unknown", "--month", "2003-06", code=1).err
    monkeypatch.setenv("ERSE_ALERTS__STALE_MONTHS", "3")
    assert "--allow-stale" in erse(*arguments, "--sell-unknown", code=1).err
    assert "Turnover" in erse(*arguments, "--sell-unknown", "--allow-stale").out


def test_export_writes_the_matrix_as_csv_or_parquet(stored, erse):
    expected = estimate(RETURNS[:"2003-06"], "linm", window=24).covariance
    for name in ("m.csv", "m.parquet"):
        erse("export", "--estimator", "linm", "--month", "2003-06", "--out", name)
    pd.testing.assert_frame_equal(
        pd.read_parquet("m.parquet").set_index("asset"), expected, check_names=False, rtol=1e-10
    )
    table = pd.read_csv("m.csv", index_col=0)
    assert table.columns[0] == table.index[0] == "'=cmd"
    np.testing.assert_allclose(table, expected, rtol=1e-10)
    assert "has no matrix" in erse("export", "--estimator", "ew", code=1).err


@pytest.mark.parametrize("arguments", [["--help"], ["sql", "FROM runs"], ["weights"], ["status"]])
def test_the_quick_commands_load_nothing_slow(stored, arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", "from erse_flows.cli import main; main()", *arguments],
        capture_output=True,
        text=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.stdout
    assert "typer" in loaded
    assert not loaded & {"prefect", "pandas", "scipy", "matplotlib", "alembic"}

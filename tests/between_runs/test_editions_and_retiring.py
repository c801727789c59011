import io
import json
import os
import re
import shutil

import duckdb
import pandas as pd
import pytest

from erse_engine import estimate
from erse_engine.pipeline.run import Restatement
from support.project import Project, assert_same_results
from support.synthetic import frame

RETURNS = frame(60, 4).assign(A3=lambda returns: -returns["A3"])
TOP = 'estimators = ["erse", "ew"]'
MANDATE = (
    '[mandates.core]\nuniverse = "u"\nlong_only = true\ncost_bps = 10\nmax_turnover = 0.2\nmax_weight = {}\n'
)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("finished"))
    project.configure(MANDATE.format(0.6), top=TOP)
    project.release(RETURNS[:50])
    project.run()
    return project


@pytest.fixture
def stored(finished, project):
    shutil.copytree(finished.folder, project.folder, dirs_exist_ok=True)
    os.chdir(project.folder)
    return project


def weights(erse, *arguments):
    return json.loads(erse("weights", "--format", "json", "--month", "2003-06", *arguments).out)["weights"]


def test_a_restated_mandate_says_so_and_its_first_edition_can_be_shown(stored, erse):
    first = weights(erse)
    stored.configure(MANDATE.format(0.3), top=TOP)
    stored.run(mandates=["core"], restatement=Restatement())
    assert (max(weights(erse).values()), weights(erse, "--edition", 1)) == (0.3, first)
    assert "--month 2003-06 --edition 1" in erse("weights", "--month", "2003-06").err
    assert "a restatement superseded" in erse("weights", "--edition", 1).err
    assert "has editions 1 to 2, not 3" in erse("weights", "--edition", 3, code=1).err

    now, then = (
        (stored.folder / erse("report", "--month", "2003-06", *flags).out.strip()).read_text()
        for flags in ([], ["--edition", 1])
    )
    assert "This month was restated" in now
    assert "<code>erse weights --mandate core --month 2003-06 --edition 1</code>" in now
    assert "edition 2 of mandate core" in now
    assert "edition 1 of mandate core, which a restatement superseded" in then
    largest = [re.findall(r"Share of risk.*?([\d.]+%)", page, re.S)[0] for page in (now, then)]
    assert largest == ["30.00%", f"{max(first.values()):.2%}"]


@pytest.mark.long
def test_an_earlier_edition_of_a_universe_keeps_its_own_settings(stored, erse):
    stored.run("u", restatement=Restatement(), window=36, lag=1, pages=True)
    current = (stored.home / "reports" / "u.html").read_bytes()
    old = estimate(RETURNS[:"2003-06"], window=24)
    assert weights(erse, "-u", "u", "--edition", 1) == pytest.approx(old.weights.to_dict())
    matrix = pd.read_csv(io.StringIO(erse("export", "--month", "2003-06", "--edition", 1).out), index_col=0)
    pd.testing.assert_frame_equal(matrix, old.covariance, check_names=False)
    page = (stored.folder / erse("report", "--edition", 1).out.strip()).read_text()
    assert ("rolling, 24 months" in page, "positive_correlation" in page) == (True, True)
    assert (stored.home / "reports" / "u.html").read_bytes() == current
    assert "has estimates from 2002-12" in erse("weights", "-u", "u", "--month", "2002-01", code=1).err


@pytest.mark.parametrize(
    ("tampering", "subject", "quantity"),
    [
        ("mandate_weights SET weight = weight + 1e-4 * (position - 1.5)", "mandate:core", "weights"),
        ("mandate_weights SET trade = 0", "mandate:core", "trades"),
        ("mandate_weights SET risk_contribution = 0.25", "mandate:core", "risk_contributions"),
        ("mandate_weights SET asset = 'A' || (3 - position)", "mandate:core", "assets"),
        (
            "mandate_months SET calibrated_variance = 1.01 * calibrated_variance",
            "mandate:core",
            "calibrated_variance",
        ),
        ("mandate_months SET turnover = 0", "mandate:core", "turnover"),
        ("mandate_performance SET cost = 0", "mandate:core", "cost"),
        ("estimates SET calibrated_variance = 1.01 * calibrated_variance", "erse", "calibrated_variance"),
        ("estimates SET turnover = 'nan'", "erse", "turnover"),
        ("performance SET turnover = 0", "erse", "turnover"),
        ("performance SET standardized_return = 0", "erse", "standardized_return"),
        ("diagnostics SET severity = NULL", "erse", "severity"),
        ("diagnostics SET lowest_pairs = lowest_pairs[:1]", "erse", "lowest_correlations"),
    ],
)
def test_verify_finds_a_change_in_anything_that_a_month_published(stored, erse, tampering, subject, quantity):
    with duckdb.connect(stored.database) as client:
        client.execute(f"UPDATE internal.{tampering} WHERE as_of = '2003-06-30'")
    rows = [line.split() for line in erse("verify", "--month", "2003-06", code=1).out.splitlines()[2:]]
    assert [(row[3], row[-1]) for row in rows if row[2] == subject] == [("DIFFERS", quantity)]


@pytest.mark.parametrize(
    "table", ["mandate_weights", "mandate_months", "weights", "estimates", "performance"]
)
def test_verify_finds_that_a_months_rows_are_gone(stored, erse, table):
    with duckdb.connect(stored.database) as client:
        client.execute(f"DELETE FROM internal.{table} WHERE as_of = '2003-06-30'")
    assert "DIFFERS" in erse("verify", "--month", "2003-06", code=1).out


def test_verify_covers_the_target_files(stored, erse):
    file = stored.home / "targets" / "core.csv"
    file.write_text(file.read_text().replace("A0", "A9"))
    assert "target_files" in erse("verify", code=1).out


@pytest.mark.long
def test_a_retired_universe_keeps_its_rows_and_gets_no_updates_or_alerts(stored, erse):
    erse("status", code=2)
    before = stored.results(["estimates", "targets"])
    assert "u is retired. Alerts closed: 1." in erse("retire", "u").out
    stored.release(RETURNS)
    assert stored.run(alerts={"stale_months": 3}).results == {}
    assert "Retired: u." in erse("status").out
    assert json.loads(erse("status", "-u", "u", "--format", "json").out)[0]["state"] == "retired"
    assert "u is retired" in erse("weights").err
    assert stored.open_alerts() == []
    assert_same_results(stored.results(before), before)
    assert "was already retired" in erse("retire", "u").out


@pytest.mark.parametrize("n_months", [50, 60])
@pytest.mark.long
def test_a_run_that_names_a_retired_universe_takes_it_up_with_its_alerts(stored, erse, n_months):
    erse("retire", "u")
    stored.release(RETURNS[:n_months])
    assert stored.run("u").results["u"].new_months == n_months - 50
    assert ("positive_correlation", "critical") in stored.open_alerts()
    assert list(stored.run().results) == ["u"]


def test_a_universe_that_only_ever_failed_can_be_retired(project, erse):
    project.run(fails=True)
    assert "Did you mean 'u'" in erse("retire", "U", code=1).err
    erse("retire", "u")
    erse("status")


@pytest.mark.usefixtures("prefect_api")
@pytest.mark.long
def test_the_demo_leaves_a_home_in_use_alone_and_is_never_run_in_one_that_it_is_sent_to(
    stored, erse, monkeypatch
):
    def short_returns(path):
        path.parent.mkdir(exist_ok=True)
        frame(124, 6).to_csv(path)
        return pd.Timestamp("2010-04-30").date()

    monkeypatch.setattr("erse_engine.sources.demo_data.write_demo_returns", short_returns)
    (stored.folder / "erse.toml").rename("settings.toml")
    monkeypatch.setenv("ERSE_HOME", str(stored.home))
    before = stored.database.read_bytes()
    assert "--home erse-demo" in erse("demo").out
    assert stored.database.read_bytes() == before

    erse("demo", "--home", stored.home)
    (stored.folder / "settings.toml").rename("erse.toml")
    assert list(stored.run().results) == ["u"]

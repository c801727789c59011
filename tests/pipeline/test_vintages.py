import duckdb
import numpy as np
import pandas as pd
import pytest

from erse_engine.pipeline.run import Restatement
from support import dense
from support.project import Project, assert_same_results
from support.synthetic import frame

pytestmark = pytest.mark.long

FULL = frame(40)
MANDATE = '[mandates.core]\nuniverse = "u"\nlong_only = true\nmax_turnover = 0.1'


@pytest.fixture
def stored(project):
    project.configure(MANDATE, top='estimators = ["erse", "qis"]')
    project.release(FULL[:30], release="200206")
    project.run()
    return project


def revised(points=3.0):
    returns = FULL.copy()
    returns.loc["2002-01-31", "A1"] += points / 100
    return returns


def test_a_new_release_serves_new_months_and_leaves_published_ones(stored):
    before = stored.results(["estimates", "weights", "covariances", "targets"], without=())
    stored.release(revised(), release="200304")
    stored.run(pages=True)
    after = stored.results(before, without=())
    assert_same_results(
        {v: rows[rows["as_of"] <= "2002-06-30"].reset_index(drop=True) for v, rows in after.items()}, before
    )

    used = "SELECT release, count(DISTINCT as_of) FROM estimates JOIN vintages USING (vintage) GROUP BY 1 ORDER BY 1"
    assert stored.rows(used) == [("200206", 7), ("200304", 10)]
    newest = stored.query("FROM weights WHERE as_of = '2003-04-30' AND estimator = 'erse' ORDER BY asset")
    np.testing.assert_allclose(newest["weight"], dense.weights(dense.erse(revised().to_numpy()[-24:])))

    old = FULL.loc["2002-01-31", "A1"]
    known = "SELECT ret FROM returns_by_run WHERE asset = 'A1' AND month = '2002-01-31' ORDER BY run_id"
    assert [ret for (ret,) in stored.rows(known)] == pytest.approx([old, old + 0.03])
    assert stored.rows("SELECT run_id, month::TEXT, asset, change FROM revisions") == [
        (2, "2002-01-31", "A1", pytest.approx(0.03))
    ]
    assert "A1 in 2002-01 by +3.00" in stored.value(
        "SELECT message FROM alerts WHERE rule = 'material_revision'"
    )


def test_a_small_revision_is_recorded_without_an_alert(stored):
    stored.release(revised(0.5), release="200304")
    stored.run()
    assert stored.value("SELECT count(*) FROM revisions") == 1
    assert stored.value("SELECT count(*) FROM alerts WHERE rule = 'material_revision'") == 0


@pytest.mark.parametrize(
    ("returns", "release", "cause"),
    [
        (FULL, "200205", "release 200205, older than the stored 200206"),
        (FULL[:29], "200304", "shorter: it ends in 2002-05"),
        (frame(60)[27:], "200304", "shorter: it begins in 2002-04"),
        (
            frame(40, seed=5).add_prefix("other "),
            "200304",
            "Most of the stored assets are not in the new file",
        ),
        (frame(40, seed=5), "200304", "nothing like the stored ones"),
        (FULL / 5, "200304", "nothing like the stored ones"),
    ],
)
def test_an_older_shorter_or_other_file_is_refused_until_forced(stored, returns, release, cause):
    views = ["returns", "estimates", "weights", "vintages"]
    before = stored.results(views)
    stored.release(returns, release=release)
    assert cause in stored.run(fails=True).failures[0]
    assert_same_results(stored.results(views), before)

    stored.run("u", restatement=Restatement(fetch=True, force=True))
    assert stored.value("SELECT count(*) FROM returns") == returns.size
    assert ("failed_run", "critical") not in stored.open_alerts()


def test_a_renamed_column_is_reported_and_stays_the_same_holding(stored, tmp_path, erse):
    same = Project(tmp_path / "same")
    same.configure(MANDATE, top='estimators = ["erse", "qis"]')
    same.release(FULL)
    same.run()
    stored.release(FULL.rename(columns={"A1": "B1"}), release="200304")
    stored.run()
    assert stored.rows("SELECT change, asset, new_name FROM column_changes") == [("renamed", "A1", "B1")]
    assert "A1 to B1" in stored.value("SELECT message FROM alerts WHERE rule = 'columns_changed'")
    views, without = ["performance", "mandate_performance"], ["vintage"]
    assert_same_results(stored.results(views, without), same.results(views, without))
    erse("verify", "--month", "2002-06")


def test_a_vanished_column_is_reported_and_sold(stored):
    held = stored.value(
        "SELECT weight FROM weights WHERE as_of = '2002-06-30' AND estimator = 'erse' AND asset = 'A1'"
    )
    stored.release(FULL.drop(columns="A1"), release="200304")
    stored.run(pages=True)
    assert "Vanished: A1" in stored.value("SELECT message FROM alerts WHERE rule = 'columns_changed'")
    unpriced = "SELECT unpriced_weight FROM performance WHERE as_of = '2002-06-30' AND estimator = 'erse'"
    assert stored.value(unpriced) == abs(held)
    assert stored.rows("SELECT DISTINCT round(sum(weight), 9) FROM targets GROUP BY as_of") == [(1,)]


def test_earlier_months_in_a_later_file_do_not_move_an_expanding_window(project):
    project.release(FULL[5:35])
    project.run(window="expanding", first_window=24, estimators="erse")
    project.release(FULL)
    project.run(window="expanding")
    assert project.value("SELECT max(n_months) FROM diagnostics") == 35


def test_a_restatement_recomputes_everything_and_keeps_what_it_supersedes(stored, tmp_path):
    stored.release(revised(), release="200304")
    stored.run()
    published = stored.query("FROM weights ORDER BY ALL")
    (stored.folder / "library" / "Six_CSV.zip").unlink()
    stored.run("u", restatement=Restatement(), delta=0.5)

    fresh = Project(tmp_path / "fresh")
    fresh.configure(MANDATE, top='estimators = ["erse", "qis"]')
    fresh.release(revised())
    fresh.run(delta=0.5)
    assert_same_results(stored.results(), fresh.results())
    superseded = stored.query(
        "SELECT * EXCLUDE (edition, superseded_run_id) FROM weights_history WHERE superseded_run_id = 3 ORDER BY ALL"
    )
    pd.testing.assert_frame_equal(superseded, published)
    assert stored.rows("SELECT DISTINCT edition FROM targets_history ORDER BY ALL") == [(1,), (2,)]


def test_a_failed_restatement_supersedes_nothing(stored):
    before = stored.results(["estimates", "universes"])
    assert "Too few months" in stored.run("u", restatement=Restatement(), window=500, fails=True).failures[0]
    assert_same_results(stored.results(before), before)


def test_verify_recomputes_a_month_from_the_vintage_that_it_used(stored, erse):
    stored.release(revised(), release="200304")
    stored.run()
    for month in ("2002-03", "2002-06", "2003-04"):
        assert erse("verify", "--month", month).out.count("same") == 3


@pytest.mark.parametrize(
    ("tampering", "quantity"),
    [
        ("weights SET weight = weight + 1e-6 * (position - 2.5)", "weights"),
        ("weights SET diagonal = diagonal + 1e-8", "covariance"),
        ("estimates SET condition_number = 1.001 * condition_number", "condition_number"),
        ("performance SET realized_return = 0", "realized_return"),
        ("vintage_returns SET returns = list_reverse(returns)", "returns"),
    ],
)
def test_verify_finds_a_changed_number(stored, erse, tampering, quantity):
    with duckdb.connect(stored.database) as client:
        client.execute(f"UPDATE internal.{tampering}")
    line = erse("verify", "--month", "2002-03", code=1).out.splitlines()[2].split()
    assert (line[3], line[-1]) == ("DIFFERS", quantity)

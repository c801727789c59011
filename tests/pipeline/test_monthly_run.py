import json

import numpy as np
import pandas as pd
import pytest

from erse_engine import estimate
from erse_engine.estimators.registry import MONTHLY_ESTIMATORS
from support import dense
from support.project import RESULT_VIEWS, Project, assert_same_results
from support.synthetic import frame

MANDATE = """
[mandates.core]
universe = "u"
long_only = true
max_turnover = 0.2
cost_bps = 10
"""


def eventful(n_months=80):
    """With a late listing, a gap, a delisting and a spell of negative correlation."""
    returns = frame(n_months, 7)
    returns.iloc[:30, 0] = returns.iloc[40, 1] = returns.iloc[55:, 2] = np.nan
    returns.iloc[35:52, 3] *= -1
    return returns


@pytest.mark.parametrize("shape", [(30, 6), (26, 40)], ids=["few assets", "more assets than months"])
def test_sql_gives_what_estimate_gives(project, shape):
    returns = project.release(frame(*shape))
    project.run()
    stored = project.query("FROM returns").pivot(index="month", columns="asset", values="ret")[
        returns.columns
    ]
    np.testing.assert_allclose(stored, returns, atol=1e-15)
    rows = project.query("FROM estimates WHERE as_of = ? AND status = 'ok'", returns.index[-2])
    assert len(rows) >= len(MONTHLY_ESTIMATORS) - 3

    for row in rows.itertuples():
        fit, key = estimate(stored[:-1], row.estimator, window=24), (row.estimator, row.as_of)
        weights = project.query("FROM weights WHERE estimator = ? AND as_of = ?", *key).set_index("asset")
        np.testing.assert_allclose(weights["weight"][returns.columns], fit.weights, rtol=0, atol=1e-12)
        held = project.rows(
            "SELECT held_month, realized_return FROM performance WHERE estimator = ? AND as_of = ?", *key
        )
        assert held == [(returns.index[-1].date(), pytest.approx(fit.weights @ returns.iloc[-1]))]
        pairs = project.query("FROM covariances WHERE estimator = ? AND as_of = ?", *key)
        if row.estimator == "ew":
            assert pairs.empty
            continue
        assert (row.condition_number, row.predicted_variance) == pytest.approx(
            (fit.condition_number, fit.predicted_variance)
        )
        table = pairs.pivot(index="asset_i", columns="asset_j").loc[returns.columns]
        matrix, sigma = table["covariance"][returns.columns].to_numpy(), np.sqrt(np.diag(fit.covariance))
        assert (matrix == matrix.T).all()
        assert np.abs(matrix - fit.covariance.to_numpy()).max() <= 1e-12 * matrix.max()
        np.testing.assert_allclose(
            table["correlation"][returns.columns], fit.covariance / np.outer(sigma, sigma)
        )


@pytest.mark.parametrize(
    "parameters",
    [
        "lag = 2",
        *(pytest.param(p, marks=pytest.mark.long) for p in ("", 'window = "expanding"\nfirst_window = 24')),
    ],
)
def test_runs_month_by_month_give_the_rows_of_one_long_run(tmp_path, parameters):
    long, stepwise = Project(tmp_path / "long"), Project(tmp_path / "stepwise")
    for project in (long, stepwise):
        project.configure(parameters + MANDATE)
        project.release(eventful())
    long.run()
    counts = [
        stepwise.run(through=month).results["u"].new_months
        for month in ("2001-12", "2002-01", "2004-07", "2004-08", None)
    ]
    assert counts == [1, 1, 30, 1, 24]
    assert_same_results(stepwise.results(), long.results())


def test_a_repeat_changes_nothing_but_runs(project):
    project.configure(MANDATE)
    project.release(eventful())
    project.run(pages=True)
    views = [name for (name,) in project.rows("SHOW TABLES") if name not in ("runs", "returns_by_run")]
    before = project.results(views, without=())
    files = {
        path: path.stat().st_mtime_ns
        for folder in ("reports", "targets")
        for path in (project.home / folder).iterdir()
    }
    run = project.run(pages=True)
    assert (run.results["u"].new_months, run.results["u"].news) == (0, [])
    assert_same_results(project.results(views, without=()), before)
    assert {path: path.stat().st_mtime_ns for path in files} == files
    assert project.rows("SELECT run_id, status FROM runs") == [(1, "ok"), (2, "ok")]


def test_changing_later_months_changes_no_earlier_result(tmp_path):
    cut, results = pd.Timestamp("2003-12-31"), []
    changed = eventful()
    changed.loc["2004":] = frame(80, 7, seed=9).loc["2004":] * [1, -1, 1, 1, np.nan, 2, 1]
    for name, returns in (("one", eventful()), ("other", changed)):
        project = Project(tmp_path / name)
        project.configure(MANDATE)
        project.release(returns)
        project.run()
        found = project.results(set(RESULT_VIEWS) - {"alerts"}, without=("run_id", "vintage"))
        for view, rows in found.items():
            known_in = (
                "held_month" if view.endswith("performance") else "month" if view == "returns" else "as_of"
            )
            earlier = (rows[known_in] <= cut) & (rows.get("stage", "") != "held")
            found[view] = rows[earlier].reset_index(drop=True)
        found["alerts"] = project.query(
            "SELECT rule, opened_as_of FROM alerts WHERE opened_as_of <= ? ORDER BY ALL", cut
        )
        results.append(found)
    assert len(results[0]["alerts"]) > 0
    assert_same_results(*results)


def test_exclusions_and_fills_are_stored(project):
    returns = project.release(eventful())
    project.run(estimators="erse", pages=True)
    assert project.rows("SELECT asset, reason FROM exclusions WHERE as_of = '2002-12-31'") == [
        ("A0", "18 gaps in the window, more than 10")
    ]
    gap, delisted = returns.index[40].date(), returns.index[55].date()
    assert (
        project.value("SELECT count(*) FROM fills WHERE asset = 'A1' AND month = ? AND stage = 'window'", gap)
        == 23
    )
    assert project.rows("SELECT asset, month FROM fills WHERE stage = 'held' ORDER BY ALL") == [
        ("A1", gap),
        ("A2", delisted),
    ]
    weights = project.query("FROM weights WHERE as_of = ?", returns.index[54]).set_index("asset")["weight"]
    assert project.rows(
        "SELECT realized_return, unpriced_weight FROM performance WHERE held_month = ?", delisted
    ) == [pytest.approx(((weights * returns.iloc[55]).sum(), abs(weights["A2"])))]


def test_an_estimator_that_cannot_work_says_why_and_the_rest_go_on(project):
    returns = frame(30, 4)
    project.release(returns.assign(A3=-returns["A0"]))
    project.run(pages=True)
    statuses = {
        name: (status, reason)
        for name, status, reason in project.rows("SELECT estimator, status, reason FROM estimates")
    }
    assert statuses["erse"][0] == statuses["sample"][0] == "unavailable"
    assert "zero eigenvalue" in statuses["erse"][1]
    assert statuses["lin1p"] == statuses["ew"] == ("ok", None)
    assert ("estimator_unavailable", "critical") in project.open_alerts()


@pytest.mark.parametrize(
    "returns", [frame(30, 1), frame(30, 3).assign(A0=0.01, A1=0.01, A2=0.02)], ids=["one asset", "all flat"]
)
def test_a_degenerate_universe_does_not_stop_the_run(project, returns):
    project.configure(MANDATE if returns.shape[1] == 1 else "")
    project.release(returns)
    project.run(pages=True)
    assert project.rows("SELECT DISTINCT min_correlation, nonpositive_pairs FROM diagnostics") == [(None, 0)]
    assert project.rows("SELECT DISTINCT weight FROM weights") == ([(1.0,)] if returns.shape[1] == 1 else [])


def test_several_files_are_joined_on_the_months_that_all_have(project):
    project.configure(
        '[universes.both]\nfiles = ["Six", "Two_CSV.zip"]\nstart = "2000-06"\nweighting = "equal"'
    )
    six = project.release(frame(60, 2))
    project.release(frame(40, 2, seed=1, start="2000-03"), "Two")
    project.run("both", estimators="erse", pages=True)
    assert project.rows(
        "SELECT min(month)::TEXT, max(month)::TEXT, list(DISTINCT asset ORDER BY asset) FROM returns"
    ) == [("2000-06-30", "2003-06-30", ["Six:A0", "Six:A1", "Two:A0", "Two:A1"])]
    first = project.value("SELECT ret FROM returns WHERE asset = 'Six:A1' AND month = '2000-06-30'")
    assert first == pytest.approx(2 * six.loc["2000-06-30", "A1"])
    assert set(json.loads(project.value("SELECT input_hashes FROM runs"))) == {"Six", "Two"}


def test_an_expanding_window_keeps_every_month(project):
    returns = project.release(frame(40))
    project.run(window="expanding", first_window=30, estimators="erse", pages=True)
    assert project.rows("SELECT min(n_months), max(n_months) FROM diagnostics") == [(30, 40)]
    found = project.query("FROM weights WHERE as_of = ? ORDER BY asset", returns.index[-1])["weight"]
    np.testing.assert_allclose(found, dense.weights(dense.erse(returns.to_numpy())))


def test_other_settings_never_mix_with_stored_rows(project):
    project.release(frame(40))
    project.run(through="2002-06", delta=0.5, estimators="erse,qis")
    before = project.results(["estimates", "weights"])
    for flags, named in (({"window": 30}, "window = 24, not 30"), ({"delta": 0.25}, "delta = 0.5, not 0.25")):
        (failure,) = project.run(fails=True, **flags).failures
        assert named in failure
        assert "erse restate --universe u" in failure
    assert_same_results(project.results(["estimates", "weights"]), before)

    project.run(estimators="erse")
    found = project.query("FROM weights WHERE as_of = '2003-04-30' AND estimator = 'erse' ORDER BY asset")[
        "weight"
    ]
    np.testing.assert_allclose(found, dense.weights(dense.erse(frame(40).to_numpy()[-24:], 0.5)))
    assert project.rows("SELECT count(*) FROM estimates GROUP BY estimator") == [(17,), (17,)]


def test_months_that_have_not_ended_are_left_out(project):
    this_month = pd.Timestamp.today().to_period("M")
    project.release(frame(33, start=str(this_month - 29)))
    project.run(estimators="ew")
    assert project.value("SELECT strftime(max(as_of), '%Y-%m') FROM estimates") == str(this_month - 1)
    assert "has not ended" in project.value("SELECT inputs FROM vintages")


def test_too_few_months_are_explained(project):
    project.release(frame(20))
    (failure,) = project.run(fails=True).failures
    assert "u has 20 (2000-01 to 2001-08), and the first estimate needs 24" in failure

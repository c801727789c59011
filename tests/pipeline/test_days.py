"""Daily returns through runs: twins of library files, a user's own days, and days that lag, fail or change."""

import shutil

import numpy as np
import pytest

from erse_engine import estimate, risk
from erse_engine.analysis.verify import verify
from erse_engine.config.home import Home
from erse_engine.pipeline.run import Restatement
from erse_engine.sources.daily_twins import twin_of
from erse_engine.store.files import database
from erse_engine.store.tables.vintages import load_timeline
from support.project import RESULT_VIEWS, Project, assert_same_results
from support.synthetic import days_frame, months_of

pytestmark = pytest.mark.long

BOTH = 'estimators = ["erse", "erse-daily"]'
MANDATE = '[mandates.m]\nuniverse = "u"\nestimator = "erse-daily"\nlong_only = true\n'
DAYS = days_frame(32)
MONTHS = months_of(DAYS)
VIEWS = (*(view for view in RESULT_VIEWS if view != "alerts"), "daily_returns", "mandate_risk")


def release(project, months="2002-08", days=None, daily=DAYS):
    project.release(MONTHS[:months])
    project.release(daily[: days or months], "Six_daily")


def own(project, table, options="daily = true\nunits = 'decimal'\n", top=BOTH):
    table.to_csv(project.folder / "days.csv")
    (project.folder / "erse.toml").write_text(
        f"window = 24\n{top}\n[alerts]\nstale_months = 1000\n[universes.u]\nreturns = 'days.csv'\n{options}"
    )


def weights(project, month, estimator="erse-daily"):
    sql = "SELECT asset, weight FROM weights WHERE estimator = ? AND strftime(as_of, '%Y-%m') = ? ORDER BY asset"
    return project.query(sql, estimator, month).set_index("asset")["weight"]


def assert_verifies(project, *months):
    with database.reading(Home(project.home)) as session:
        timeline = load_timeline(session, "u")
        for month in months:
            checks = verify(session, timeline, MONTHS[:month].index[-1].date(), project.home / "targets")
            assert checks
            assert [check for check in checks if not check.agrees] == []


def results(project):
    return project.results(VIEWS, without=("run_id", "vintage"))


@pytest.fixture(scope="module")
def at_once(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("at-once"))
    project.configure(MANDATE, BOTH)
    release(project)
    project.run()
    return project


def test_sql_has_what_python_gives(at_once):
    fit = estimate(MONTHS, "erse-daily", window=24, daily=DAYS)
    np.testing.assert_allclose(weights(at_once, "2002-08"), fit.weights, atol=1e-12)
    matrix = at_once.query("FROM covariances WHERE estimator = 'erse-daily' AND as_of = '2002-08-31'")
    np.testing.assert_allclose(
        matrix.pivot(index="asset_i", columns="asset_j", values="covariance"), fit.covariance
    )
    np.testing.assert_array_equal(
        at_once.query("FROM daily_returns").pivot(index="day", columns="asset", values="ret"), DAYS
    )
    targets = at_once.query("SELECT asset, weight FROM targets WHERE as_of = '2001-12-31'").set_index(
        "asset"
    )["weight"]
    stored = at_once.value("SELECT volatility FROM mandate_risk WHERE as_of = '2001-12-31' AND from_days")
    assert stored == pytest.approx(12**0.5 * risk(MONTHS[:24], targets, daily=DAYS).volatility)
    assert_verifies(at_once, "2001-12", "2002-08")


def test_without_the_estimator_no_daily_file_is_needed_and_it_can_be_added_later(project, at_once):
    project.release(MONTHS)
    project.run()
    assert project.value("SELECT count(*) FROM estimates WHERE estimator = 'erse-daily'") == 0
    project.configure(top=BOTH)
    assert "erse-daily needs the daily files" in project.run(fails=True).failures[0]
    release(project)
    project.run()
    assert weights(project, "2002-03").equals(weights(at_once, "2002-03"))


@pytest.mark.parametrize("lag", [0, 2])
def test_days_that_lag_hold_up_no_other_estimator_and_leave_no_trace(project, tmp_path, lag):
    punctual = Project(tmp_path / "punctual")
    for each in (punctual, project):
        each.configure(f"lag = {lag}\n{MANDATE}", BOTH)
    release(punctual)
    punctual.run()
    release(project, "2002-05", "2002-04")
    assert "have not come yet" in project.run(fails=True).failures[0]
    assert project.value("SELECT strftime(max(as_of), '%Y-%m') FROM targets") == "2002-04"
    release(project, "2002-08", "2002-06-12")
    project.run(fails=True)
    assert (len(weights(project, "2002-08", "erse")), len(weights(project, "2002-06"))) == (6, 0)
    assert ("estimator_unavailable", "warning") in project.open_alerts()
    assert_verifies(project, "2002-05", "2002-08")
    release(project)
    project.run()
    assert project.open_alerts() == punctual.open_alerts()
    assert_same_results(results(project), results(punctual))


def test_a_mandate_with_a_fallback_does_not_wait_and_its_month_stands(project):
    project.configure(MANDATE + 'fallback = "erse"', BOTH)
    release(project, "2002-06", "2002-04")
    project.run()
    before = project.results(["targets"])
    release(project, "2002-06")
    project.run()
    assert_same_results(project.results(["targets"]), before)
    assert project.rows("SELECT from_days FROM mandate_risk ORDER BY as_of")[-3:] == [
        (True,),
        (False,),
        (True,),
    ]
    assert_verifies(project, "2002-05", "2002-06")


def test_a_mandate_that_would_fall_back_on_it_waits_too(project):
    project.configure(
        '[mandates.m]\nuniverse = "u"\nestimator = "sample"\nfallback = "erse-daily"',
        'estimators = ["sample"]',
    )
    twins = DAYS.assign(A5=DAYS["A4"])
    project.release(months_of(twins))
    for last, fails in (("2002-07", True), ("2002-08", False)):
        project.release(twins[:last], "Six_daily")
        project.run(fails=fails)
    assert project.rows("SELECT DISTINCT status, estimator FROM mandate_months") == [("ok", "erse-daily")]


def test_faulty_new_days_and_revised_old_ones_are_told(project):
    project.configure(MANDATE, BOTH)
    release(project, "2002-06")
    project.run()
    faulty = DAYS.copy()
    faulty.loc["2002-07"] += 0.005
    faulty.loc["2002-02-12", "A1"] += 0.03
    release(project, "2002-07", daily=faulty)
    project.run()
    assert {("unlike_days", "warning"), ("material_revision", "warning")} <= set(project.open_alerts())
    assert project.rows("SELECT from_days FROM mandate_risk ORDER BY as_of")[-2:] == [(True,), (False,)]
    assert_verifies(project, "2002-07")
    release(project, daily=faulty)
    project.run()
    assert "unlike_days" not in dict(project.open_alerts())


@pytest.mark.parametrize("day", ["2002-07-10", "2002-07-11"])
def test_one_wrong_price_is_told_whichever_spell_it_falls_in(project, day):
    prices = (1 + DAYS[:"2002-07"]).cumprod()
    prices.loc[day, "A1"] *= 0.7
    own(project, prices, "daily = true\nprices = true\n", 'estimators = ["erse"]')
    project.run()
    ((message,),) = project.rows("SELECT message FROM alerts WHERE rule = 'unlike_days'")
    assert f"A1 on {day} (-" in message


def test_a_live_mandate_gets_its_orders_when_the_days_come(project):
    project.configure(MANDATE + 'holdings = "held.csv"', 'estimators = ["erse"]')
    (project.folder / "held.csv").write_text("asset,weight\nA0,0.5\nA1,0.5\n")
    release(project, "2002-06", "2002-05")
    project.run(fails=True)
    assert "have not come yet" in project.command("rebalance", code=1)[1]
    release(project, "2002-06")
    project.run()
    assert project.rows("SELECT strftime(as_of, '%Y-%m'), estimator FROM rebalances") == [
        ("2002-06", "erse-daily")
    ]


def test_a_restated_universe_simulates_no_month_of_a_live_mandate_whose_days_lag(project):
    project.configure(MANDATE + 'holdings = "held.csv"', 'estimators = ["erse"]')
    (project.folder / "held.csv").write_text("asset,weight\nA0,0.5\nA1,0.5\n")
    release(project, "2002-06")
    project.run()
    release(project, "2002-08", "2002-07")
    project.run(fails=True)
    project.run("u", restatement=Restatement(), fails=True)
    months = "SELECT strftime(as_of, '%m'), status, live FROM mandate_months WHERE as_of > '2002-06-01' ORDER BY as_of"
    assert project.rows(months) == [("06", "ok", True), ("07", "missed", True)]
    assert '"as_of": "2002-06-30"' in (project.home / "targets" / "m.json").read_text()


def test_a_restatement_from_a_month_keeps_the_risk_of_earlier_ones_whose_days_came_late(project):
    project.configure('[mandates.m]\nuniverse = "u"\nlong_only = true\n', BOTH)
    release(project, "2002-06", "2002-04")
    project.run()
    release(project)
    project.run()
    earlier = "FROM mandate_risk WHERE as_of < '2002-08-01' ORDER BY as_of"
    before = project.query(earlier)
    assert not before["from_days"].all()
    project.run(restatement=Restatement(since=MONTHS.index[-1].date()), mandates=["m"])
    assert project.query(earlier).equals(before)


@pytest.mark.parametrize(
    ("daily", "words"),
    [
        (None, "Six_daily"),
        (DAYS[:"2002-03"], "shorter"),
        (DAYS / 100, "do not add up"),
        (DAYS.iloc[:, 1:], "lack A0"),
        (DAYS.rename(columns={"A0": "A1", "A1": "A0"}), "A0, A1 do not add up"),
    ],
    ids=["missing", "older", "other-units", "lacks-an-asset", "swapped"],
)
def test_a_faulty_twin_fails_the_run_but_holds_up_no_other_estimator(project, daily, words):
    project.configure(top=BOTH)
    release(project, "2002-06")
    project.run()
    release(project, daily=DAYS if daily is None else daily)
    if daily is None:
        (project.folder / "library" / "Six_daily_CSV.zip").unlink()
    assert words in project.run(fails=True).failures[0]
    assert (len(weights(project, "2002-08", "erse")), len(weights(project, "2002-07"))) == (6, 0)
    release(project)
    project.run()
    assert len(weights(project, "2002-08")) == 6
    assert not {"failed_run", "estimator_unavailable"} & {rule for rule, _ in project.open_alerts()}


def test_a_new_vintage_stores_only_what_changed_and_published_months_keep_their_days(project):
    own(project, DAYS[:"2002-06"])
    project.run()
    published, revised = weights(project, "2002-06"), DAYS[:"2002-07"].rename(columns={"A5": "B"})
    revised.loc["2002-05-14", "A1"] += 0.03
    own(project, revised["2001-01":].drop(revised["2002-02-12":].index[0]))
    project.run()
    newest = project.rows("SELECT stored_returns, revised_returns FROM daily_vintages ORDER BY run_id")[-1]
    assert newest == (6 * 23 + 7, 7)
    assert project.value("SELECT count(*) FROM daily_returns WHERE asset = 'B'") == len(revised) - 1
    assert weights(project, "2002-06").equals(published)
    assert_verifies(project, "2002-06", "2002-07")

    shutil.rmtree(project.home / "raw")
    (project.folder / "days.csv").unlink()
    july = weights(project, "2002-07")
    project.run("u", restatement=Restatement())
    assert weights(project, "2002-07").equals(july)
    assert not weights(project, "2002-06").equals(published)


@pytest.mark.parametrize("as_prices", [False, True])
def test_holidays_that_differ_and_a_late_listing_work_in_a_users_file(project, as_prices):
    prices = 100 * (1 + days_frame(44)).cumprod()
    prices.iloc[7::30, 1] = prices.iloc[11::40, 2] = prices.iloc[:200, 3] = np.nan
    returns = prices / prices.ffill().shift() - 1
    own(project, *((prices, "daily = true\nprices = true") if as_prices else (returns["2000-02":],)))
    project.run()
    monthly = months_of(returns["2000-02":])
    monthly.loc["2000-10", "A3"] = np.nan
    expected = estimate(monthly, "erse-daily", window=24, daily=returns)
    np.testing.assert_allclose(weights(project, "2003-08"), expected.weights, atol=1e-4)


def test_a_users_days_sharpen_the_risk_without_the_estimator(project):
    own(project, DAYS, top='estimators = ["ew"]')
    project.run()
    (project.folder / "held.csv").write_text("asset,weight\nA0,1\n")
    expected = risk(MONTHS, {"A0": 1}, daily=DAYS).volatility
    assert (
        f"{expected:.2%} a month.\nIt rests on the daily returns"
        in project.command("risk", "--holdings", "held.csv")[0]
    )


def test_a_universe_without_days_is_told_so(project):
    project.configure(top=BOTH)
    assert "no daily file for 25_Portfolios_ME_AC_5x5" in project.run("200MD", fails=True).failures[0]
    own(project, MONTHS, "")
    assert "has monthly ones" in project.run(fails=True).failures[0]


def test_backtest_tries_it_before_it_is_stored(project):
    project.configure('[mandates.m]\nuniverse = "u"', 'estimators = ["erse"]')
    release(project)
    from_files = project.command("backtest", "--estimator", "erse-daily")[0]
    project.run()
    assert "erse-daily" in from_files
    assert project.command("backtest", "--estimator", "erse-daily")[0] == from_files


def test_twins_have_the_librarys_names(shared):
    published = {path.name.removesuffix("_CSV.zip") for path in (shared / "data" / "daily").iterdir()}
    assert {twin_of(name[: -len("_daily")]) for name in published} == published
    assert twin_of("100_Portfolios_10x10") == "100_Portfolios_10x10_Daily"

import json
from datetime import date
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import pearsonr

from erse_engine.estimators.window import Window
from erse_engine.monitoring.correlations import diagnose
from erse_engine.monitoring.episodes import Episodes, Finding
from erse_engine.monitoring.notices import compose, notices
from erse_engine.pipeline.run import Restatement
from support.servers import free_port, http_server, smtp_server
from support.synthetic import frame, market


def with_correlation(first, correlation, seed=7):
    """A series whose sample correlation with `first` is exactly that."""
    x = (first - first.mean()) / first.std()
    noise = np.random.default_rng(seed).normal(size=len(x))
    noise -= noise.mean() + x * (x @ noise) / (x @ x)
    return 0.04 * (correlation * x + np.sqrt(1 - correlation**2) * noise / noise.std())


def breaking():
    """A2 turns against the market for the months 30 to 59."""
    returns = frame(100, 4)
    returns.iloc[30:60, 2] *= -1
    return returns


def events(run):
    return [
        (notice.episode.rule, notice.event)
        for notice in run.results["u"].news
        if notice.episode.rule == "positive_correlation"
    ]


def test_the_diagnostics_are_those_of_the_full_matrix():
    returns = market(30, 300) + np.random.default_rng(0).normal(0, 0.05, (30, 300))
    matrix = np.corrcoef(returns.T)
    pairs = sorted(combinations(range(300), 2), key=lambda pair: matrix[pair])
    found = diagnose(Window(returns))
    assert [pair[:2] for pair in found.lowest_pairs] == pairs[:10]
    assert found.minimum == pytest.approx(matrix.min())
    assert found.mean == pytest.approx(np.mean([matrix[pair] for pair in pairs]))
    assert found.nonpositive_pairs == (matrix <= 0).sum() // 2
    assert [count for _, count in found.involved] == sorted((matrix <= 0).sum(axis=0))[:-6:-1]


@pytest.mark.parametrize(("n_assets", "severity"), [(4, "critical"), (60, "warning")])
def test_what_counts_as_beyond_noise_allows_for_the_number_of_pairs(n_assets, severity):
    returns = market(120, n_assets)
    spread = np.random.default_rng(1).normal(0, 0.09, 120)
    returns[:, 0] += spread
    returns[:, 1] -= spread * 0.7
    found = diagnose(Window(returns))
    assert -0.33 < found.minimum < -0.23
    assert (found.nonpositive_pairs, found.mixed_signs, found.severity) == (1, False, severity)


def test_a_leading_eigenvector_of_mixed_signs_is_critical():
    first = market(120, 1)[:, 0]
    found = diagnose(Window(np.column_stack([first, with_correlation(first, -0.01)])))
    assert (found.significant_pairs, found.mixed_signs, found.severity) == (0, True, "critical")


def test_the_message_names_the_pair_the_share_and_the_interval(project):
    returns = project.release(breaking()[:56])
    project.run(estimators="erse")
    window = returns[-24:]
    worst = window.corr()["A2"].idxmin()
    test = pearsonr(window["A2"], window[worst])
    message = project.value("SELECT message FROM alerts WHERE rule = 'positive_correlation'")
    assert "3 of 6 pairs (50.0%)" in message
    low, high = test.confidence_interval()
    assert (
        f"{' and '.join(sorted([worst, 'A2']))} at {test.statistic:.3f} (95% interval {low:.3f} to {high:.3f})"
        in message
    )
    assert "Most involved, with their number of pairs: A2 (3)" in message


def test_an_episode_is_news_when_it_opens_grows_worse_and_resolves_and_at_no_other_time():
    warning, critical = Finding("warning", ""), Finding("critical", "")
    open_now, heard = [], []
    for month, finding in enumerate(
        [None, warning, warning, critical, warning, critical, None, None, warning], 1
    ):
        episodes = Episodes(open_now)
        episodes.observe("rule", date(2020, month, 1), finding)
        heard += [(month, notice.event) for notice in notices("u", open_now, episodes.all(), backfill=False)]
        open_now = [episode for episode in episodes.all() if not episode.resolved_as_of]
    assert heard == [(2, "opened"), (4, "escalated"), (7, "resolved"), (9, "opened")]


def test_after_history_people_hear_the_present_severity_and_then_of_a_rise():
    episodes = Episodes([])
    for month, severity in enumerate(["critical", "warning"], 1):
        episodes.observe("rule", date(2020, month, 1), Finding(severity, ""))
    episodes.forget_unannounced([])
    told = episodes.all()
    assert compose(notices("u", [], told, backfill=True)).title == "[erse] u: WARNING rule opened"
    episodes.observe("rule", date(2020, 3, 1), Finding("critical", ""))
    assert (
        compose(notices("u", told, episodes.all(), backfill=False)).title
        == "[erse] u: CRITICAL rule escalated"
    )


def test_a_first_run_tells_only_of_what_is_open_now(project):
    project.release(breaking())
    assert events(project.run(estimators="erse")) == []
    assert project.value("SELECT count(*) FROM alerts WHERE rule = 'positive_correlation'") >= 1


def test_an_episode_that_came_and_went_in_missed_months_is_told(project):
    project.release(breaking())
    project.run(through="2002-06", estimators="erse")
    assert set(events(project.run())) == {("positive_correlation", "resolved")}


def test_a_restatement_tells_only_of_what_it_changes(project):
    project.release(breaking()[:56])
    assert events(project.run(estimators="erse")) == [("positive_correlation", "opened")]
    assert events(project.run("u", restatement=Restatement(), delta=0.5)) == []
    project.release(frame(56, 4))
    assert events(project.run("u", restatement=Restatement(True, True))) == [
        ("positive_correlation", "resolved")
    ]


def nearly_uncorrelated(returns):
    returns.iloc[-24:, 1] = with_correlation(returns["A0"].to_numpy()[-24:], 0.03)
    return returns[["A0", "A1"]][-24:]


def crash(returns):
    returns.iloc[-1] = [-0.8, -0.9, -0.85, -0.7, -0.75]
    return returns


def twins_arrive(returns):
    returns["A5"] = returns["A0"].where(returns.index >= returns.index[-24])
    return returns


@pytest.mark.parametrize(
    ("change", "rule", "flags"),
    [
        (nearly_uncorrelated, "low_correlation", {}),
        (crash, "condition_jump", {"alerts": {"condition_jump": 1.3}}),
        (crash, "risk_above_forecast", {}),
        (crash, "turnover_jump", {}),
        (crash, "leverage_jump", {"alerts": {"leverage_jump": 1.05}}),
        (twins_arrive, "estimator_unavailable", {"max_gaps": 0}),
    ],
)
def test_each_rule_opens_in_the_month_of_its_cause(project, change, rule, flags):
    returns = project.release(change(frame(80, 5)))
    project.run(estimators="erse,sample", **flags)
    opened = project.rows("SELECT opened_as_of FROM alerts WHERE rule = ? AND resolved_as_of IS NULL", rule)
    assert opened == [(returns.index[-1].date(),)]


def test_calm_markets_and_benchmarks_that_never_worked_raise_nothing(project):
    project.release(frame(60, 30))
    project.run(estimators="erse,sample")
    assert project.open_alerts() == []


def test_stale_data_alerts_until_a_fresh_month_comes(project):
    returns = frame(34, start=str(pd.Timestamp.today().to_period("M") - 35))
    for months, expected in ((32, [("stale_data", "warning")]), (33, [])):
        project.release(returns[:months])
        project.run(estimators="ew", alerts={"stale_months": 3})
        assert project.open_alerts() == expected


def test_a_failing_universe_alerts_once_and_does_not_stop_the_others(project):
    project.configure('[universes.late]\nfiles = ["Late"]', top='estimators = ["ew"]')
    project.release(frame(30))
    for _ in range(2):
        project.run("late", "u", fails=True)
    assert project.rows("SELECT DISTINCT universe FROM estimates") == [("u",)]
    assert project.rows("SELECT DISTINCT status, failed_universes FROM runs") == [("failed", ["late"])]
    project.release(frame(30), "Late")
    project.run()
    assert project.rows("SELECT title FROM notifications ORDER BY message_id") == [
        ("[erse] late: CRITICAL failed_run opened",),
        ("[erse] late: failed_run resolved",),
    ]


def test_a_failed_delivery_is_retried_and_no_target_gets_a_message_twice(project, caplog, erse):
    project.release(breaking()[:56].rename(columns={"A2": "<b>A2</b>"}))
    port, statuses = free_port(), iter([500, 200])
    with (
        http_server(lambda _: (next(statuses), {}, b"")) as flaky,
        http_server(lambda _: (200, {}, b"")) as steady,
    ):
        targets = [
            f"json://me:hunter2@{flaky.address}/hook",
            f"json://{steady.address}/hook",
            f"mailto://127.0.0.1:{port}?from=erse@example.com&to=risk@example.com",
        ]
        assert project.run(estimators="erse", notify=targets).undelivered == 1
        assert "Undelivered messages: 1" in erse("status", code=2).out
        with smtp_server(port) as inbox:
            for _ in range(2):
                assert project.run(notify=targets).undelivered == 0

    assert (len(flaky.requests), len(steady.requests), len(inbox)) == (2, 1, 1)
    sent = json.loads(steady.requests[0].body)
    assert sent["title"].startswith("[erse] u: CRITICAL positive_correlation opened")
    assert inbox[0]["Subject"] == sent["title"]
    assert inbox[0].get_content_type() == "text/plain"
    assert "<b>A2</b>" in inbox[0].get_content()
    assert project.rows("SELECT delivered, count(*) FROM notifications GROUP BY ALL ORDER BY ALL") == [
        (False, 2),
        (True, 3),
    ]
    assert "did not take the message" in caplog.text
    assert "hunter2" not in caplog.text
    assert not [
        path for path in project.home.rglob("*") if path.is_file() and b"hunter2" in path.read_bytes()
    ]


def test_a_test_message_shows_which_targets_work(project, erse, monkeypatch):
    with http_server(lambda _: (200, {}, b"")) as server:
        monkeypatch.setenv("ERSE_NOTIFY", f"json://{server.address} nonsense://me:hunter2@")
        shown = erse("alerts", "--test", code=1)
    assert [line.split()[1] for line in shown.out.splitlines()[2:]] == ["delivered", "FAILED"]
    assert "hunter2" not in shown.out + shown.err
    assert json.loads(server.requests[0].body)["title"] == "[erse] Test message"

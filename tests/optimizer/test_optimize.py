import tracemalloc
from unittest import mock

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from erse_engine import DataError, SettingsError, estimate, optimize
from erse_engine.estimators.low_rank import LowRank
from erse_engine.forecasting.variance import History
from erse_engine.optimizer.solve import risk_contributions
from support import convex
from support.synthetic import frame, market

FIT = estimate(frame(60, 20))
EVEN = pd.Series(0.05, FIT.weights.index)


def test_without_limits_the_weights_are_the_fits_own_from_a_fit_a_frame_or_an_array():
    pd.testing.assert_series_equal(optimize(FIT), FIT.weights, atol=1e-10)
    pd.testing.assert_series_equal(optimize(FIT.covariance), FIT.weights, atol=1e-10)
    found = optimize(1e4 * FIT.covariance.to_numpy())
    assert isinstance(found, np.ndarray)
    np.testing.assert_allclose(found, FIT.weights, atol=1e-10)


@pytest.mark.parametrize(
    "keys",
    [
        {"long_only": True, "max_weight": 0.08},
        {"max_gross": 1.3, "cash": 0.05},
        {"min_weight": -0.03, "max_weight": 0.12, "max_gross": 1.2, "max_turnover": 0.9},
        {"long_only": True, "max_turnover": 0.3, "groups": {"g": {"assets": [0, 1, 2], "min": 0.1}}},
    ],
    ids=str,
)
def test_with_more_assets_than_months_the_weights_are_those_of_cvxpy(keys):
    fit, holdings = estimate(market(60, 90)), np.full(90, 1 / 90)
    w, problem = convex.model(fit.covariance, keys, holdings, 1e3)
    problem.solve(cp.OSQP, eps_abs=1e-10, eps_rel=1e-10, max_iter=10**6)
    np.testing.assert_allclose(optimize(fit, holdings, **keys), w.value, atol=2e-6)


def test_an_almost_riskless_asset_does_not_make_a_feasible_month_infeasible():
    returns = frame(24, 6)
    returns["A0"] = 0.003 + 2e-5 * returns["A0"] / returns["A0"].std()
    found = optimize(estimate(returns), np.full(6, 1 / 6), long_only=True, max_turnover=0.1)
    assert found["A0"] == pytest.approx(1 / 6 + 0.05)


def test_a_cap_on_turnover_leaves_most_positions_exactly_untraded():
    trades = optimize(FIT, EVEN, long_only=True, max_turnover=0.1) - EVEN
    assert 0 < np.count_nonzero(trades) < 8


def test_costs_in_the_objective_trade_less_the_dearer_they_are():
    traded = [
        (optimize(FIT, EVEN, long_only=True, risk_aversion=5, cost_bps=bps) - EVEN).abs().sum()
        for bps in (0, 10, 500)
    ]
    assert traded[0] > traded[1] > traded[2] == 0


@pytest.mark.parametrize(
    "more", [{}, {"max_turnover": 0.2}, {"benchmark": "equal", "max_tracking_error": 0.01}]
)
def test_no_trade_is_below_the_minimum_and_little_is_lost_by_it(more):
    free, found = (optimize(FIT, EVEN, long_only=True, min_trade=least, **more) for least in (0, 0.02))
    assert (free - EVEN).abs().between(1e-9, 0.02).any()
    assert not (found - EVEN).abs().between(1e-15, 0.02 - 1e-9).any()
    assert found.sum() == pytest.approx(1)
    assert found @ FIT.covariance @ found < 1.03 * (free @ FIT.covariance @ free)


def test_limits_out_of_reach_are_neared_as_far_as_the_cap_allows():
    holdings = pd.Series({"A0": 0.4, "A1": -0.1, "A2": 0.7})
    with pytest.warns(UserWarning, match="still break.*A0"):
        found = optimize(FIT, holdings, long_only=True, bounds={"A0": (0, 0)}, max_turnover=0.05)
    assert found[["A0", "A1", "A2"]].tolist() == pytest.approx([0.375, -0.075, 0.7])


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"long_only": True, "max_weight": 0.01, "max_gross": 2}, "max_weight = 0.01"),
        ({"max_gross": 0.9, "max_weight": 0.5}, "max_gross = 0.9"),
        ({"long_only": True, "bounds": {"A0": (-0.2, -0.1), "A1": (0, 1)}}, "long_only and the bounds of A0"),
        ({"min_weight": 0.3, "max_weight": 0.9, "max_turnover": 0.1}, "min_weight = 0.3"),
        (
            {
                "max_weight": 0.1,
                "groups": {"a": {"assets": ["A0"], "min": 0.2}, "b": {"assets": ["A1"], "max": 1}},
            },
            "max_weight = 0.1 and group a",
        ),
        (
            {"benchmark": "equal", "max_tracking_error": 0.001, "bounds": {"A3": (0.5, 1)}, "max_gross": 5},
            "max_tracking_error = 0.001 and the bounds of A3",
        ),
    ],
)
def test_limits_that_contradict_each_other_are_named_and_no_others(keys, named):
    with pytest.raises(SettingsError, match=f"20 assets sum to 1 and meet {named}.$"):
        optimize(FIT, EVEN, **keys)


@pytest.mark.parametrize("cap", [0.6, 0.1])
def test_an_asset_that_leaves_is_sold_within_the_cap_or_else_with_a_note(cap, recwarn):
    returns = frame(24, 4)
    returns.iloc[-1, 3] = np.nan
    found = optimize(estimate(returns, "ew"), np.full(4, 0.25), max_turnover=cap)
    assert found.tolist() == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0])
    assert any("on top of max_turnover" in str(told.message) for told in recwarn) == (cap == 0.1)


def test_many_assets_take_no_square_matrix_or_are_refused_at_once():
    fit, even = estimate(market(24, 6000)), np.full(6000, 1 / 6000)
    tracemalloc.start()
    found = optimize(fit, even, long_only=True, max_weight=0.05, max_turnover=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.abs(found - even).sum() == pytest.approx(0.1)
    assert peak < 8 * 6000**2 / 10
    with pytest.raises(SettingsError, match="more than 2,000 weights"):
        optimize(fit, max_weight=0.05)


@pytest.mark.parametrize(
    ("arguments", "keys", "error", "words"),
    [
        ((FIT,), {"max_wieght": 0.1}, SettingsError, "Did you mean 'max_weight'"),
        ((FIT,), {"max_weight": 10}, SettingsError, "write 0.1"),
        ((FIT,), {"bounds": {"a1": (0, 0)}}, SettingsError, "Did you mean 'A1'"),
        ((FIT,), {"max_active": 0.1}, SettingsError, "needs a benchmark"),
        ((FIT,), {"benchmark": {"A0": 0.6}}, SettingsError, "sum to 0.6"),
        ((FIT,), {"groups": {"g": {"assets": ["A0"], "maximum": 1}}}, SettingsError, "'maximum'"),
        ((FIT, 1e6 * EVEN), {}, DataError, "portfolio's value"),
        ((FIT, {"Gold": 1}), {}, DataError, "lacks: Gold"),
        ((FIT, [0.5, 0.5]), {}, DataError, "each of the 20"),
        ((frame(20, 20).to_numpy(),), {}, DataError, "no covariance matrix"),
        (
            (1e4 * FIT.covariance,),
            {"benchmark": "equal", "max_tracking_error": 0.02},
            DataError,
            "like percent",
        ),
    ],
)
def test_slips_are_named(arguments, keys, error, words):
    with pytest.raises(error, match=words):
        optimize(*arguments, **keys)


def test_risk_contributions_are_shares_of_the_variance():
    uncorrelated = LowRank(np.zeros((2, 1)), np.zeros(1), np.array([1.0, 3.0]))
    assert risk_contributions(uncorrelated, np.array([0.5, 0.5])).tolist() == [0.25, 0.75]


def test_a_cap_on_tracking_error_that_any_weights_meet_is_met():
    keys = {"long_only": True, "benchmark": "equal", "bounds": {f"A{i}": (0, 0) for i in range(5)}}
    matrix = History(frame(60, 20).to_numpy()).forecast.dense()

    def tracking_error(weights):
        return np.sqrt(12 * (weights - 0.05) @ matrix @ (weights - 0.05))

    least, closest = (
        tracking_error(optimize(source, objective="tracking_error", **keys))
        for source in (pd.DataFrame(matrix, EVEN.index, EVEN.index), FIT)
    )
    assert least < 0.95 * closest
    cap = (least + closest) / 2
    assert tracking_error(optimize(FIT, max_tracking_error=cap, **keys)) == pytest.approx(cap)
    with pytest.raises(SettingsError, match="contradict"):
        optimize(FIT, max_tracking_error=0.99 * least, **keys)


def thirds(**limit):
    return {str(third): {"assets": range(third, 30, 3), **limit} for third in range(3)}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("holdings", [None, np.full(30, 1 / 30)], ids=["new", "held"])
@pytest.mark.parametrize(
    "keys",
    [
        {"max_weight": 0.0333333333},
        {"max_weight": 0.0333333, "long_only": True},
        {"min_weight": 0.0333333334},
        {"bounds": dict.fromkeys(range(30), (0.03333333, 0.03333333))},
        {"groups": thirds(max=0.3333333333), "long_only": True},
        {"groups": thirds(min=0.33333334), "max_gross": 0.9999999999, "long_only": True},
    ],
    ids=lambda keys: " ".join(keys),
)
def test_limits_that_only_rounding_puts_out_of_reach_are_met(keys, holdings):
    cap = {} if holdings is None else {"max_turnover": 0.1}
    found = optimize(estimate(market(60, 30)), holdings, **keys, **cap)
    np.testing.assert_allclose(found.reshape(10, 3).sum(axis=0), 1 / 3, atol=2e-6)
    assert found.sum() == pytest.approx(1, abs=1e-9)
    assert 0 <= found.min() <= found.max() <= keys.get("max_weight", 1) + 1e-7


def test_rounding_excuses_no_real_contradiction_and_hides_none():
    fit = estimate(market(60, 30))
    with pytest.raises(SettingsError, match=r"meet max_weight = 0\.0333\.$"):
        optimize(fit, max_weight=0.0333)
    with pytest.raises(SettingsError, match=r"meet max_gross = 0\.9\.$"):
        optimize(fit, max_weight=0.0333333333, max_gross=0.9)


def test_cash_that_may_not_trade_stays_cash():
    with pytest.warns(UserWarning, match="cash is 100.00%") as told:
        found = optimize(FIT, 0 * EVEN, long_only=True, max_turnover=0)
    assert (found.tolist(), len(told)) == ([0] * 20, 1)


def test_a_run_meets_rounded_limits_and_months_that_an_earlier_release_gave_up_still_verify(project, erse):
    project.configure(
        '[mandates.core]\nuniverse = "u"\nmax_weight = 0.3333333333', top='estimators = ["erse"]'
    )
    project.release(frame(24, 3))
    with (
        mock.patch("erse_engine.optimizer.conflicts.ALLOWANCES", [0.0]),
        mock.patch("erse_engine.store.tables.runs.engine_version", return_value="0.2.0"),
    ):
        project.run("u", fails=True)
    assert "DIFFERS" not in erse("verify").out
    project.release(frame(25, 3))
    project.run("u")
    assert project.query("SELECT weight FROM targets")["weight"].tolist() == pytest.approx([1 / 3] * 3)

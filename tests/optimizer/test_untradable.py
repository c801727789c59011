"""Solving around positions that cannot be traded, and members of the benchmark that cannot be bought."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from erse_engine import DataError, SettingsError, estimate, optimize, risk
from erse_engine.forecasting.variance import History
from support import convex
from support.synthetic import frame

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RETURNS = frame(60, 12)
EQUAL = pd.Series(1 / 12, RETURNS.columns)


@pytest.mark.parametrize("seed", range(6))
def test_no_trade_gives_the_optimum_with_those_weights_fixed(seed):
    random = np.random.default_rng(seed)
    covariance, held = estimate(RETURNS.to_numpy()).covariance, random.dirichlet(np.full(12, 8.0))
    kept = random.choice(12, 3, replace=False).tolist()
    keys = {"long_only": True, "max_turnover": 0.3, "groups": {"g": {"assets": [0, 1, 2, 3], "max": 0.42}}}
    found = optimize(covariance, held, no_trade=kept, **keys)
    w, problem = convex.model(covariance, keys, held, scale=1e3)
    cp.Problem(problem.objective, [*problem.constraints, w[kept] == held[kept]]).solve(cp.CLARABEL)
    assert (found[kept] == held[kept]).all()
    np.testing.assert_allclose(found, w.value, atol=1e-4)


def test_a_kept_position_without_an_estimate_takes_its_share_of_the_budget_its_group_and_the_gross_exposure():
    held = pd.concat([EQUAL * 0.8, pd.Series({"Private": 0.2})])
    groups = {"g": {"assets": ["Private", "A0", "A1"], "max": 0.22}}
    for fit in (estimate(RETURNS), estimate(RETURNS).covariance):
        found = optimize(fit, held, no_trade=["Private"], groups=groups, max_gross=1.02)
        assert (found["Private"], found.sum()) == pytest.approx((0.2, 1))
        assert found[groups["g"]["assets"]].sum() <= 0.22 + 1e-9
        assert found.abs().sum() == pytest.approx(1.02)
    with pytest.raises(DataError, match="name it in no_trade"):
        optimize(estimate(RETURNS), held, benchmark={"A0": 0.95, "Private": 0.05})


def test_limits_that_only_no_trade_puts_out_of_reach_are_breaches_but_a_contradiction_stays_one():
    with pytest.warns(UserWarning, match="still break these limits: cash"):
        found = optimize(estimate(RETURNS), EQUAL * 0.5, no_trade=RETURNS.columns[1:], max_weight=0.2)
    assert found["A0"] == pytest.approx(0.2)
    with pytest.raises(SettingsError, match=r"contradict.*max_weight"):
        optimize(estimate(RETURNS), EQUAL, no_trade=["A0"], max_weight=0.05)


def with_young_twin():
    """A11 is too young to enter, and moves much as A0 does."""
    returns = RETURNS.assign(A11=RETURNS["A0"] + 0.2 * (RETURNS["A11"] - RETURNS.mean(axis=1)))
    returns.iloc[:20, 11] = np.nan
    return returns


def test_equal_weights_stay_equal_beside_a_kept_asset_without_an_estimate():
    np.testing.assert_allclose(optimize(estimate(with_young_twin(), "ew"), EQUAL, no_trade=["A11"]), EQUAL)


def test_a_member_that_cannot_be_bought_is_tracked_with_the_assets_that_resemble_it():
    found = optimize(estimate(with_young_twin()), benchmark=EQUAL, objective="tracking_error")
    assert found["A0"] > found.drop("A0").max() + 0.002


def test_an_unreachable_cap_gives_the_least_tracking_error_against_the_whole_benchmark():
    returns = with_young_twin()
    found = optimize(estimate(returns), benchmark=EQUAL, max_tracking_error=1e-5, long_only=True)
    forecast, w = History(returns.to_numpy()).forecast.dense(), cp.Variable(12)
    active = cp.quad_form(w - EQUAL.to_numpy(), cp.psd_wrap(1e6 * forecast))
    least = cp.Problem(cp.Minimize(active), [cp.sum(w) == 1, w >= 0, w[11] == 0]).solve(cp.CLARABEL)
    assert risk(returns, found, EQUAL).tracking_error == pytest.approx((least / 1e6) ** 0.5, rel=1e-3)


def test_the_cap_is_on_the_figure_that_risk_gives_also_with_a_member_that_the_returns_lack():
    returns, index = with_young_twin(), pd.concat([EQUAL * 0.92, pd.Series({"Other": 0.08})])
    found = optimize(estimate(returns), benchmark=index, max_tracking_error=0.015)
    assert 12**0.5 * risk(returns, found, index).tracking_error == pytest.approx(0.015)

import cvxpy as cp
import numpy as np
import pytest

from erse_engine import estimate
from erse_engine.config.settings import MandateSettings
from erse_engine.estimators.form import LowRank
from erse_engine.portfolio.constrained import NoSolution, minimum_variance
from erse_engine.portfolio.rebalance import rebalance, risk_contributions
from support.synthetic import market

CONSTRAINTS = [
    {},
    {"long_only": True},
    {"long_only": True, "max_weight": 0.08},
    {"min_weight": -0.02, "max_weight": 0.1, "bounds": {"A0": (0.2, 0.3), "A1": (0, 0)}},
    {"max_gross": 1.3},
    {"max_gross": 1.0},
    {"max_turnover": 0.15},
    {"max_turnover": 0.0},
    {"long_only": True, "max_turnover": 0.3},
    {"min_weight": -0.03, "max_weight": 0.12, "max_gross": 1.2, "max_turnover": 0.9},
]


def mandate(**constraints):
    return MandateSettings(universe="u", **constraints)


def problem(n_assets):
    names = [f"A{i}" for i in range(n_assets)]
    return estimate(market(60, n_assets)).covariance, names, np.full(n_assets, 1 / n_assets)


def as_cvxpy(w, names, holdings, constraints):
    rules = [cp.sum(w) == 1]
    for index, name in enumerate(names):
        default = constraints.get("min_weight", -100), constraints.get("max_weight", 100)
        lower, upper = constraints.get("bounds", {}).get(name, default)
        rules += [w[index] >= (max(lower, 0) if constraints.get("long_only") else lower), w[index] <= upper]
    rules += [cp.norm1(w) <= constraints.get("max_gross", 100)]
    return [*rules, cp.norm1(w - holdings) <= constraints.get("max_turnover", 100)]


@pytest.mark.parametrize("n_assets", [20, 90])
@pytest.mark.parametrize("constraints", CONSTRAINTS, ids=str)
def test_the_solution_is_feasible_optimal_and_the_one_that_cvxpy_finds(constraints, n_assets):
    covariance, names, holdings = problem(n_assets)
    found = minimum_variance(covariance, names, mandate(**constraints), holdings)

    w = cp.Variable(n_assets)
    rules = as_cvxpy(w, names, holdings, constraints)
    w.value = found
    assert max(np.max(rule.violation()) for rule in rules) < 1e-8

    # The optimality condition of a convex problem: no feasible point lies downhill.
    gradient = covariance @ found / (found @ covariance @ found)
    assert cp.Problem(cp.Minimize(gradient @ w), rules).solve(cp.HIGHS) > 1 - 1e-6

    cp.Problem(cp.Minimize(cp.quad_form(w, 1e3 * covariance)), rules).solve(
        cp.OSQP, eps_abs=1e-10, eps_rel=1e-10, max_iter=10**6
    )
    np.testing.assert_allclose(found, w.value, atol=2e-6)


def test_a_turnover_limit_leaves_most_positions_exactly_untraded():
    covariance, names, holdings = problem(40)
    trades = (
        minimum_variance(covariance, names, mandate(long_only=True, max_turnover=0.1), holdings) - holdings
    )
    assert np.count_nonzero(trades) < 10
    assert np.abs(trades[trades != 0]).min() > 1e-6


@pytest.mark.parametrize(
    ("constraints", "named"),
    [
        ({"long_only": True, "max_weight": 0.01, "max_gross": 2}, "max_weight = 0.01"),
        ({"max_gross": 0.9, "max_weight": 0.5}, "max_gross = 0.9"),
        ({"long_only": True, "bounds": {"A0": (-0.2, -0.1)}}, "long_only and bounds"),
        (
            {"bounds": {"A0": (0.5, 0.6)}, "max_gross": 3, "max_turnover": 0.1},
            "bounds and max_turnover = 0.1",
        ),
        ({"min_weight": 0.3, "max_weight": 0.9}, "min_weight = 0.3"),
    ],
)
def test_infeasible_constraints_are_named_and_no_others(constraints, named):
    covariance, names, holdings = problem(20)
    with pytest.raises(NoSolution, match=f"20 assets sum to 1 and meet {named}$"):
        minimum_variance(covariance, names, mandate(**constraints), holdings)


@pytest.mark.parametrize(("limit", "traded", "noted"), [(0.6, 0.5, False), (0.1, 0.5, True)])
def test_an_asset_that_leaves_is_sold_within_the_turnover_limit_or_else_with_a_note(limit, traded, noted):
    targets = rebalance("ABCD", np.array([0, 1, 2]), None, mandate(max_turnover=limit), np.full(4, 0.25))
    np.testing.assert_allclose(targets.weights, [1 / 3, 1 / 3, 1 / 3, 0], atol=1e-9)
    assert np.abs(targets.weights - 0.25).sum() == pytest.approx(traded)
    assert ("on top of max_turnover" in (targets.note or "")) == noted


def test_risk_contributions_are_shares_of_the_variance():
    uncorrelated = LowRank(np.zeros((2, 1)), np.zeros(1), np.array([1.0, 3.0]))
    assert risk_contributions(uncorrelated, np.array([0.5, 0.5])).tolist() == [0.25, 0.75]

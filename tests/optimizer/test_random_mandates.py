"""Random mandates, half of them badly scaled, against their optimality conditions and against cvxpy."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

from erse_engine import SettingsError, estimate, optimize
from support import convex
from support.synthetic import market

pytestmark = pytest.mark.filterwarnings("ignore:.*nearly constant")


def random_case(seed):
    random = np.random.default_rng(seed)
    n = int(random.choice([3, 6, 15, 40]))
    returns = market(30, n, seed)
    if seed % 2:
        returns[:, : 1 + n // 5] *= 10.0 ** random.uniform(-3.5, -1, 1 + n // 5)
    holdings = random.dirichlet(np.full(n, random.choice([0.3, 5]))) * random.choice([1, 1, 0.9])
    keys = {"benchmark": random.dirichlet(np.full(n, 4))}
    offered = {
        "long_only": (0.6, True),
        "min_weight": (0.2, random.uniform(-1, 0.6) / n),
        "max_weight": (0.5, min(random.uniform(1, 5) / n, 1)),
        "bounds": (0.3, {0: (0, 0), 2: (0.05, 0.5)}),
        "groups": (
            0.4,
            {
                "low": {"assets": [*range(n // 2)], "max": 0.4},
                "odd": {"assets": [*range(1, n, 2)], "min": 0.5},
            },
        ),
        "max_gross": (0.3, random.choice([1, 1.1, 1.6])),
        "cash": (0.3, 0.02),
        "max_active": (0.2, random.uniform(0.5, 2) / n),
        "objective": (0.2, "tracking_error"),
        "max_tracking_error": (0.25, random.uniform(0.01, 0.08)),
        "max_turnover": (0.5, random.choice([0, 0.05, 0.3, 1])),
        "risk_aversion": (0.3, random.uniform(1, 20)),
    }
    keys |= {key: value for key, (chance, value) in offered.items() if random.random() < chance}
    return estimate(returns).covariance, keys | {"cost_bps": 10}, holdings


def solved(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(cp.CLARABEL)
    return problem.status.startswith("optimal")


def check(seed):
    covariance, keys, holdings = random_case(seed)
    scale = 1 / covariance.diagonal().mean()
    w, problem = convex.model(covariance, keys, holdings, scale)
    within_reach, best = solved(problem), problem.value
    uncapped = {key: value for key, value in keys.items() if key != "max_turnover"}
    if not within_reach and not solved(convex.model(covariance, uncapped, holdings, scale)[1]):
        with pytest.raises(SettingsError, match="contradict"):
            optimize(covariance, holdings, **keys)
        return "contradictory"
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", ".*nearly constant")
        w.value = found = optimize(covariance, holdings, **keys)
    assert np.abs(found - holdings).sum() <= keys.get("max_turnover", np.inf) + 1e-8
    assert bool(told) != within_reach
    if not within_reach:
        return "out of reach"
    assert max(np.max(rule.violation()) for rule in problem.constraints) < 1e-7
    assert problem.objective.value <= best + 1e-6 * abs(best) + 1e-8

    if "max_tracking_error" not in keys:
        # In a convex problem no feasible point lies downhill of the optimum.
        gradient, x = 2 * covariance @ (found - convex.centre(keys)), cp.Variable(len(found))
        size = np.abs(gradient).max() + 1e-9
        tangent = (gradient @ x + convex.cost(x, keys, holdings)) / size
        x.value = found
        here = tangent.value
        rules = [*convex.limits_on(x, keys, holdings), cp.abs(x - found) <= 1]
        assert cp.Problem(cp.Minimize(tangent), rules).solve(cp.HIGHS) > here - 1e-5
    return "solved"


def test_a_few():
    assert {check(seed) for seed in range(40)} == {"solved", "out of reach", "contradictory"}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy")
def test_many():
    assert [check(seed) for seed in range(40, 400)].count("solved") > 150

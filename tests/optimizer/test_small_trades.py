"""A trade below `min_trade` stays only with a note, and the note claims only what is known."""

import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest

from erse_engine import estimate, optimize
from erse_engine.optimizer import trade_pattern
from support import convex
from support.synthetic import market

NEEDED, UNSETTLED = "The other limits need a trade below min_trade", "there may be one"


def drifted_case(seed):
    """Holdings that have drifted past their limits, with little turnover to put them right."""
    random, n = np.random.default_rng(seed), 8
    covariance = estimate(market(40, n, seed)).covariance
    keys = [
        {"long_only": True, "max_weight": 0.2},
        {"min_weight": -0.05, "max_weight": 0.25, "max_gross": 1.1},
        {"long_only": True, "max_weight": 0.25, "groups": {"g": {"assets": [0, 1, 2], "max": 0.3}}},
    ][seed % 3]
    holdings = optimize(covariance, **keys) * random.lognormal(0, 0.05, n)
    return covariance, holdings / holdings.sum(), keys | {"max_turnover": 0.08, "min_trade": 0.02}


def solved(covariance, holdings, keys):
    """The weights, the number of small trades, and the warnings."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        weights = optimize(covariance, holdings, **keys)
    sizes = np.abs(weights - holdings)
    n_small = ((sizes > 1e-10) & (sizes < keys["min_trade"] - 1e-12)).sum()
    return weights, n_small, " ".join(str(warning.message) for warning in told)


def can_do_without_small_trades(holdings, keys):
    n, least = len(holdings), keys["min_trade"]
    w, buys, sells = cp.Variable(n), cp.Variable(n, boolean=True), cp.Variable(n, boolean=True)
    sizes = [w - holdings >= least * buys - sells, w - holdings <= buys - least * sells, buys + sells <= 1]
    problem = cp.Problem(cp.Minimize(0), [*convex.limits_on(w, keys, holdings), *sizes])
    problem.solve(cp.HIGHS)
    return problem.status == cp.OPTIMAL


@pytest.mark.parametrize("seeds", [range(30, 48), pytest.param(range(48, 120), marks=pytest.mark.long)])
def test_a_small_trade_stays_only_if_cvxpy_cannot_avoid_it_either(seeds):
    outcomes = Counter()
    for seed in seeds:
        covariance, holdings, keys = drifted_case(seed)
        weights, n_small, told = solved(covariance, holdings, keys)
        if "still break" in told:
            continue
        assert (NEEDED in told) == (n_small > 0) == (not can_do_without_small_trades(holdings, keys)), seed
        rules = convex.limits_on(cp.Constant(weights), keys, holdings)
        assert max(np.max(rule.violation()) for rule in rules) < 1e-7, seed
        outcomes[NEEDED in told] += 1
    assert outcomes[True] > 0 < outcomes[False]


def test_a_pattern_that_breaks_the_cap_on_tracking_error_proves_nothing():
    covariance, holdings, keys = drifted_case(32)
    _, n_small, told = solved(
        covariance, holdings, keys | {"benchmark": holdings, "max_tracking_error": 0.002}
    )
    assert n_small > 0
    assert UNSETTLED in told
    assert NEEDED not in told


@pytest.mark.parametrize("limit", ["MOST_NODES", "MOST_ASSETS"])
def test_a_search_that_is_cut_short_proves_nothing(limit, monkeypatch):
    monkeypatch.setattr(trade_pattern, limit, 0)
    _, n_small, told = solved(*drifted_case(32))
    assert n_small > 0
    assert UNSETTLED in told
    assert NEEDED not in told

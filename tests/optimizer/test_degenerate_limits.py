"""Limits that repeat each other, on which older solvers fail. They set the lower bounds of DAQP and SciPy."""

import numpy as np
import pytest

from erse_engine import estimate, optimize
from support.synthetic import market

# Five groups of exactly 20% each already imply that the weights sum to 100%.
FIFTHS = {f"g{i}": {"assets": [*range(6 * i, 6 * i + 6)], "min": 0.2, "max": 0.2} for i in range(5)}


@pytest.mark.filterwarnings("ignore:.*nearly constant")
def test_groups_that_fix_the_budget_are_met_whatever_the_volatilities():
    """DAQP 0.10.1 finds no optimum for some of these."""
    for seed in range(60):
        scales = 10 ** np.random.default_rng(seed).uniform(-2, 0.5, 30)
        fit, even = estimate(market(120, 30, seed) * scales), np.full(30, 1 / 30)
        weights = optimize(fit, even, long_only=True, max_weight=2 / 30, max_turnover=2, groups=FIFTHS)
        np.testing.assert_allclose(weights.reshape(5, 6).sum(axis=1), 0.2, atol=1e-8)


@pytest.mark.parametrize("seed", [0, 3, 4, 8])
def test_such_groups_are_neared_from_holdings_with_specks(seed):
    """The HiGHS of SciPy 1.14 gives up on these."""
    holdings = np.random.default_rng(seed).dirichlet(np.full(30, 0.2))
    limits = {"long_only": True, "max_weight": 0.2, "max_gross": 1, "max_turnover": 0.1, "min_trade": 0.005}
    with pytest.warns(UserWarning, match="limits"):
        weights = optimize(estimate(market(24, 30)), holdings, groups=FIFTHS, **limits)
    before, after = (np.abs(w.reshape(5, 6).sum(axis=1) - 0.2).sum() for w in (holdings, weights))
    assert np.abs(weights - holdings).sum() <= 0.1 + 1e-8
    assert after < before

"""What a fund held in a month, inferred from its next holdings."""

import numpy as np
import pytest

from erse_engine.evaluation.live_months import Opening, RealHoldings, really_held

BEFORE, KEPT, SOLD = np.array([[0.3, 0.3, 0.2, 0.2], [0.2, 0.2, 0.2, 0.3], [0, 0.3, 0.3, 0.4]])


def inferred(before, ordered, held, returns, flow=0.0, delisted=0, in_money=True):
    """The fund `held` these weights, and the `delisted` position was paid out in cash at the month's end."""
    value = 1 + held @ np.nan_to_num(returns) + flow
    weights = np.where(np.arange(len(held)) == delisted, 0, held * (1 + returns)) / value
    values = (1e6, 1e6 * value) if in_money else (None, None)
    return really_held(Opening(before, ordered, values[0]), RealHoldings(2, weights, values[1]), returns)


@pytest.mark.parametrize("in_money", [True, False])
@pytest.mark.parametrize("last_return", [-0.9, 0.3, -1])
def test_a_position_that_turns_into_cash_earns_its_last_return(in_money, last_return):
    found = inferred(BEFORE, KEPT, KEPT, np.array([last_return, 0.02, -0.01, 0.03]), in_money=in_money)
    assert (found.weights, found.assumed) == (pytest.approx(KEPT), not in_money)


@pytest.mark.parametrize(
    ("ordered", "held", "last_return", "flow", "assumed"),
    [
        pytest.param(SOLD, BEFORE, -0.8, 0, True, id="a sale that was not carried out"),
        pytest.param(KEPT, SOLD, -0.7, 0, False, id="sold early and reinvested"),
        pytest.param(KEPT, KEPT, -0.45, 0.06, True, id="a delisting and an inflow"),
        pytest.param(KEPT, KEPT, -0.45, -0.06, True, id="a delisting and an outflow"),
        pytest.param(SOLD, SOLD, -0.01, 0.5, True, id="a sale and a large inflow"),
    ],
)
def test_the_change_in_value_tells_how_much_was_held_of_a_position_that_is_gone(
    ordered, held, last_return, flow, assumed
):
    found = inferred(BEFORE, ordered, held, np.array([last_return, 0.02, -0.01, 0.03]), flow)
    assert (found.weights, found.assumed) == (pytest.approx(held), assumed)


def test_a_position_that_is_gone_without_a_return_is_not_passed_over():
    closing = RealHoldings(2, KEPT * [0, 1, 1, 1] / 0.9, 0.9)
    found = really_held(Opening(KEPT, KEPT, 1), closing, np.array([np.nan, 0, 0, 0]))
    assert (found.assumed, found.weights[0]) == (True, 0.2)


@pytest.mark.parametrize("in_money", [True, False])
def test_whatever_was_filled_a_return_is_right_or_assumed(in_money):
    rng, n_settled = np.random.default_rng(0), 0
    for _ in range(1000):
        before, ordered = (rng.dirichlet(np.ones(8)) * (rng.random(8) < 0.7) for _ in range(2))
        filled = [1.0, 0.0, rng.random(), rng.random(8), ordered < before][rng.integers(5)]
        held, returns = before + filled * (ordered - before), rng.normal(0, 0.06, 8)
        found = inferred(before, ordered, held, returns, delisted=rng.integers(24), in_money=in_money)
        assert found.assumed or found.weights @ returns == pytest.approx(held @ returns, abs=1e-4)
        n_settled += not found.assumed
    assert n_settled > (800 if in_money else 400)

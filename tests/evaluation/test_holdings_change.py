"""Which changes in a fund's positions count as unexplained, and which are an ordinary month."""

import numpy as np
import pytest

from erse_engine.evaluation.holdings_change import SinceLastOrders

UNTRADED = np.array([0.4, 0.3, 0.2, 0.1, 0.0])
ORDERED = np.array([0.3, 0.25, 0.2, 0.15, 0.1])
GROWTH = np.array([1.03, 0.98, 1.05, 0.96, 1.02])


def since(now, cash=0.0, untraded=UNTRADED, ordered=ORDERED, growth=GROWTH):
    return SinceLastOrders(now, untraded, ordered, growth, now.sum() + cash, 0.0)


def unexplained(change, in_shares=False):
    return change.unexplained_assets(in_shares)


@pytest.mark.parametrize(
    ("factor", "in_shares", "odd"),
    [(3, False, []), (3, True, [3]), (10, False, [3]), (0.01, False, [3])],
)
def test_a_position_may_take_an_inflow_but_not_another_unit(factor, in_shares, odd):
    assert unexplained(since(ORDERED * GROWTH * [1, 1, 1, factor, 1]), in_shares) == odd


def test_a_new_position_is_missed_only_if_the_other_purchases_were_made():
    assert unexplained(since(np.minimum(UNTRADED, ORDERED) * GROWTH)) == []
    assert unexplained(since(ORDERED * GROWTH * [1, 1, 1, 1, 0])) == [4]


@pytest.mark.parametrize("inflow", [0, 0.015])
def test_a_long_and_a_short_position_that_are_gone_do_not_cancel(inflow):
    weights, growth = np.array([0.98, 0.28, -0.26]), np.array([1.03, 1.01, 1.0])
    assert unexplained(since(weights * growth * [1, 0, 0], inflow, weights, weights, growth)) == [1, 2]


def test_a_month_whose_gains_and_losses_cancel_is_revalued():
    weights, growth = np.full(4, 0.25), np.array([1.1, 0.9, 1.08, 0.92])
    assert not since(weights * growth, 0, weights, weights, growth).lacks_the_price_moves()
    assert since(weights, 0, weights, weights, growth).lacks_the_price_moves()


def test_positions_that_were_traded_freely_but_kept_their_sum_lack_the_price_moves():
    assert since(np.array([0.1, 0.1, 0.6, 0.1, 0.1])).lacks_the_price_moves()

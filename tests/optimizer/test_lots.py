"""Rounding a rebalance to whole lots."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from erse_engine.optimizer.lots import whole_lots


@dataclass(frozen=True)
class Case:
    targets: np.ndarray
    held: np.ndarray
    prices: np.ndarray
    lots: np.ndarray
    value: float
    cost_bps: float = 0.0

    def trades(self, **limits) -> np.ndarray:
        return whole_lots(
            self.targets, self.held, self.prices, self.lots, self.value, cost_bps=self.cost_bps, **limits
        )

    def weights(self, shares: np.ndarray) -> np.ndarray:
        return shares * self.prices / self.value

    @property
    def wanted(self) -> np.ndarray:
        wanted = self.targets - self.weights(self.held)
        return np.where(np.abs(wanted) <= 1e-10, 0, wanted)

    def spare_cash(self, trades: np.ndarray) -> float:
        costs = self.cost_bps / 1e4 * np.abs(self.weights(trades)).sum()
        return self.wanted.sum() - self.weights(trades).sum() - costs


def case_of(targets, held, prices, value, lot=1.0, cost_bps=0.0) -> Case:
    arrays = (np.array(given, float) for given in (targets, held, prices))
    return Case(*arrays, np.full(len(targets), lot), value, cost_bps)


def awkward_case(rng: np.random.Generator) -> Case:
    """Odd lots, fractions, short positions, closed and untouched ones, in funds of any size."""
    n, value = int(rng.integers(1, 9)), 10 ** rng.uniform(3, 9)
    prices, lots = 10 ** rng.uniform(0, 3, n), rng.choice([0.1, 1.0, 1.0, 100.0], n)
    signs = np.where(rng.random((2, n)) < rng.choice([0, 0.3]), -1, 1)
    weights, targets = rng.dirichlet(np.ones(n), 2) * signs * rng.choice([1, 0.9])
    held = np.round(weights * value / prices, rng.choice([-2, 0, 3])) * (rng.random(n) < 0.8)
    targets = np.where(rng.random(n) < rng.choice([0, 0.7]), held * prices / value, targets)
    return Case(targets * (rng.random(n) < 0.8), held, prices, lots, value, rng.choice([0, 10, 300]))


def tight_limits(case: Case, rng: np.random.Generator) -> dict:
    """Limits on which the unrounded trades sit."""
    lower, upper = (
        np.where(rng.random(len(case.held)) < 0.3, case.targets, far) for far in (-np.inf, np.inf)
    )
    sizes = np.abs(case.wanted)
    return {
        "bounds": (lower, upper),
        "min_trade": sizes[sizes > 0].min(initial=0.05),
        "max_turnover": sizes.sum(),
    }


def most_cash(case: Case, may_sell: np.ndarray) -> float:
    """Without any purchase, and with all whole lots of `may_sell` sold."""
    sales = np.where(
        case.targets < 0, 1e18, np.floor(np.maximum(case.held, 0) / case.lots + 1e-9) * case.lots
    )
    return case.spare_cash(np.where(case.targets == 0, -case.held, -sales * may_sell))


@pytest.mark.parametrize("seeds", [range(150), pytest.param(range(150, 1000), marks=pytest.mark.long)])
def test_the_hard_rules_hold_whatever_the_limits(seeds):
    for seed in seeds:
        case = awkward_case(rng := np.random.default_rng(seed))
        trades = case.trades(**(tight_limits(case, rng) if seed % 2 else {}))
        closed = case.targets == 0
        in_lots = (trades / case.lots)[~closed]
        assert in_lots == pytest.approx(np.round(in_lots), rel=1e-14), seed
        assert (trades[closed] == -case.held[closed]).all(), seed
        assert ((case.held + trades)[(case.held >= 0) & (case.targets >= 0)] >= 0).all(), seed
        assert case.spare_cash(trades) >= min(0, most_cash(case, ~closed)) - 1e-13, seed
        if most_cash(case, case.wanted < 0) >= -1e-15:
            assert ((trades == 0) | (np.sign(trades) == np.sign(case.wanted))).all(), seed


@pytest.mark.parametrize("seed", range(20))
def test_limits_on_which_the_unrounded_trades_sit_are_not_passed(seed):
    rng, n = np.random.default_rng(seed), 30
    prices = rng.uniform(10, 500, n)
    weights, targets = rng.dirichlet(np.full(n, 5), 2)
    case = Case(targets, weights * 1e7 / prices, prices, np.full(n, 10.0), 1e7, cost_bps=10)
    on_a_bound = rng.integers(0, 4, n)
    lower, upper = np.where(on_a_bound == 0, targets, 0), np.where(on_a_bound == 1, targets, 1)
    turnover = np.abs(case.wanted).sum()
    trades = case.trades(bounds=(lower, upper), min_trade=0.001, max_turnover=turnover)
    after, sizes = case.weights(case.held + trades), np.abs(case.weights(trades))
    assert ((lower <= after) & (after <= upper)).all()
    assert sizes[sizes > 0].min() >= 0.001
    assert sizes.sum() <= turnover + 1e-11
    assert np.abs(after - targets).max() < 0.002


def test_targets_that_are_whole_lots_are_met_exactly():
    assert case_of([0.1, 0.2, 0.7], [0, 0, 0], [0.1, 0.2, 0.7], 1000).trades().tolist() == [1000] * 3


def test_holdings_at_their_targets_are_not_traded():
    case = case_of([0.5 + 5e-11, 0.5 - 9e-11], [50.0, 12.5], [10, 40], 1000, cost_bps=50)
    assert case.trades(bounds=(np.zeros(2), np.full(2, 0.4))).tolist() == [0, 0]


def test_the_cost_of_closing_a_position_is_raised_by_the_smallest_sale():
    case = case_of([0, 0.4, 0.4], [20, 40, 4], [10, 10, 100], 1000, cost_bps=100)
    assert case.trades().tolist() == [-20, -1, 0]


def test_a_bound_is_not_worth_a_lot_many_times_the_position():
    case = case_of([0.01, 0.99], [0, 0], [300, 1], 1000)
    assert case.trades(bounds=(np.full(2, 0.01), np.ones(2))).tolist() == [0, 990]


def test_an_asset_that_is_neither_held_nor_wanted_needs_no_price():
    assert case_of([1, 0], [0, 0], [10, np.nan], 105).trades().tolist() == [10, 0]


@pytest.mark.parametrize("value", [98_100, 1e13])
def test_ten_thousand_equal_assets_spend_all_the_cash_after_costs(value):
    n = 10_000
    case = case_of(np.full(n, 1 / n), np.zeros(n), np.full(n, 0.7), value, cost_bps=25)
    trades = case.trades()
    assert np.ptp(trades) <= max(1, 1e-5 * trades.mean())
    assert -1e-13 <= case.spare_cash(trades) < max(0.71 / value, 1e-8)


def best_trades(case: Case, max_turnover: float) -> np.ndarray:
    """By a mixed-integer program, in money, with a binary variable for each asset and number of shares."""
    n, wanted = len(case.held), case.wanted * case.value
    options = np.round(wanted / case.prices)[:, None] + np.arange(-12, 13)
    allowed = (options * wanted[:, None] >= 0) & (options >= -case.held[:, None])
    amounts = options * case.prices[:, None]
    spent = amounts + np.abs(amounts) * case.cost_bps / 1e4
    chosen = milp(
        np.square(amounts - wanted[:, None]).ravel(),
        integrality=1,
        bounds=Bounds(0, allowed.ravel()),
        constraints=[
            LinearConstraint(np.repeat(np.eye(n), options.shape[1], axis=1), 1, 1),
            LinearConstraint(spent.ravel(), ub=wanted.sum()),
            LinearConstraint(np.abs(amounts).ravel(), ub=max_turnover * case.value),
        ],
    ).x
    return options.ravel()[chosen > 0.5]


def distances_over_the_least(*, capped: bool) -> Iterator[float]:
    for seed in range(16):
        rng, n = np.random.default_rng(seed), 6
        prices, (weights, targets) = rng.uniform(100, 900, n), rng.dirichlet(np.ones(n), 2)
        held = np.floor(weights * 2e4 / prices) * (seed % 4 > 0)
        case = Case(targets, held, prices, np.ones(n), 2e4, cost_bps=20 * (seed % 3))
        cap = np.abs(case.wanted).sum() if capped else np.inf
        ours, best = case.trades(max_turnover=cap), best_trades(case, cap)
        assert np.abs(case.weights(ours)).sum() <= cap + 1e-11
        yield np.linalg.norm(case.weights(ours) - case.wanted) / np.linalg.norm(
            case.weights(best) - case.wanted
        )


def test_the_trades_are_as_near_as_those_of_a_mixed_integer_program():
    assert list(distances_over_the_least(capped=False)) == pytest.approx([1] * 16, abs=1e-4)


def test_under_a_cap_on_turnover_they_are_nearly_so():
    assert max(distances_over_the_least(capped=True)) < 1.05

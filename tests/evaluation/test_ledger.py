import numpy as np
import pandas as pd
import pytest

from erse_engine.config.built_in_universes import BUILT_IN
from erse_engine.evaluation.ledger import Choice, Ledger
from erse_engine.evaluation.walk_forward import Recipe, Strategy, walk_forward
from support.synthetic import market

HALVES = np.array([0.5, 0.5])


def carry(returns, weights, lag=0, predicted=0.001):
    steps = list(
        Ledger(np.array(returns), lag).carry(range(len(returns)), lambda *_: Choice(weights, predicted))
    )
    return [step.decision for step in steps], [step.realization for step in steps]


def test_turnover_counts_the_drift_of_the_month():
    decisions, realizations = carry([[0, 0], [0.5, -0.5], [0.1, 0.3]], HALVES)
    # The halves drift to 75% and 25%, so a quarter is sold and a quarter bought.
    assert [decision.turnover for decision in decisions[:2]] == [None, 0.5]
    assert (realizations[2].as_of_row, realizations[2].turnover) == (1, 0.5)
    assert realizations[2].realized_return == pytest.approx(0.2)


def test_with_a_lag_weights_are_held_and_drift_that_much_later():
    _, realizations = carry([[0, 0], [0.9, 0.1], [0.5, -0.5], [0.1, 0.3]], HALVES, lag=1)
    assert realizations[:2] == [None, None]
    assert (realizations[3].as_of_row, realizations[3].turnover) == (1, 0.5)
    assert realizations[3].realized_return == pytest.approx(0.2)


def test_a_held_asset_without_a_return_counts_as_zero_and_is_named():
    _, (_, realized) = carry([[0, 0], [np.nan, 0.1]], np.array([-0.5, 1.5]))
    assert realized.realized_return == pytest.approx(0.15)
    assert (realized.unpriced, realized.unpriced_weight) == ([0], 0.5)


def test_a_portfolio_that_is_wiped_out_has_no_turnover():
    decisions, _ = carry([[0, 0], [-0.5, 0.5]], np.array([3.0, -2.0]))
    assert decisions[1].turnover is None


def test_the_forecast_is_calibrated_by_past_errors_alone():
    returns = market(80, 2)
    decisions, realizations = carry(returns, HALVES)
    held = pd.Series(returns @ HALVES)[1:]
    calibrated = (held**2).ewm(halflife=24, min_periods=12).mean()
    standardized = held / np.sqrt(calibrated.shift())

    def column(rows, name):
        return np.array([getattr(row, name) for row in rows[1:]], dtype=float)

    np.testing.assert_allclose(column(decisions, "calibrated_variance"), calibrated)
    np.testing.assert_allclose(column(realizations, "realized_variance"), held.rolling(36).var())
    np.testing.assert_allclose(column(realizations, "bias_statistic"), standardized.rolling(36).std())


@pytest.mark.long
@pytest.mark.parametrize("universe", BUILT_IN)
def test_the_calibrated_forecast_of_erse_is_unbiased_on_real_data(real_panel, universe):
    returns = real_panel(universe).returns
    recipe = Recipe({"erse": Strategy("erse", 0.25)}, 120, False, 10, condition_numbers=False)
    rows = range(119, len(returns))
    outcomes = (month.outcomes["erse"] for month in walk_forward(returns, recipe, rows))
    choices = (Choice(outcome.weights, outcome.estimate.predicted_variance) for outcome in outcomes)
    realized = [step.realization for step in Ledger(returns, 0).carry(rows, lambda *_: next(choices))]
    standardized = [r.standardized_return for r in realized if r and r.standardized_return is not None]
    assert 0.93 <= np.std(standardized, ddof=1) <= 1.07

"""Whatever the panel, each estimator gives a right result or a reason."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from erse_engine.estimators.registry import MONTHLY_ESTIMATORS
from erse_engine.evaluation.out_of_sample import backtest
from erse_engine.evaluation.walk_forward import Recipe, Strategy, walk_forward
from support import dense
from support.synthetic import market

L = 12
N_MONTHS = L + 5
PLAN = Recipe({name: Strategy(name, 0.25) for name in MONTHLY_ESTIMATORS}, L, False, 2)


def _set(rows, value):
    def change(returns, asset):
        returns[rows, asset] = value

    return change


def _copy(factor):
    def change(returns, asset):
        returns[:, asset] = factor * returns[:, asset - 1]

    return change


def _scale(factor):
    def change(returns, asset):
        returns[:, asset] *= factor

    return change


def _mostly_negative(returns, _asset):
    returns -= 0.999 * np.nan_to_num(returns).mean(axis=1, keepdims=True)


def _quiet_month(returns, _asset):
    returns[5] = 0


QUIRKS = {
    "lists late": _set(slice(4), np.nan),
    "delists": _set(slice(L + 2, None), np.nan),
    "gap": _set(7, np.nan),
    "never lists": _set(slice(None), np.nan),
    "flat for a window": _set(slice(1, L + 1), 0.003),
    "identical": _copy(1),
    "inverse": _copy(-1),
    "leveraged copy": _copy(2),
    "tiny variance": _scale(1e-5),
    "minute variance": _scale(1e-9),
    "mostly negative": _mostly_negative,
    "quiet month": _quiet_month,
}


@st.composite
def panels(draw):
    n_assets = draw(st.sampled_from([1, 2, 3, 5, L - 1, L, L + 1, 2 * L]))
    returns = market(N_MONTHS, n_assets, seed=draw(st.integers(0, 1000)))
    for quirk, asset in draw(
        st.lists(st.tuples(st.sampled_from(list(QUIRKS)), st.integers(0, n_assets - 1)), max_size=3)
    ):
        QUIRKS[quirk](returns, asset)
    return returns


@settings(max_examples=250)
@given(panels())
def test_each_estimator_gives_the_minimum_of_a_positive_definite_matrix_or_a_reason(returns):
    for month in walk_forward(returns, PLAN, range(L - 1, N_MONTHS, 2)):
        assert len(month.selection.included) + len(month.selection.excluded) == returns.shape[1]
        for name, outcome in month.outcomes.items():
            if outcome.weights is None:
                assert outcome.reason
                assert "numerical failure" not in outcome.reason, name
                continue
            assert outcome.weights.sum() == pytest.approx(1, abs=1e-6), name
            if name == "ew":
                continue
            matrix = outcome.estimate.form.dense()
            sigma = np.sqrt(matrix.diagonal())
            correlation = matrix / np.outer(sigma, sigma)
            assert np.linalg.eigvalsh(correlation)[0] > 0, name
            assert 1 - 1e-9 <= outcome.estimate.condition_number < np.inf, name
            solved = np.linalg.solve(correlation, 1 / sigma) / sigma
            expected = solved / solved.sum()
            tolerance = 1e-7 + 1e-13 * dense.condition_number(correlation)
            assert np.abs(outcome.weights - expected).max() <= tolerance * np.abs(expected).max(), name


@settings(max_examples=60)
@given(panels())
def test_every_portfolio_realizes_a_finite_return(returns):
    result = backtest(returns, PLAN)
    has_weights = ~np.isnan(result.weights).all(axis=2)
    assert (np.isfinite(result.returns) == has_weights).all()


@pytest.mark.parametrize("n_assets", [1, 2, L - 1, L, L + 1])
@pytest.mark.parametrize("quirk", ["gap", "identical", "tiny variance", "lists late", "flat for a window"])
def test_erse_has_an_answer_for_ordinary_awkwardness(quirk, n_assets):
    returns = market(N_MONTHS, n_assets)
    QUIRKS[quirk](returns, 0)
    (month,) = walk_forward(returns, PLAN, range(N_MONTHS - 1, N_MONTHS))
    assert month.outcomes["erse"].reason is None


def test_the_window_alone_decides_which_assets_enter():
    returns = market(L + 1, 6)
    returns[-1, 0] = returns[1:4, 1] = returns[[0, 3, 4], 2] = np.nan
    returns[1:, 3] = 0.01
    (month,) = walk_forward(returns, PLAN, range(L, L + 1))
    assert month.selection.excluded == {
        0: "no return in the window's last month",
        1: "3 gaps in the window, more than 2",
        3: "constant in the window",
    }
    assert [(month.first_row + row, column) for row, column in month.selection.filled] == [(3, 2), (4, 2)]
    expected = dense.weights(dense.erse(np.nan_to_num(returns[1:, [2, 4, 5]])))
    np.testing.assert_allclose(month.outcomes["erse"].weights, expected)

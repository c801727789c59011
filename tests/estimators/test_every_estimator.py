import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from erse_engine import EstimatorUnavailable, estimate
from erse_engine.estimators.registry import MONTHLY_ESTIMATORS
from support import dense
from support.synthetic import market

COVARIANCES = [name for name in MONTHLY_ESTIMATORS if name != "ew"]
NEED_MORE_MONTHS_THAN_ASSETS = {"sample", "lis", "gis"}
SHAPES = [(60, 8), (200, 130), (31, 30), (30, 30), (30, 31), (30, 150)]
CASES = [
    (name, shape)
    for name in COVARIANCES
    for shape in SHAPES
    if name not in NEED_MORE_MONTHS_THAN_ASSETS or shape[1] < shape[0]
]


@pytest.mark.parametrize(("name", "shape"), [case for case in CASES if case[0] != "erse-adaptive"], ids=str)
def test_it_equals_the_dense_formula(name, shape):
    returns = market(*shape)
    expected = dense.covariance(returns, name)
    assert np.abs(estimate(returns, name).covariance - expected).max() < 1e-9 * expected.max()


@pytest.mark.parametrize(("name", "shape"), CASES, ids=str)
def test_the_matrix_is_symmetric_positive_definite_and_agrees_with_its_figures(name, shape):
    fit = estimate(market(*shape), name)
    assert (fit.covariance == fit.covariance.T).all()
    assert np.linalg.eigvalsh(fit.covariance)[0] > 0
    assert fit.weights.sum() == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(fit.weights, dense.weights(fit.covariance), rtol=1e-7, atol=1e-9)
    assert fit.condition_number == pytest.approx(dense.condition_number(fit.covariance), rel=1e-8)
    assert fit.predicted_variance == pytest.approx(fit.weights @ fit.covariance @ fit.weights, rel=1e-8)


@pytest.mark.parametrize(("name", "shape"), CASES, ids=str)
def test_neither_column_order_nor_unit_matters(name, shape):
    returns = market(*shape)
    order = np.random.default_rng(0).permutation(shape[1])
    fit = estimate(returns, name)
    for unit in (1e-6, 100):
        other = estimate(unit * returns[:, order], name)
        np.testing.assert_allclose(other.weights, fit.weights[order], rtol=1e-7, atol=1e-9)
        np.testing.assert_allclose(other.covariance / unit**2, fit.covariance[order][:, order], atol=1e-11)
        assert other.condition_number == pytest.approx(fit.condition_number, rel=1e-8)


@pytest.mark.parametrize("name", sorted(NEED_MORE_MONTHS_THAN_ASSETS))
def test_some_need_more_months_than_assets(name):
    with pytest.raises(EstimatorUnavailable, match="30 months for 30 assets"):
        estimate(market(30, 30), name)


@pytest.mark.parametrize("name", sorted(set(COVARIANCES) - NEED_MORE_MONTHS_THAN_ASSETS))
def test_many_assets_need_no_square_matrix(name):
    returns = market(24, 4000)
    tracemalloc.start()
    assert estimate(returns, name).condition_number > 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 5


@pytest.mark.parametrize("name", ["lind", "linc", "linm"])
@pytest.mark.parametrize("shape", [(40, 6), (24, 30)])
def test_one_asset_far_more_volatile_than_the_rest_costs_no_digits(name, shape):
    returns = market(*shape) / 1e6
    returns[:, 2] *= 1e6
    exact = dense.linear(np.vectorize(Decimal)(returns), name)
    scale = np.outer(returns.std(axis=0), returns.std(axis=0))
    np.testing.assert_allclose(
        estimate(returns, name).covariance / scale, exact.astype(float) / scale, atol=1e-8
    )


def test_linm_takes_an_asset_that_is_the_market_itself():
    returns = market(20, 40)
    returns = np.column_stack([returns, returns.mean(axis=1)])
    expected = dense.weights(dense.linear(returns, "linm"))
    np.testing.assert_allclose(estimate(returns, "linm").weights, expected, atol=1e-7)


def test_one_real_window_gives_the_expected_figures(shared, real_panel):
    expected = pd.read_csv(shared / "expected" / "window.csv")
    assert len(expected) == 34
    for row in expected.itertuples(index=False):
        panel = real_panel(row.universe).between(pd.Timestamp("2013-01-31"), pd.Timestamp("2022-12-31"))
        fit = estimate(100 * panel.returns, row.estimator)
        matrix, weights = fit.covariance, fit.weights
        found = [matrix[0, 0], matrix[0, -1], matrix.trace(), fit.condition_number, *weights[[0, -1]]]
        assert len(weights) == row.assets
        np.testing.assert_allclose([*found, fit.predicted_variance], row[3:], rtol=1e-8, err_msg=str(row))

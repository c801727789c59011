import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pypfopt import EfficientFrontier
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
from sklearn.utils.estimator_checks import check_estimator

from erse_engine import ERSE, CovarianceEstimator, DataError, SettingsError, estimate
from erse_engine.estimators.registry import MONTHLY_ESTIMATORS
from support import dense
from support.synthetic import frame


def test_a_dataframe_gives_labelled_results_and_an_array_plain_ones():
    returns = frame()
    fit, plain = estimate(returns), estimate(returns.to_numpy())
    assert (
        list(fit.weights.index) == list(fit.covariance.index) == list(fit.covariance.columns) == list(returns)
    )
    assert type(plain.weights) is type(plain.covariance) is np.ndarray
    np.testing.assert_allclose(fit.covariance, dense.erse(returns.to_numpy()))
    np.testing.assert_array_equal(fit.weights, plain.weights)


def test_equal_weight_has_no_covariance():
    fit = estimate(frame(n_assets=4), "ew")
    assert fit.weights.tolist() == [0.25] * 4
    assert fit.covariance is fit.condition_number is fit.predicted_variance is None


def test_cleaning_is_announced_and_recorded():
    returns = frame().astype("Float64")
    returns.iloc[-1, 0] = returns.iloc[3:5, 1] = pd.NA
    with pytest.warns(UserWarning, match="left out"), pytest.warns(UserWarning, match="counted as 0"):
        fit = estimate(returns)
    assert fit.excluded == {"A0": "no return in the window's last month"}
    assert fit.filled == {"A1": 2}
    assert list(fit.weights.index) == ["A1", "A2", "A3", "A4", "A5"]


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (frame().iloc[::-1], "oldest first"),
        (frame().reset_index(), "Dates belong in the index"),
        (frame().rename(columns={"A1": "A0"}), "'A0' appears twice"),
        (frame().assign(A2=np.inf), "'A2' has an infinite return"),
        (frame().iloc[:1], "at least 2"),
        (frame().assign(A2=0.0).to_numpy(), r"2 \(constant in the window\)"),
        (np.ones(5), "months × assets"),
        ([["a", "b"], ["c", "d"]], "must be numbers"),
    ],
)
def test_unusable_returns_are_refused_with_the_cause(returns, message):
    with pytest.raises(DataError, match=message):
        estimate(returns)


def test_wrong_arguments_are_refused():
    with pytest.raises(SettingsError, match="Did you mean 'linc'"):
        estimate(frame(), "linkc")
    for delta in (-0.1, 1.1, np.nan):
        with pytest.raises(SettingsError, match="between 0 and 1"):
            estimate(frame(), delta=delta)


@pytest.mark.parametrize(
    "arguments", [{"method": 60}, {"window": "expanding"}, {"window": 1}, {"delta": "0.2"}]
)
def test_arguments_of_the_wrong_kind_are_refused(arguments):
    with pytest.raises(SettingsError):
        estimate(frame(), **arguments)


def test_the_input_is_left_as_it_was():
    returns = frame().to_numpy().copy()
    returns.flags.writeable = False
    assert estimate(returns, "linm").weights.sum() == pytest.approx(1)


def test_the_python_interface_loads_neither_prefect_nor_duckdb():
    code = (
        "import sys, numpy; from erse_engine import *; estimate(numpy.random.rand(9, 3)).covariance;"
        "allocate([1], [10], 100);"
        "print(sorted({'prefect', 'duckdb', 'sqlalchemy', 'sklearn', 'polars'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_erse_passes_the_checks_of_scikit_learn():
    results = check_estimator(ERSE(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30


def test_erse_serves_skfolio():
    returns = frame(120, 10)
    model = MeanRisk(
        prior_estimator=EmpiricalPrior(covariance_estimator=ERSE()), min_weights=None, max_weights=None
    )
    np.testing.assert_allclose(model.fit(returns).weights_, estimate(returns).weights, atol=1e-5)


def test_the_covariance_serves_pyportfolioopt():
    fit = estimate(frame(120, 10))
    weights = EfficientFrontier(None, fit.covariance, weight_bounds=(-5, 5)).min_volatility()
    pd.testing.assert_series_equal(pd.Series(weights), fit.weights, atol=1e-5, check_names=False)


@pytest.mark.parametrize("method", [name for name in MONTHLY_ESTIMATORS if name != "ew"])
def test_skfolio_takes_every_estimator(method):
    returns, prior = frame(), EmpiricalPrior(covariance_estimator=CovarianceEstimator(method))
    found = MeanRisk(prior_estimator=prior, min_weights=None, max_weights=None).fit(returns).weights_
    np.testing.assert_allclose(found, estimate(returns, method).weights, atol=1e-4)

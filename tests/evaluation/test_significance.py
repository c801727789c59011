import numpy as np
import pytest
from scipy.signal import lfilter

from erse_engine.evaluation.significance import sharpe_test, variance_test

N_MONTHS = 360
TESTS = [variance_test, sharpe_test]


def pair(random, process):
    """Two correlated series with the same mean and variance."""
    shocks = random.standard_normal((N_MONTHS, 2)) @ np.linalg.cholesky([[1, 0.7], [0.7, 1]]).T
    if "fat tails" in process:
        shocks /= np.sqrt(random.chisquare(6, (N_MONTHS, 1)) / 4)
    if "autocorrelated" in process:
        shocks = lfilter([1], [1, -0.3], shocks, axis=0)
    return 0.01 + 0.04 * shocks.T


@pytest.mark.long
@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("process", ["normal", "fat tails", "autocorrelated", "fat tails, autocorrelated"])
def test_true_nulls_are_rejected_about_as_often_as_the_level_says(test, process):
    random = np.random.default_rng(0)
    rejected = [test(*pair(random, process), seed) < 0.05 for seed in range(800)]
    assert 0.03 <= np.mean(rejected) <= 0.08


@pytest.mark.parametrize(("test", "scale", "shift"), [(variance_test, 1.2, 0), (sharpe_test, 1, 0.008)])
def test_real_differences_are_found(test, scale, shift):
    random = np.random.default_rng(0)
    pairs = (pair(random, "fat tails") for _ in range(100))
    assert np.mean([test(first, scale * second + shift) < 0.05 for first, second in pairs]) > 0.8


@pytest.mark.parametrize("test", TESTS)
def test_neither_the_unit_nor_the_order_of_the_two_matters(test):
    first, second = pair(np.random.default_rng(3), "autocorrelated")
    assert 0.01 < test(first, second) < 0.99
    assert test(first, second) == test(100 * first, 100 * second) == test(second / 1e4, first / 1e4)


@pytest.mark.parametrize("test", TESTS)
def test_equal_series_do_not_differ_and_short_ones_cannot_be_judged(test):
    first, second = pair(np.random.default_rng(0), "normal")
    assert test(first, first) == 1
    assert np.isnan(test(first[:10], second[:10]))

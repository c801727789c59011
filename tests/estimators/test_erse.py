import numpy as np
import pytest

from erse_engine import EstimatorUnavailable, estimate
from erse_engine.estimators import erse
from erse_engine.estimators.erse import deviation_degrees, rotate, shrink_eigenvalues
from erse_engine.estimators.window import Window
from support import dense
from support.synthetic import market

DELTAS = [0, 0.01, 0.05, 0.25, 0.5, 0.75, 0.9, 0.99, 1]


@pytest.mark.parametrize("delta", DELTAS)
@pytest.mark.parametrize("correlated", [True, False], ids=["positive", "mixed"])
@pytest.mark.parametrize("n_assets", [2, 3, 12, 40])
def test_the_recursion_equals_the_literal_algorithm(delta, correlated, n_assets):
    returns = market(80, n_assets) if correlated else np.random.default_rng(1).normal(size=(80, n_assets))
    expected = dense.erse(returns, delta)
    assert np.abs(estimate(returns, delta=delta).covariance - expected).max() < 1e-12 * expected.max()


@pytest.mark.parametrize("delta", DELTAS[2:])
def test_with_more_assets_than_months_it_equals_the_literal_algorithm_on_an_even_null_space(delta):
    returns = market(20, 50)
    expected = dense.erse(returns, delta)
    assert np.abs(estimate(returns, delta=delta).covariance - expected).max() < 1e-11 * expected.max()


def test_delta_zero_gives_the_sample_covariance():
    returns = market(60, 10)
    np.testing.assert_allclose(estimate(returns, delta=0).covariance, np.cov(returns.T), rtol=1e-11)


def test_a_zero_eigenvalue_that_stays_is_reported_and_not_inverted():
    with pytest.raises(EstimatorUnavailable, match="zero eigenvalue stays"):
        estimate(market(20, 50), delta=0)
    returns = market(60, 4)
    with pytest.raises(EstimatorUnavailable, match="zero eigenvalue stays"):
        estimate(np.column_stack([returns, -returns[:, 0]]))


def test_identical_assets_get_the_same_weight():
    returns = market(60, 5)
    weights = estimate(np.column_stack([returns, returns[:, 0]])).weights
    assert weights[0] == pytest.approx(weights[-1], abs=1e-12)


@pytest.mark.parametrize("shape", [(120, 30), (40, 90)])
class TestThePapersPropositions:
    @pytest.fixture
    def basis(self, shape):
        return Window(market(*shape)).correlation

    def test_1_eigenvalues_and_deviation_degrees_both_sum_to_n(self, basis, shape):
        degrees, null_total = deviation_degrees(basis)
        assert basis.eigenvalues.sum() == pytest.approx(shape[1])
        assert degrees.sum() + null_total == pytest.approx(shape[1])

    def test_2_the_leading_degree_exceeds_its_eigenvalue_and_that_the_mean_correlation(self, basis, shape):
        correlation = np.corrcoef(market(*shape).T)
        assert correlation.min() > 0
        assert deviation_degrees(basis)[0][-1] >= basis.eigenvalues[-1] >= shape[1] * correlation.mean()

    def test_3_the_null_space_has_a_bounded_degree(self, basis, shape):
        correlation, n = np.corrcoef(market(*shape).T), shape[1]
        tight = n - (correlation.sum(axis=0) ** 2 / (correlation**2).sum(axis=0)).max()
        assert deviation_degrees(basis)[1] <= tight

    def test_4_and_6_rotated_vectors_stay_orthonormal_and_their_portfolios_have_a_bounded_norm(self, shape):
        rotated = dense.rotated_eigenvectors(np.linalg.eigh(np.corrcoef(market(*shape).T))[1], 0.25)
        np.testing.assert_allclose(rotated.T @ rotated, np.eye(shape[1]), atol=1e-12)
        assert (rotated.sum(axis=0) ** 2).sum() == pytest.approx(shape[1])
        assert np.linalg.norm(rotated / rotated.sum(axis=0), axis=0).max() <= 1 / np.sqrt(0.25) + 1e-9

    def test_5_shrinking_keeps_the_trace_and_narrows_the_spectrum(self, basis, shape):
        shrunk, null_eigenvalue = shrink_eigenvalues(basis, 0.25)
        assert shrunk.sum() + (shape[1] - basis.rank) * null_eigenvalue == pytest.approx(shape[1])
        assert basis.eigenvalues.min() < shrunk.min() < shrunk.max() < basis.eigenvalues.max()


def test_one_rotation_mixes_two_eigenvalues_by_the_squared_cosine():
    # From s = (0, √2), reaching δ = 0.5 takes sin²θ = 0.25.
    np.testing.assert_allclose(rotate(np.array([0.2, 1.8]), np.array([0.0, 2.0]), 0.5), [0.6, 1.4])


def test_the_estimate_and_its_floor_share_one_rotation(monkeypatch):
    calls = []
    monkeypatch.setattr(erse, "rotate", lambda *arguments: calls.append(1) or rotate(*arguments))
    assert estimate(market(60, 10)).floor > 0
    assert len(calls) == 1

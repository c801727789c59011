"""Young assets are joined to every estimate without changing it."""

from functools import cache

import numpy as np
import pytest

from erse_engine.estimators import ripening
from erse_engine.estimators.registry import DAILY, EQUAL_WEIGHTS, ESTIMATORS
from erse_engine.evaluation.walk_forward import Recipe, Strategy, walk_forward
from support.forecasts import spells_of
from support.synthetic import days_frame, market, months_of

WITH_COVARIANCE = [name for name in ESTIMATORS if name != EQUAL_WEIGHTS]
WINDOW = 60
# Months of history by column. With 50 an asset is seasoned, so the last two are being phased in.
HISTORIES = {0: 1, 3: 6, 4: 24, 8: 44, 11: 49}


@cache
def full(n_assets=14, seed=0):
    days = days_frame(WINDOW + 12, n_assets, seed)
    monthly = months_of(days)
    return monthly.to_numpy(), spells_of(monthly, days)


def cut(values, histories):
    values = values.copy()
    for column, months in histories.items():
        values[:-months, ..., column] = np.nan
    return values


def panel(n_assets=14, histories=HISTORIES, seed=0):
    return tuple(cut(values, histories) for values in full(n_assets, seed))


def month_of(returns, spells=None, names=("erse",), min_history=1, row=None, expanding=False, **keywords):
    strategies = {name: Strategy(name, 0.25) for name in names}
    recipe = Recipe(strategies, WINDOW, expanding, 10, min_history=min_history)
    row = len(returns) - 1 if row is None else row
    (month,) = walk_forward(returns, recipe, range(row, row + 1), spells, **keywords)
    return month


def matrix_of(returns, spells=None, name="erse", **keywords):
    return month_of(returns, spells, [name], **keywords).outcomes[name].estimate.form.dense()


def assert_consistent(estimate):
    """With numpy on the matrix that is put together from the stored parts."""
    loadings, attached = estimate.basis.loadings, estimate.attached
    matrix = loadings * estimate.factors @ loadings.T + np.diag(estimate.diagonal)
    matrix += attached.loadings * attached.factors @ attached.loadings.T
    if estimate.spike:
        matrix += estimate.spike.weight * np.outer(estimate.spike.vector, estimate.spike.vector)
    eigenvalues, inverse = np.linalg.eigvalsh(matrix), np.linalg.inv(matrix)
    assert eigenvalues[0] > 0
    np.testing.assert_allclose(estimate.form.dense(), matrix, atol=1e-13 * matrix.max())
    np.testing.assert_allclose(estimate.inverse(np.eye(len(matrix))), inverse, atol=1e-9 * inverse.max())
    np.testing.assert_allclose(estimate.weights, inverse.sum(axis=0) / inverse.sum(), atol=1e-9)
    assert estimate.predicted_variance == pytest.approx(1 / inverse.sum(), rel=1e-8)
    assert estimate.condition_number == pytest.approx(eigenvalues[-1] / eigenvalues[0], rel=1e-7)


@pytest.mark.parametrize("name", WITH_COVARIANCE)
class TestEveryEstimator:
    def test_the_seasoned_assets_keep_their_matrix(self, name):
        seasoned = np.delete(np.arange(14), list(HISTORIES))
        alone = matrix_of(*(values[..., seasoned] for values in full()), name, min_history=None)
        np.testing.assert_allclose(matrix_of(*panel(), name)[np.ix_(seasoned, seasoned)], alone, rtol=1e-12)

    @pytest.mark.parametrize("n_assets", [14, 130])
    def test_the_whole_is_positive_definite_and_agrees_with_dense_algebra(self, name, n_assets):
        outcome = month_of(*panel(n_assets), [name]).outcomes[name]
        if n_assets > WINDOW and name in ("sample", "lis", "gis"):
            assert "needs more months than assets" in outcome.reason
        else:
            assert_consistent(outcome.estimate)
            assert (outcome.estimate.diagonal[list(HISTORIES)] > 0).all()
            assert not outcome.estimate.basis.loadings[list(HISTORIES)].any()

    def test_the_unit_and_the_order_of_the_columns_do_not_matter(self, name):
        order = np.random.default_rng(0).permutation(14)
        shuffled = matrix_of(*(100 * values[..., order] for values in panel()), name)
        np.testing.assert_allclose(shuffled, 1e4 * matrix_of(*panel(), name)[np.ix_(order, order)], rtol=1e-8)

    def test_later_months_and_days_are_not_read(self, name):
        returns, spells = panel()
        known = matrix_of(returns[:-3], spells[:-3], name)
        np.testing.assert_array_equal(matrix_of(returns, spells, name, row=len(returns) - 4), known)

    @pytest.mark.parametrize("n_seasoned", [1, 2])
    def test_very_few_seasoned_assets_are_enough(self, name, n_seasoned):
        returns, spells = panel(n_seasoned + 3, {0: 1, 1: 12, 2: 47})
        assert_consistent(month_of(returns, spells, [name]).outcomes[name].estimate)

    def test_an_assets_weight_does_not_jump_when_it_becomes_seasoned(self, name, monkeypatch):
        def jump(seed):
            """The same window with one more return, of 0, so that only the asset's seasoning moves the weights."""
            returns, spells = panel(14, {0: 49}, seed)
            seasoned = returns.copy()
            seasoned[-50, 0] = 0
            before, after = (month_of(each, spells, [name]) for each in (returns, seasoned))
            assert (list(before.selection.young), after.selection.young) == ([0], {})
            return abs(before.outcomes[name].weights[0] - after.outcomes[name].weights[0])

        phased_in = sum(map(jump, range(3)))
        monkeypatch.setattr(ripening, "RAMP_SHARE", 1e-9)
        assert phased_in < 0.2 * sum(map(jump, range(3)))

    def test_late_days_are_read_by_erse_daily_alone(self, name):
        returns, spells = panel()
        expected = matrix_of(returns, spells if name == DAILY else None, name)
        np.testing.assert_array_equal(matrix_of(returns, spells, name, days_are_late=True), expected)


def test_estimators_that_share_a_basis_still_share_it():
    outcomes = month_of(*panel(), ["erse", "linc"]).outcomes
    assert outcomes["erse"].estimate.basis is outcomes["linc"].estimate.basis
    assert outcomes["erse"].estimate.basis.name == "correlation"


def test_without_young_assets_nothing_is_attached():
    assert month_of(*full()).outcomes["erse"].estimate.attached is None


def test_a_long_history_comes_near_the_true_beta_and_volatility():
    random = np.random.default_rng(0)
    factor, betas = random.normal(0, 0.04, (WINDOW, 1)), np.append([-0.5, 2.0], random.uniform(0.2, 1.8, 30))
    returns = factor * betas + random.normal(0, 0.02, (WINDOW, 32))
    matrix = matrix_of(cut(returns, {0: 36, 1: 36}), name="sample")
    with_market = matrix[:, 2:].mean(axis=1) / factor.var() / betas[2:].mean()
    np.testing.assert_allclose(with_market[:2], betas[:2], atol=0.25)
    np.testing.assert_allclose(np.sqrt(matrix.diagonal()[:2]), returns.std(axis=0)[:2], rtol=0.2)


def test_days_tell_calm_young_assets_from_volatile_ones_sooner():
    scales = np.random.default_rng(0).lognormal(0, 0.4, 40)
    whole = [values * scales for values in full(40)]
    returns, spells = (cut(values, dict.fromkeys(range(15), 3)) for values in whole)

    def error(matrix):
        return np.log(matrix.diagonal() / np.square(whole[1]).sum(axis=1).mean(axis=0))[:15].std()

    assert error(matrix_of(returns, spells)) < 0.7 * error(matrix_of(returns))


def test_seasoned_assets_may_lack_days():
    returns, spells = panel()
    spells[:, :, [1, 2]], spells[-2] = np.nan, np.nan
    month = month_of(returns, spells)
    assert month.selection.young[3] == (6, 5)
    assert_consistent(month.outcomes["erse"].estimate)
    assert month_of(returns, spells, days_are_late=True).selection.young[3] == (6, 0)


@pytest.mark.parametrize("own", [[0.0], [1e-9], [0.0] * 23 + [0.01], [1e-5, 2e-5, 1e-5]])
def test_a_price_that_hardly_moved_does_not_look_riskless(own):
    returns = cut(market(WINDOW, 20), {0: len(own)})
    returns[-len(own) :, 0] = own
    variances = matrix_of(returns).diagonal()
    assert variances[0] > 0.2 * np.median(variances[1:])


@pytest.mark.parametrize("original", [1, 2], ids=["young", "seasoned"])
def test_a_copy_of_another_asset_is_no_perfect_hedge(original):
    returns = market(WINDOW, 20)
    returns[:, 0] = returns[:, original]
    matrix = matrix_of(cut(returns, {0: 36, 1: 36}), name="sample")
    assert matrix[0, 0] + matrix[original, original] - 2 * matrix[0, original] > 0.03 * matrix[0, 0]


def test_a_risk_that_only_young_assets_share_is_not_diversified_away():
    returns = market(WINDOW, 40)
    returns[:, :15] += np.random.default_rng(1).normal(0, 0.06, (WINDOW, 1))
    matrix = matrix_of(cut(returns, dict.fromkeys(range(15), 36)))
    assert matrix[:15, :15].mean() == pytest.approx(returns[-36:, :15].mean(axis=1).var(), rel=0.3)


def test_an_estimator_that_fails_with_the_ripening_assets_keeps_the_regression():
    returns = cut(market(WINDOW, WINDOW + 1), dict.fromkeys(range(15), 48))
    estimate = month_of(returns, names=["sample"]).outcomes["sample"].estimate
    assert_consistent(estimate)
    assert len(estimate.attached.factors) == 8


def test_the_phase_in_is_shortened_when_many_assets_ripen_at_once():
    shares = ripening.ripeness(np.repeat([1, 2, 3, 4], 40), 120)
    np.testing.assert_allclose(shares, np.repeat([2 / 3, 1 / 3, 0, 0], 40))


def test_gaps_may_lie_anywhere():
    returns, spells = (values.copy() for values in full())
    returns[20:50:2, 5], spells[20:50:2, :, 5] = np.nan, np.nan
    month = month_of(returns, spells)
    assert (month.selection.young, month.selection.filled) == ({5: (45, 45)}, [])
    assert_consistent(month.outcomes["erse"].estimate)


def test_an_expanding_window_counts_all_months():
    month = month_of(*panel(14, {2: 55}), expanding=True)
    assert month.selection.young == {2: (55, 55)}
    assert_consistent(month.outcomes["erse"].estimate)


def test_without_a_seasoned_asset_only_equal_weights_remain():
    month = month_of(*panel(3, {0: 5, 1: 20, 2: 30}), ["erse", "ew"], min_history=12)
    assert month.window is None
    assert "all assets are young" in month.outcomes["erse"].reason
    assert month.outcomes["ew"].weights.tolist() == [0.5, 0.5]

import numpy as np
import pytest

from erse_engine import estimate, read_returns
from erse_engine.evaluation.out_of_sample import backtest
from erse_engine.evaluation.walk_forward import Recipe, Strategy

METHOD = "erse-adaptive"


def factor_returns(n_months, n_assets, seed=0, lowest_beta=0.6):
    """Three factors, fat tails and a volatility that wanders."""
    rng = np.random.default_rng(seed)
    loadings = np.vstack([rng.uniform(lowest_beta, 1.4, n_assets), rng.normal(0, 0.3, (2, n_assets))])
    noise = rng.standard_t(5, (n_months, n_assets)) * rng.uniform(0.1, 0.6, n_assets)
    volatility = 0.04 * np.exp(0.5 * np.sin(np.arange(n_months) / 9))
    return 0.01 + (rng.standard_t(5, (n_months, 3)) @ loadings + noise) * volatility[:, None]


def rotated_eigenvalues(correlation, vectors, delta):
    """The paper's Algorithm 2, which turns the vectors themselves."""
    vectors = vectors * np.where(vectors.sum(axis=0) < 0, -1, 1)
    while (sums := vectors.sum(axis=0)).min() ** 2 < delta - 1e-12:
        i, j = sums.argmin(), sums.argmax()
        angle = np.arcsin(np.sqrt(delta) / np.hypot(sums[i], sums[j])) - np.arctan2(sums[i], sums[j])
        cos, sin = np.cos(angle), np.sin(angle)
        vectors[:, [i, j]] = vectors[:, [i, j]] @ np.array([[cos, -sin], [sin, cos]])
    return np.diag(vectors.T @ correlation @ vectors).copy()


def dense_adaptive(returns, delta):
    """docs/erse.md for a history without gaps: n × n matrices, and a refit for each month left out."""
    n_months, n = returns.shape
    ages = np.arange(n_months)[::-1]
    rho = max(np.corrcoef(returns.T)[np.triu_indices(n, 1)].mean(), 0)
    z = (returns - returns.mean(axis=0)) / returns.std(axis=0)
    distance = np.abs(ages[:, None] - ages)
    near = np.where(distance <= 12, 0.5**distance, 0)
    mix = 0.75 * z.var(axis=1) / z.var(axis=1).mean() + 0.25 * z.mean(axis=1) ** 2 / z.mean(axis=1).var()
    by_age = (1 - rho ** (ages + 1)) / (ages + 4)
    weights = by_age / (0.1 + near @ mix / near.sum(axis=1)) ** (2 * rho**2)
    weights, by_age = weights / weights.sum(), by_age / by_age.sum()

    covariance = np.cov(returns.T, aweights=weights, ddof=0)
    variances = np.diag(covariance)
    scales = np.sqrt(np.outer(variances, variances))
    eigenvalues, vectors = np.linalg.eigh(covariance / scales)
    bulk = eigenvalues[:-1].mean()

    ridges = bulk * 2.0 ** np.arange(-8, 5)
    losses = np.zeros(len(ridges))
    for month in range(n_months):
        others = np.where(np.arange(n_months) == month, 0, weights)
        centred = returns - others @ returns / others.sum()
        scatter = centred.T * others @ centred
        for index, ridge in enumerate(ridges):
            portfolio = np.linalg.solve(scatter + ridge * np.diag(variances), np.ones(n))
            losses[index] += weights[month] * (centred[month] @ portfolio / portfolio.sum()) ** 2
    likelihoods = (losses / losses.min()) ** (-0.5 / (weights**2).sum())
    floor = min(4 * np.exp(np.average(np.log(ridges), weights=likelihoods)), bulk)

    n_null = max(n - n_months + 1, 0)
    if n_null > 1:
        # A reflection gives every null vector the same sum.
        sums = vectors[:, :n_null].sum(axis=0)
        mirror = sums - np.sqrt((sums**2).mean())
        vectors[:, :n_null] -= 2 * np.outer(vectors[:, :n_null] @ mirror, mirror) / (mirror @ mirror)
    rotated = rotated_eigenvalues(covariance / scales, vectors, delta * floor / bulk)
    shrunk = (rotated + np.sqrt(eigenvalues**2 + floor**2)) / 2
    if n_pooled := max(n_null, n - 100):
        shrunk[:n_pooled] = shrunk[:n_pooled].mean()
    level = np.median(by_age @ (returns - weights @ returns) ** 2 / variances) / (1 - (by_age**2).sum())
    return (vectors * shrunk / shrunk.mean()) @ vectors.T * scales * level


@pytest.mark.parametrize(
    ("n_months", "n_assets", "lowest_beta", "delta"),
    [
        (360, 8, 0.6, 0.25),
        (90, 25, 0.6, 0.5),
        (90, 25, 0.6, 0.0),
        (80, 12, -1.4, 0.25),
        (30, 30, 0.6, 0.25),
        (30, 70, 0.6, 0.25),
        (112, 125, 0.6, 0.25),
    ],
)
def test_equals_a_dense_implementation_of_the_definition(n_months, n_assets, lowest_beta, delta):
    returns = factor_returns(n_months, n_assets, lowest_beta=lowest_beta)
    expected = dense_adaptive(returns, delta)
    covariance = estimate(returns, METHOD, delta, window=24).covariance
    np.testing.assert_allclose(covariance, expected, atol=1e-5 * expected.max())
    np.testing.assert_allclose(np.linalg.eigvalsh(covariance), np.linalg.eigvalsh(expected), rtol=1e-4)


def test_reads_360_months_or_the_whole_of_a_longer_window():
    returns = factor_returns(420, 10)
    weights = estimate(returns, METHOD, window=120).weights
    np.testing.assert_allclose(weights, estimate(returns[-360:], METHOD).weights, atol=1e-12)
    assert np.abs(weights - estimate(returns[-359:], METHOD).weights).max() > 1e-6
    assert np.abs(weights - estimate(returns, METHOD).weights).max() > 1e-6


def test_months_before_any_asset_was_listed_change_nothing():
    returns = factor_returns(100, 10)
    padded = np.vstack([np.full((200, 10), np.nan), returns])
    np.testing.assert_allclose(
        estimate(padded, METHOD, window=60).covariance, estimate(returns, METHOD).covariance, rtol=1e-10
    )


@pytest.mark.parametrize("padding", [np.nan, 0.0, 0.004])
def test_a_late_listing_makes_an_asset_look_neither_safer_nor_less_correlated(padding):
    returns = factor_returns(360, 20)
    late = returns.copy()
    late[:240, :3] = padding
    full, partial = (estimate(panel, METHOD, window=120).covariance for panel in (returns, late))
    np.testing.assert_allclose(np.diag(partial), np.diag(full), rtol=0.1)
    np.testing.assert_allclose(partial[:3].mean(axis=1), full[:3].mean(axis=1), rtol=0.1)


def awkward_panels():
    returns = factor_returns(200, 9)
    one = returns[:, :1]
    return {
        "one asset": one,
        "only copies": np.hstack([one, one, 2 * one]),
        "an asset and its inverse": np.hstack([one, -one]),
        "assets and their inverses": np.hstack([returns, -returns]),
        "variances far apart": returns * np.logspace(-6, 6, 9),
        "months of zeros": np.where((np.arange(200) % 50 < 30)[:, None], 0, returns),
        "more assets than months": factor_returns(40, 150, lowest_beta=-1.4),
        "two months": returns[:2],
    }


@pytest.mark.parametrize("with_gaps", [False, True])
@pytest.mark.parametrize("name", awkward_panels())
def test_awkward_histories_give_one_positive_definite_answer_in_any_order_and_unit(name, with_gaps):
    returns = awkward_panels()[name]
    window = min(len(returns), 24)
    if with_gaps:
        returns[:-window][np.random.default_rng(1).random(returns[:-window].shape) < 0.4] = np.nan
        returns[: -window - 5, 0] = np.nan
    covariance = estimate(returns, METHOD, window=window).covariance
    mirrored = estimate(100 * returns[:, ::-1], METHOD, window=window).covariance[::-1, ::-1] / 1e4
    scales = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    assert np.linalg.eigvalsh(covariance / scales)[0] > 1e-6
    np.testing.assert_allclose(mirrored / scales, covariance / scales, atol=1e-7)


def test_variances_are_unbiased_for_steady_normal_returns():
    rng = np.random.default_rng(0)
    ratios = [
        np.diag(estimate(rng.normal(size=(120, 1)) + rng.normal(size=(120, 20)), METHOD).covariance) / 2
        for _ in range(200)
    ]
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


def held_from(returns, estimators, n_months, first_row):
    """Variance and mean turnover of each estimator, over the months from `first_row` on."""
    strategies = {name: Strategy(name, 0.25) for name in estimators}
    recipe = Recipe(strategies, n_months, expanding=False, max_gaps=10, condition_numbers=False)
    result = backtest(returns, recipe, range(first_row - 1, len(returns) - 1))
    return result.returns.var(axis=0), np.nanmean(result.turnover, axis=0)


@pytest.mark.parametrize(
    ("file", "gain", "turnover_ratio"),
    [
        ("30_Industry_Portfolios", 0.09, 1.1),
        ("49_Industry_Portfolios", 0.13, 0.8),
        ("100_Portfolios_ME_OP_10x10", 0.1, 0.8),
    ],
)
def test_has_less_risk_than_erse_in_the_years_it_was_not_tuned_on(shared, file, gain, turnover_ratio):
    returns = read_returns(shared / f"data/library/{file}_CSV.zip").loc["1969-07":"2024-06"]
    first_row = len(returns.loc[:"1999-12"])
    variances, turnover = held_from(returns.to_numpy(), ["erse", METHOD], 120, first_row)
    assert variances[1] < (1 - gain) * variances[0]
    assert turnover[1] < turnover_ratio * turnover[0]


@pytest.mark.parametrize("file", ["edhec-hedgefundindices.csv", "multi_asset_etf_monthly.csv"])
def test_stays_close_to_erse_and_trades_less_when_correlations_are_mixed(shared, file):
    returns = read_returns(shared / "data/panels" / file).to_numpy()
    variances, turnover = held_from(returns, ["erse", METHOD], 60, 60)
    assert variances[1] < 1.03 * variances[0]
    assert turnover[1] < turnover[0]

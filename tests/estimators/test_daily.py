"""`erse-daily` and the risk forecast from days, through the Python functions."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import sqrtm

from erse_engine import (
    CovarianceEstimator,
    DataError,
    EstimatorUnavailable,
    SettingsError,
    backtest,
    estimate,
    risk,
)
from erse_engine.forecasting.variance import History, moments
from support import forecasts
from support.synthetic import days_frame, months_of

DAILY = "erse-daily"


def fit_of(days, **keywords):
    return estimate(months_of(days), DAILY, daily=days, **keywords)


def by_the_manual(days):
    """The definition in docs/erse.md, with dense matrices, for weekdays without gaps."""
    monthly, n = months_of(days).to_numpy(), days.shape[1]
    spells = np.array(
        [month.groupby(np.arange(len(month)) * 10 // len(month)).sum() for _, month in days.resample("ME")]
    )
    age, realized = np.arange(len(monthly))[::-1], (spells**2).sum(axis=1)
    turbulence, by_age = (realized / realized.mean(axis=0)).mean(axis=1), (1 - 0.7 ** (age + 1)) / (age + 4)
    w = by_age / (turbulence + 0.1) / (by_age / (turbulence + 0.1)).sum()
    x, monthly = (spells - w @ spells.mean(axis=1)).reshape(-1, n), monthly - w @ monthly
    taps = 0.8 ** np.arange(11)
    y = np.array([np.convolve(column, taps / np.linalg.norm(taps))[: len(x)] for column in x.T])
    covariance = 0.75 * (y * np.repeat(w, 10)) @ y.T + 0.25 * (monthly.T * w) @ monthly
    d = np.sqrt(covariance.diagonal())
    eigenvalues, q = np.linalg.eigh(covariance / np.outer(d, d))
    others = np.where(eigenvalues > 1e-12, eigenvalues, 0)[:-1]
    lifted = np.hypot(eigenvalues, min(n / 70 * np.sqrt(others).mean() ** 2, others.mean()))
    lifted[:-50] = lifted[:-50].mean() if n > 50 else lifted[:-50]
    root = sqrtm((q * lifted) @ q.T).real
    r = np.repeat(0.5 ** (age[-12:] / 4), 10) @ np.abs(x[-120:] / d @ np.linalg.inv(root))
    shape = (root * r) @ root
    level = np.average(turbulence, weights=by_age) / (w @ turbulence)
    return shape / shape.diagonal().mean() * np.outer(d, d) * level


@pytest.mark.parametrize(("n_months", "n_assets"), [(40, 6), (30, 70), (8, 120)])
def test_it_is_what_the_manual_defines(n_months, n_assets):
    days = days_frame(n_months, n_assets)
    fit, expected = fit_of(days), by_the_manual(days)
    np.testing.assert_allclose(fit.covariance, expected, rtol=1e-7)
    solved = np.linalg.solve(expected, np.ones(n_assets))
    np.testing.assert_allclose(fit.weights, solved / solved.sum(), atol=1e-8)
    assert fit.condition_number == pytest.approx(np.linalg.cond(expected), rel=1e-6)


def awkward():
    """A late listing, holidays of its own, a suspension, weekly prices, a duplicate, an exact hedge and cash."""
    days, random = days_frame(72, 9), np.random.default_rng(1)
    days.loc[:"2002-06", "A0"] = np.nan
    days.loc[random.random(len(days)) < 0.04, "A1"] = np.nan
    days.loc["2005-03":"2005-12", "A2"] = 0.0
    prices = (1 + days["A3"]).cumprod()
    days["A3"] = prices.where(days.index.weekday == 4).ffill().pct_change().fillna(0)
    return days.assign(A5=days["A4"], A7=-days["A6"], A8=1e-4 + days["A8"] / 1000)


@pytest.mark.parametrize(
    "days", [days_frame(40, 60), awkward(), days_frame(30, 1)], ids=["plain", "awkward", "one"]
)
def test_it_is_positive_definite_whatever_the_order_and_the_unit(days):
    monthly, order = months_of(days), np.random.default_rng(0).permutation(days.columns)
    fit = estimate(monthly, DAILY, window=24, daily=days)
    other = estimate(100 * monthly[order], DAILY, window=24, daily=100 * days)
    assert np.linalg.eigvalsh(fit.covariance)[0] > 0
    np.testing.assert_allclose(other.weights[days.columns], fit.weights, atol=1e-7)
    np.testing.assert_allclose(
        other.covariance.loc[days.columns, days.columns] / 1e4, fit.covariance, rtol=1e-5
    )


def test_gaps_and_stale_prices_do_not_pass_for_safety():
    days = awkward()[["A0", "A1", "A2", "A3", "A4", "A6"]]
    ratios = np.diag(fit_of(days, window=24).covariance) / np.diag(
        fit_of(days_frame(72, 9)[days.columns]).covariance
    )
    assert 0.7 < ratios.min() <= ratios.max() < 1.4


def test_assets_that_close_at_other_times_are_still_seen_to_move_together():
    days = days_frame(240, 2)
    late = days.assign(A1=days["A1"].shift(fill_value=0))
    together, apart = (
        c[0, 1] / np.sqrt(c[0, 0] * c[1, 1]) for c in (fit_of(d).covariance.to_numpy() for d in (days, late))
    )
    assert abs(late.corr().iloc[0, 1]) < 0.1
    assert apart > 0.8 * together


def test_no_later_day_is_used_and_a_backtest_gives_each_months_estimate():
    days = days_frame(40)
    monthly = months_of(days)
    walked = backtest(monthly, DAILY, window=24, daily=days)
    for end in (24, 39):
        with_later = estimate(monthly[:end], DAILY, window=24, daily=days).weights
        assert with_later.equals(fit_of(days[: monthly.index[end - 1]], window=24).weights)
        np.testing.assert_allclose(walked.weights.iloc[end - 24], with_later, atol=1e-8)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        (lambda days: None, SettingsError, "pass daily="),
        (lambda days: days.to_numpy(), DataError, "DataFrames"),
        (lambda days: days.reset_index(drop=True), DataError, "need dates"),
        (lambda days: days.drop(columns="A2"), DataError, "lack A2"),
        (lambda days: 100 * days, DataError, "do not add up"),
        (
            lambda days: days.rename(columns={"A0": "A1", "A1": "A0"}).assign(A0=lambda d: -d["A0"]),
            DataError,
            "A0",
        ),
        (lambda days: days[::-1], DataError, "oldest first"),
        (lambda days: days.resample("W").sum(), DataError, "one row for each day"),
        (lambda days: days[:0], DataError, "no whole month"),
        (lambda days: days[:-8], EstimatorUnavailable, "have not come yet"),
        (lambda days: days["2003-01":], EstimatorUnavailable, "only 4 of the window"),
    ],
)
def test_unusable_days_are_refused(change, error, words):
    days = days_frame(40)
    with pytest.raises(error, match=words):
        estimate(months_of(days), DAILY, daily=change(days))


def test_months_may_be_periods_or_first_days_and_days_may_have_a_time_zone():
    days = days_frame(30)
    monthly, zoned = months_of(days), days.tz_localize("Asia/Tokyo")
    for index in (monthly.index.to_period(), monthly.index - pd.offsets.MonthBegin()):
        assert estimate(monthly.set_axis(index), DAILY, daily=zoned).weights.equals(fit_of(days).weights)


def test_skfolio_takes_it_and_each_fold_sees_only_its_own_days():
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    days = days_frame(40)
    prior = EmpiricalPrior(covariance_estimator=CovarianceEstimator(DAILY, daily=days))
    model = MeanRisk(prior_estimator=prior, min_weights=None, max_weights=None)
    first = cross_val_predict(model, months_of(days), cv=WalkForward(test_size=8, train_size=24))[0]
    np.testing.assert_allclose(first.weights, fit_of(days[:"2001-12"]).weights, atol=1e-3)


def test_risk_sees_in_the_days_a_storm_that_the_month_hides():
    days, weights = days_frame(60), np.full(6, 1 / 6)
    days.iloc[-20:] = 0.04 * np.repeat([1, -1, 1, -1], 5)[:, None]
    monthly = months_of(days)
    calm, sharp = risk(monthly, weights), risk(monthly, weights, "equal", daily=days)
    assert sharp.volatility > 2 * calm.volatility
    assert sharp.value_at_risk() > 1.5 * calm.value_at_risk()
    assert (sharp.contributions.sum(), sharp.beta) == pytest.approx((sharp.volatility, 1))
    assert risk(100 * monthly, weights, daily=100 * days).volatility == pytest.approx(100 * sharp.volatility)


@pytest.mark.parametrize("asset", ["A0", "A1", "A3", "A8"])
def test_risk_from_days_is_near_the_true_one_with_holidays_stale_prices_and_cash(asset):
    days = awkward()
    monthly = months_of(days)
    assert 0.65 < risk(monthly, {asset: 1}, daily=days).volatility / monthly[asset].std() < 1.5


def test_risk_says_when_the_days_lag_and_takes_no_unknown_asset_for_riskless():
    days = days_frame(40)
    monthly = months_of(days)
    with pytest.warns(UserWarning, match="only the months are used"):
        assert risk(monthly, {"A0": 1}, daily=days[:-15]).volatility == risk(monthly, {"A0": 1}).volatility
    with pytest.warns(UserWarning, match="typical assets"):
        unknown = risk(monthly, {"A0": 0.01, "New": 0.99}, daily=days)
    assert unknown.volatility == pytest.approx(monthly.std().mean(), rel=0.4)


def test_the_past_forecasts_that_judge_a_portfolio_are_of_the_same_kind_as_todays():
    days, weights = days_frame(150), np.array([0.5, 0.3, 0.4, -0.2, 0, 0])
    monthly = months_of(days).to_numpy()
    spells = forecasts.spells_of(months_of(days), days)
    history = History(monthly, spells)
    (today,) = history.sharpened(moments((monthly @ weights)[None, -120:])[1], weights[None], np.array([149]))
    assert today == pytest.approx(history.forecast_for(weights).variance_of(weights))


@pytest.mark.parametrize("name", ["30IN", "74 stocks", "18 ETFs"])
@pytest.mark.long
def test_on_real_days_it_has_less_variance_than_erse_adaptive_and_risk_is_calibrated(shared, name):
    monthly, days, window, _ = forecasts.panel_with_days(shared / "data", name)
    ours, theirs = (
        backtest(monthly, method, window=window, daily=days) for method in (DAILY, "erse-adaptive")
    )
    assert ours.returns.var() < theirs.returns.var()
    assert ours.turnover.mean() < 1.3 * theirs.turnover.mean()
    walked = forecasts.walk(monthly.to_numpy(), len(monthly) - 120, 1, forecasts.spells_of(monthly, days))
    assert forecasts.bias(walked["long-only"]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("weekly", [False, True])
def test_prices_that_seldom_move_get_no_more_weight_and_no_less_risk(weekly):
    weights, volatilities = [], []
    for seed in range(12):
        days = days_frame(120, 12, seed)
        monthly, prices = months_of(days), (1 + days.iloc[:, :3]).cumprod()
        prices.loc[~(days.index.is_month_end | (weekly & (days.index.weekday == 4)))] = np.nan
        seldom = prices.ffill().fillna(1)
        both = days, days.assign(**(seldom / seldom.shift(fill_value=1) - 1))
        weights.append([estimate(monthly, DAILY, daily=each).weights[:3].sum() for each in both])
        volatilities.append([risk(monthly, [1 / 6] * 6 + [0] * 6, daily=each).volatility for each in both])
    assert np.diff(weights).mean() == pytest.approx(0, abs=0.1)
    assert np.diff(np.log(volatilities)).mean() == pytest.approx(0, abs=0.05)


def test_one_bad_price_does_not_pass_for_a_storm():
    days = days_frame(60)
    monthly, bad = months_of(days), days.copy()
    bad.iloc[-12:-10, 0] = (1 + days.iloc[-12:-10, 0]) * [10, 0.1] - 1
    assert risk(monthly, {"A0": 1}, daily=bad).volatility == pytest.approx(
        risk(monthly, {"A0": 1}, daily=days).volatility, rel=0.25
    )
    np.testing.assert_allclose(estimate(monthly, DAILY, daily=bad).weights, fit_of(days).weights, atol=0.05)


def test_days_that_lack_a_crash_do_not_hide_it():
    days = days_frame(60)
    days.iloc[-12:-8] -= 0.04
    monthly, lacking = months_of(days), days.drop(days.index[-12:-8])
    with pytest.warns(UserWarning, match=r"passed over, in 2004-12|only the months"):
        assert risk(monthly, {"A0": 1}, daily=lacking).volatility == risk(monthly, {"A0": 1}).volatility
    with pytest.warns(UserWarning, match="passed over, in 2004-12"):
        found = estimate(monthly, DAILY, daily=lacking).covariance
    np.testing.assert_allclose(np.diag(found), np.diag(fit_of(days).covariance), rtol=0.25)

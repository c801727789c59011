"""The forecast of risk for any weights, in Python."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from erse_engine import DataError, SettingsError, risk
from erse_engine.forecasting.tails import kupiec
from support import forecasts
from support.synthetic import frame

RETURNS = frame(300, 6, start="1997-01")
WEIGHTS = pd.Series({"A0": 0.5, "A3": -0.1, "A1": 0.4})


def by_the_manual(series, other=None):
    recent, paired = series[-120:], (series if other is None else other)[-120:]
    weights = (np.arange(len(recent))[::-1] + 5.0) ** -2
    return 1.18 * np.average((recent - recent.mean()) * (paired - paired.mean()), weights=weights)


def test_the_figures_follow_the_manual_and_contributions_add_up():
    found, own, market = (
        risk(RETURNS, WEIGHTS, "equal"),
        RETURNS[WEIGHTS.index] @ WEIGHTS,
        RETURNS.mean(axis=1),
    )
    assert found.volatility == pytest.approx(by_the_manual(own) ** 0.5)
    assert found.tracking_error == pytest.approx(by_the_manual(own - market) ** 0.5)
    assert found.beta == pytest.approx(by_the_manual(own, market) / by_the_manual(market))
    assert found.contributions.sum() == pytest.approx(found.volatility)
    assert found.contributions["A3"] == pytest.approx(
        -0.1 * by_the_manual(own, RETURNS["A3"]) / found.volatility
    )
    assert 0 < found.value_at_risk(0.95) < found.value_at_risk(0.99) < found.expected_shortfall(0.99)


def test_the_unit_the_order_and_labels_change_nothing():
    found, in_percent = risk(RETURNS, WEIGHTS), risk(100 * RETURNS.iloc[:, ::-1], WEIGHTS)
    plain = risk(RETURNS.to_numpy(), WEIGHTS.reindex(RETURNS.columns, fill_value=0).to_numpy())
    assert in_percent.value_at_risk() == pytest.approx(100 * found.value_at_risk())
    np.testing.assert_allclose(in_percent.scenarios["loss"], 100 * found.scenarios["loss"])
    np.testing.assert_allclose(plain.contributions, found.contributions)


def test_steady_carry_is_no_risk():
    returns = RETURNS.assign(bills=0.004 + 1e-3 * RETURNS["A5"], fixed=0.003)
    assert risk(returns, {"bills": 1}).volatility == pytest.approx(1e-3 * risk(returns, {"A5": 1}).volatility)
    assert risk(returns, {"fixed": 1}).value_at_risk() == pytest.approx(-0.003)


def test_tails_come_from_the_past_and_not_from_the_normal_curve():
    crashes = RETURNS["A0"].where(np.arange(300) % 40 != 10, -0.35)
    found = risk(crashes.to_frame(), [1])
    assert found.value_at_risk(0.99) > 1.5 * stats.norm.ppf(0.99) * found.volatility


def test_scenarios_compound_and_find_the_portfolios_own_worst():
    returns = RETURNS.copy()
    returns.loc["2008-09":"2008-11"] = -0.3
    returns.loc["2020-03", "A1"] = np.nan
    own, found = returns[WEIGHTS.index] @ WEIGHTS, risk(returns, WEIGHTS).scenarios
    assert found.index.tolist() == ["2008", "2020-03", "worst month", "worst span"]
    assert found["loss"]["2008"] == pytest.approx(1 - (1 + own["2008"]).prod())
    assert (found["loss"]["worst month"], found["estimated_weight"]["2020-03"]) == pytest.approx((0.24, 0.4))
    wealth = (1 + own).cumprod()
    assert found["loss"]["worst span"] == pytest.approx(1 - (wealth / wealth.cummax()).min())


@pytest.mark.parametrize("n_months", [0, 3, None])
def test_too_little_history_is_reported_and_never_riskless(n_months):
    returns = RETURNS if n_months is None else RETURNS.assign(new=1e-4 * RETURNS["A2"].tail(n_months))
    with pytest.warns(UserWarning, match="too little history.*new"):
        found = risk(returns, {"new": 0.9, "A0": 0.1})
    assert found.unmeasured_weight == 0.9
    assert found.volatility > 0.6 * risk(RETURNS, {"A0": 1}).volatility


def test_gaps_do_not_lower_an_assets_risk():
    gappy = RETURNS.assign(A0=RETURNS["A0"].where(np.arange(300) % 3 == 0, axis=0).fillna(RETURNS["A0"][::2]))
    assert risk(gappy, {"A0": 1}).volatility == pytest.approx(risk(RETURNS, {"A0": 1}).volatility, rel=0.15)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: risk(RETURNS, {"Gold": 1}), DataError, "none of"),
        (lambda: risk(RETURNS, 100 * WEIGHTS), DataError, "portfolio's value"),
        (lambda: risk(RETURNS[::3], WEIGHTS), DataError, "each month"),
        (lambda: risk(RETURNS[:10], WEIGHTS).value_at_risk(), DataError, "needs 18"),
        (lambda: risk(RETURNS, WEIGHTS).value_at_risk(0.01), SettingsError, "like 0.99"),
        (lambda: risk(RETURNS, WEIGHTS, {"Gold": 1}), DataError, r"lacks \(Gold\), and the limit is 10%"),
    ],
)
def test_slips_are_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("n_breaches", [0, 5, 14])
def test_kupiecs_test_is_the_likelihood_ratios(n_breaches):
    ratio = stats.binom.logpmf(n_breaches, 500, n_breaches / 500) - stats.binom.logpmf(n_breaches, 500, 0.01)
    assert kupiec(n_breaches, 500, 0.99) == pytest.approx(stats.chi2.sf(2 * ratio, 1))


@pytest.mark.long
def test_walking_forward_the_forecast_is_unbiased_and_the_tails_hold(shared):
    walked = []
    for name in ("30IN", "hedge funds", "multi-asset"):
        returns, start = forecasts.panel(shared / "data", name)
        kinds = forecasts.walk(returns, start, count=4)
        assert all(abs(forecasts.bias(months) - 1) < 0.08 for months in kinds.values()), name
        assert abs(forecasts.bias(forecasts.walk_mandate(returns, start, {})) - 1) < 0.1, name
        walked += kinds.values()
    at_95, at_99 = forecasts.breach_rates(walked)
    assert 0.04 < at_95 < 0.06
    assert 0.006 < at_99 < 0.015


def test_months_before_a_listing_neither_inflate_nor_erase_the_tails():
    for seed in range(30):
        listed = np.where(np.arange(300) < 276, np.nan, np.random.default_rng(seed).normal(0, 0.04, 300))
        found = risk(RETURNS.assign(new=listed), {"new": 1})
        assert found.volatility < found.value_at_risk() < 8 * found.volatility
    with pytest.warns(UserWarning, match="too little history"):
        unknown = risk(RETURNS.assign(x=np.nan, y=np.nan), {"x": 1, "y": -1})
    assert unknown.value_at_risk() > 2 * unknown.volatility


def test_without_shorts_no_more_than_all_can_be_lost():
    crashed = RETURNS[:40].copy()
    crashed.iloc[-1] = -0.6
    assert risk(crashed, {"A0": 0.7}).expected_shortfall(0.99) == pytest.approx(0.7)

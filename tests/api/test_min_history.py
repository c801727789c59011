"""Which assets `min_history` lets in, and what users are told of the others."""

import numpy as np
import pytest
from pydantic import ValidationError

from erse_engine import estimate, optimize
from erse_engine.config.parameters import Parameters
from erse_engine.errors import DataError, SettingsError
from erse_engine.evaluation.asset_selection import harmless_gaps, select
from erse_engine.evaluation.walk_forward import recipe_for
from support.synthetic import days_frame, frame, market, months_of


def listed(returns, **histories):
    returns = returns.copy()
    for asset, months in histories.items():
        returns.loc[returns.index[:-months], asset] = np.nan
    return returns


def awkward():
    """Whole, 24 months, 3 months, delisted, short and constant, 1 month, and 10 gaps."""
    returns = market(60, 7)
    returns[:-24, 1] = returns[:-3, 2] = returns[-1, 3] = returns[:-1, 5] = returns[:10, 6] = np.nan
    returns[:-20, 4], returns[-20:, 4] = np.nan, 0.01
    return returns


def test_young_assets_enter_beside_the_seasoned_ones():
    selection, window = select(awkward(), 60, 10, min_history=12)
    assert (selection.included.tolist(), selection.seasoned.tolist(), window.n_assets) == (
        [0, 1, 6],
        [0, 6],
        2,
    )
    assert (selection.young, selection.too_young) == ({1: (24, 0)}, [2, 5])
    assert selection.filled == [(row, 6) for row in range(10)]
    assert selection.excluded == {
        2: "3 months of history, fewer than min_history = 12",
        3: "no return in the window's last month",
        4: "constant in the window",
        5: "1 month of history, fewer than min_history = 12",
    }


def test_without_the_key_the_reasons_count_gaps():
    selection, _ = select(awkward(), 60, 10)
    assert (selection.included.tolist(), selection.young, selection.too_young) == ([0, 6], {}, [1, 2, 5])
    assert [selection.excluded[column] for column in (1, 4, 5)] == [
        f"{gaps} gaps in the window, more than 10" for gaps in (36, 40, 59)
    ]


def test_a_fit_names_its_young_assets_and_can_be_optimized():
    returns = listed(frame(), A1=12, A4=30)
    fit = estimate(returns, min_history=12)
    assert (fit.young, fit.excluded, fit.filled) == ({"A1": 12, "A4": 30}, {}, {})
    assert fit.weights.index.equals(returns.columns)
    np.testing.assert_allclose(optimize(fit), fit.weights, atol=1e-8)
    np.testing.assert_allclose(
        optimize(fit, long_only=True), optimize(fit.covariance, long_only=True), atol=1e-7
    )
    assert estimate(returns, "ew", min_history=12).weights.tolist() == [1 / 6] * 6


def test_an_array_may_have_young_columns_but_none_that_is_too_young():
    returns = listed(frame(), A1=12).to_numpy()
    assert estimate(returns, min_history=12).young == {1: 12}
    with pytest.raises(DataError, match="1 of them is only too young for min_history=13"):
        estimate(returns, min_history=13)


def test_the_warning_on_assets_left_out_names_the_key():
    with pytest.warns(UserWarning, match=r"left out.* 2 of them are only too young\. With min_history=12"):
        assert estimate(listed(frame(), A1=12, A4=30)).young == {}


def test_many_gaps_that_count_as_zero_get_a_warning():
    with pytest.warns(
        UserWarning, match="Counting 30 of 60 months as 0 makes an asset look too safe.*min_history"
    ):
        estimate(listed(frame(), A4=30), max_gaps=40)
    assert (harmless_gaps(60, None), harmless_gaps(120, 12)) == (10, 12)


def test_with_the_key_the_default_max_gaps_gets_a_warning_on_a_short_window(recwarn):
    estimate(listed(frame(24), A4=13), min_history=3, max_gaps=2)
    assert not [warning for warning in recwarn if "too safe" in str(warning.message)]
    for months in (13, 15):
        with pytest.warns(
            UserWarning, match="of 24 months as 0 makes an asset look too safe. Lower max_gaps, such as to 2"
        ):
            estimate(listed(frame(24), A4=months), min_history=3)


def test_a_young_asset_that_is_nearly_constant_gets_a_warning_from_its_sixth_month():
    returns = listed(frame(), A4=6)
    returns["A4"] /= 200
    with pytest.warns(UserWarning, match="A4 is nearly constant"):
        estimate(returns, min_history=3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["lin1p", "lin2p"])
@pytest.mark.parametrize("calm", [["A0"], ["A0", "A1", "A2", "A3", "A5", "A6"]])
def test_shrinkage_that_multiplies_the_variance_of_t_bills_leaves_a_young_assets_alone(method, calm):
    returns = frame(60, 10)
    returns[calm] /= 100
    variance = estimate(listed(returns, A4=24), method, min_history=12).covariance.loc["A4", "A4"]
    assert 0.5 < variance / returns["A4"].var() < 2


def test_with_the_key_every_method_reads_the_days():
    days = days_frame()
    days.loc[:"2004-06", "A1"] = np.nan
    returns = months_of(days)
    with_days, without = (
        estimate(returns, "linm", min_history=3, daily=each).covariance for each in (days, None)
    )
    assert with_days.at["A1", "A1"] != pytest.approx(without.at["A1", "A1"], rel=0.01)
    assert with_days.at["A0", "A2"] == pytest.approx(without.at["A0", "A2"], rel=1e-12)


@pytest.mark.parametrize("value", [0, -3, 2.5, True, "soon"])
def test_only_a_whole_number_of_months_is_taken(value):
    with pytest.raises(SettingsError, match="min_history is a whole number of months from 1 up"):
        estimate(frame(), min_history=value)
    with pytest.raises(ValidationError, match="give a whole number of months, at least 1, or 'none'"):
        Parameters(min_history=value)


@pytest.mark.parametrize(("value", "expected"), [(12, 12), ("12", 12), ("none", None)])
def test_the_setting_reaches_the_recipe(value, expected):
    parameters = Parameters(min_history=value)
    assert parameters.given == {"min_history": expected}
    assert recipe_for(parameters, ["erse"]).min_history == expected

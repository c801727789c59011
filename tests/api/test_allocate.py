"""`allocate`: from weights to whole numbers of shares."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from erse_engine import DataError, SettingsError, allocate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WEIGHTS = {"B": 0.6, "A": 0.4}
PRICES = {"A": 30.0, "B": 70.0, "unused": np.nan}
# The targets are 85.7 and 133.3 shares. 86 and 133 would cost 10,010, and 86 and 132 are nearer than 85 and 133.
SHARES = {"B": 86, "A": 132}
HISTORY = pd.DataFrame([PRICES] * 3, pd.date_range("2024-01-01", periods=3))


@pytest.mark.parametrize(
    "prices",
    [
        PRICES,
        pd.Series(PRICES),
        HISTORY.tail(1),
        pl.DataFrame({"asset": ["A", "B"], "price": [30, 70]}),
        {"A": Decimal(30), "B": Decimal(70), "unused": None},
        [70, 30],
    ],
    ids=lambda prices: type(prices).__name__,
)
def test_shares_are_integers_in_the_order_of_the_weights(prices):
    pd.testing.assert_series_equal(allocate(WEIGHTS, prices, 10_000), pd.Series(SHARES, name="shares"))


def test_arrays_give_an_array_and_labelled_prices_label_it():
    found = allocate(np.array([0.6, 0.4]), [70, 30], value=10_000)
    assert (type(found), found.dtype, found.tolist()) == (np.ndarray, np.int64, [86, 132])
    assert allocate([0.6, 0.4], {"B": 70, "A": 30}, 10_000).to_dict() == SHARES


def test_numbers_as_labels_are_kept():
    weights, prices = pd.Series({7203: 0.6, 6758: 0.4}), pd.Series({6758: 30, 7203: 70})
    assert allocate(weights, prices, 10_000).to_dict() == {7203: 86, 6758: 132}
    assert allocate(weights, prices.to_frame(), 10_000).to_dict() == {7203: 86, 6758: 132}


def test_cash_is_kept_after_costs_and_is_no_asset_unless_it_has_a_price():
    assert allocate({"A": 0.9, "cash": 0.1}, PRICES, 1000).to_dict() == {"A": 30}
    assert allocate({"A": 0.9}, PRICES, 1000, cost_bps=1).to_dict() == {"A": 29}
    assert allocate({"CASH.TO": 1}, {"CASH.TO": 50}, 1000).to_dict() == {"CASH.TO": 20}


def test_lots_may_differ_by_asset_and_a_weight_may_be_negative_or_0():
    found = allocate({"A": 1.2, "B": -0.2, "C": 0}, PRICES, 10_000, lot={"A": 100, "B": 10})
    assert found.to_dict() == {"A": 400, "B": -30, "C": 0}


def test_holdings_are_traded_in_lots_and_closed_whole():
    holdings = {"B": 10.5, "A": 7, "cash": 9055}
    assert allocate({"A": 1}, PRICES, 10_000, 100, holdings=holdings).to_dict() == {"A": 307, "B": 0}
    assert allocate({"A": 1}, PRICES, 1000, holdings={"A": 0.25}).to_dict() == {"A": 33.25}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prices": {"A": 30, "b": 70}}, r"no price for B\. Unknown asset 'B'. Did you mean 'b'"),
        ({"prices": {"A": np.nan, "B": 70}}, "no price for A"),
        ({"prices": {"A": 0, "B": 70}}, r"above 0, unlike that of A \(0\)"),
        ({"prices": {"A": 30, "B": -70}}, r"B \(-70\)"),
        ({"prices": {"A": np.inf, "B": 70}}, r"A \(inf\)"),
        ({"prices": HISTORY}, r"3 rows.*prices\.iloc\[-1\]"),
        ({"prices": HISTORY[["A"]]}, "like a history"),
        ({"prices": HISTORY["A"]}, "labelled by dates"),
        ({"prices": HISTORY.to_numpy()}, r"shape is \(3, 3\)"),
        ({"prices": [70, 30, 5]}, "3 of them for 2 assets"),
        ({"prices": pd.Series([30, 31, 70], ["A", "A", "B"])}, "twice: A"),
        ({"weights": {"A": 40, "B": 60}}, "percent"),
        ({"weights": {"A": np.nan, "B": 0.6}}, "none for A"),
        ({"weights": {"A": 0.5, "cash": 0.1}}, "60.00%"),
        ({"weights": {}}, "no assets"),
        ({"holdings": {"C": 5}}, "no price for C"),
        ({"holdings": {"A": np.nan}}, "no number of shares for A"),
        ({"holdings": {"A": 10, "cash": 100}}, "worth 400.00, but value is 10,000.00"),
        ({"weights": [0.5, 0.5], "prices": [1, 2], "holdings": {"A": 1}}, "labels such as 'A'"),
    ],
)
def test_unusable_data_is_refused(change, message):
    with pytest.raises(DataError, match=message):
        allocate(**{"weights": WEIGHTS, "prices": PRICES, "value": 10_000} | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *(({"value": value}, "value is") for value in (0, -1, np.nan, np.inf, "1000", None, True)),
        *(({"lot": lot}, "lot is") for lot in (0, -100, 0.5, 2.5, np.nan, np.inf, "100", None, True)),
        *(({"cost_bps": cost}, "cost_bps is") for cost in (-1, 10_000, np.nan, None)),
        ({"value": 1e30}, "more shares"),
        ({"lot": {"A": 100}}, "none for B"),
        ({"lot": {"A": 100, "B": 0}}, r"B \(0\)"),
    ],
)
def test_unusable_arguments_are_refused(change, message):
    with pytest.raises(SettingsError, match=message):
        allocate(**{"weights": WEIGHTS, "prices": PRICES, "value": 10_000} | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"value": 1}, "too small"),
        ({"holdings": WEIGHTS}, "like weights"),
        ({"holdings": {"A": 500}}, "a loan"),
    ],
)
def test_a_likely_mistake_gets_a_warning(change, message):
    with pytest.warns(UserWarning, match=message):
        allocate(**{"weights": WEIGHTS, "prices": PRICES, "value": 10_000} | change)

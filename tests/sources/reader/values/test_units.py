"""Percent, decimals and prices are told apart, or the reader stops."""

import numpy as np
import pandas as pd
import pytest

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.returns_reader import read_bytes

MONTHS = pd.date_range("2015-01-31", periods=60, freq="ME")


def assets(volatility, count=3, mean=0.005, seed=0):
    draws = np.random.default_rng(seed).normal(mean, volatility, (len(MONTHS), count))
    return pd.DataFrame(np.expm1(draws), index=MONTHS).add_prefix(f"v{volatility}_")


STOCKS = assets(0.05)
BILLS = pd.Series(np.linspace(0.0001, 0.0045, len(MONTHS)), index=MONTHS, name="RF")
PANELS = {
    "stocks": STOCKS,
    "stocks and bills": STOCKS.join(BILLS),
    "calm hedge funds": assets(0.007),
    "stocks and short bonds": STOCKS.join(assets(0.004, 1, 0.001)),
    "stocks and a coin": STOCKS.join(assets(0.3, 1)),
    "small stocks": assets(0.14, 200),
}


def read(frame, **options):
    return read_bytes(frame.to_csv().encode(), "mine.csv", ReadOptions(**options))


@pytest.mark.parametrize("name", PANELS)
@pytest.mark.parametrize(("units", "scale"), [("decimal", 1), ("percent", 100)])
def test_units_are_detected(name, units, scale):
    reading = read(PANELS[name] * scale)
    assert reading.units == units
    np.testing.assert_allclose(reading.returns, PANELS[name], rtol=1e-14)


@pytest.mark.parametrize(
    ("frame", "units"),
    [
        (assets(0.35), "decimal"),
        (assets(0.003, mean=0.001) * 100, "percent"),
        (assets(0.001, mean=0.0007) * 100, "percent"),
        (BILLS.to_frame() * 100, "percent"),
    ],
    ids=["coins in decimals", "short bonds in percent", "money funds in percent", "bills in percent"],
)
def test_sizes_that_fit_both_units_need_the_flag(frame, units):
    with pytest.raises(DataError, match=r"unclear.*--units"):
        read(frame)
    np.testing.assert_allclose(read(frame, units=units).returns, frame / (100 if units == "percent" else 1))


@pytest.mark.parametrize(
    "frame",
    [(STOCKS * 100).join(assets(0.04, 1)), (STOCKS * 100).join(BILLS), STOCKS.join(BILLS * 100)],
    ids=["a stock in decimals", "bills in decimals", "bills in percent"],
)
def test_columns_in_different_units_are_named(frame):
    with pytest.raises(DataError, match=f"different units.*'{frame.columns[-1]}'"):
        read(frame)


def test_given_units_win_but_a_doubt_is_recorded():
    reading = read(STOCKS, units="percent")
    np.testing.assert_allclose(reading.returns, STOCKS / 100)
    assert any("look like decimal" in note for note in reading.notes)


def test_months_added_in_the_other_unit_are_found():
    with pytest.raises(DataError, match=r"change at line 59 \(2019-10\)"):
        read(pd.concat([STOCKS[:57] * 100, STOCKS[57:]]))


def test_one_impossible_loss_does_not_turn_decimals_into_percent():
    frame = STOCKS.copy()
    frame.iloc[5, 1] = -1.5
    with pytest.raises(DataError, match=r"line 7.*2015-06.*below -100%"):
        read(frame)


@pytest.mark.parametrize("start", [1, 100])
@pytest.mark.parametrize("units", [None, "decimal"])
def test_prices_are_not_taken_as_returns(start, units):
    with pytest.raises(DataError, match="--prices"):
        read(start * (1 + STOCKS).cumprod(), units=units)


def test_one_column_of_prices_among_returns_is_named():
    with pytest.raises(DataError, match="'Index' look like prices"):
        read((STOCKS * 100).assign(Index=100 * (1 + STOCKS.iloc[:, 0]).cumprod()), units="percent")


@pytest.mark.parametrize("options", [{}, {"units": "decimal"}, {"units": "percent"}, {"prices": True}])
def test_gross_returns_are_refused(options):
    with pytest.raises(DataError, match="gross returns"):
        read(1 + STOCKS, **options)


def test_returns_are_not_taken_as_prices():
    with pytest.raises(DataError, match="is no price"):
        read(STOCKS, prices=True)

"""Values and dates that stop the reader, get a warning, or are left out."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import time_machine

from erse_engine import read_returns
from erse_engine.errors import DataError
from support.synthetic import days_frame
from support.vendor_files import FIRSTS, PRICES, RETURNS, assert_read, grid, long_returns, read


def test_in_a_long_table_one_assets_last_row_may_be_a_part_month():
    table, expected = long_returns(), RETURNS.copy()
    table.iloc[-1, 0], expected.iloc[-1, 1] = pd.Timestamp("2023-07-07"), np.nan
    assert_read(table.to_csv(index=False), expected)


def test_last_zeros_mixed_currencies_and_twin_names_get_a_warning():
    def warnings(text):
        return [note.partition(":")[0] for note in read(text).notes if note.startswith("Check")]

    assert warnings(grid("AB").to_csv()) == warnings(long_returns(Currency="USD").to_csv(index=False)) == []
    assert warnings(long_returns().to_csv(index=False).replace("CD.L", "cd-l", 1)) == [
        "Check the names 'cd-l', 'CD.L'"
    ]
    assert warnings(RETURNS.set_axis(["A+", "A-"], axis=1).to_csv()) == []
    assert warnings(grid("AB").fillna(0).to_csv()) == ["Check the end of 'return'"]
    assert warnings(long_returns(Currency=["USD", "EUR"] * 19).to_csv(index=False)) == [
        "Check the currencies ('EUR', 'USD')"
    ]


@pytest.mark.parametrize("code", ["B", "C", "-66.0", "-99"])
def test_crsps_codes_are_missing_under_its_headings_and_elsewhere_must_be_listed(code):
    table, expected = long_returns(DLRET=["-0.3", *[""] * 37]).astype({"RET": str}), RETURNS.copy()
    table.loc[4, "RET"], expected.iloc[2, 0] = code, np.nan
    assert_read(table.to_csv(), expected)
    assert any("delisting returns" in note for note in read(table.to_csv()).notes)
    wide = table.pivot(index="month", columns="TICKER", values="RET").to_csv()
    with pytest.raises(DataError, match=r"line 4, asset 'AB', 2022-03.*--missing"):
        read(wide)
    assert_read(wide, expected, missing=[code])


def test_a_loss_that_looks_like_a_code_stops_unless_it_is_accepted():
    table = RETURNS.copy()
    table.iloc[5, 1] = -0.99
    with pytest.raises(DataError, match=r"line 7.*-99 looks like a code.*--accept 'CD.L@2022-06'"):
        read((100 * table).to_csv())
    assert_read((100 * table).to_csv(), table, accept=["CD.L@2022-06"])


@pytest.mark.parametrize("factor", [100, 0.01])
def test_a_change_of_unit_stops_with_its_cell_also_across_a_gap(factor):
    prices = PRICES.copy()
    prices.iloc[8:, 0] *= factor
    with pytest.raises(DataError, match=r"line 10, asset 'AB', 2022-08: the price goes"):
        read(prices.to_csv(), prices=True)
    assert_read(prices.to_csv(), prices.pct_change()[1:], prices=True, accept=["AB@2022-08"])
    prices.iloc[7, 0] = np.nan
    with pytest.raises(DataError, match="the price goes"):
        read(prices.to_csv(), prices=True)


def test_midnights_in_utc_are_not_taken_for_the_day_before():
    days = 100 * (1 + days_frame(4, 2)).cumprod()
    for table, daily in ((FIRSTS, False), (days, True)):
        text = table.tz_localize("Europe/Berlin").tz_convert("UTC").to_csv()
        with pytest.raises(DataError, match="--date-zone"):
            read(text, prices=True, daily=daily)
        assert_read(
            text,
            read(table.to_csv(), prices=True, daily=daily).returns,
            prices=True,
            daily=daily,
            date_zone="Europe/Berlin",
        )


def test_the_present_month_is_left_out(tmp_path):
    FIRSTS.to_csv(tmp_path / "r.csv")
    with time_machine.travel(date(2023, 7, 20)):
        assert read_returns(tmp_path / "r.csv", prices=True).index[-1] == pd.Timestamp("2023-06-30")


def test_a_long_holiday_in_the_past_does_not_hide_a_part_month():
    moved = {PRICES.index[1]: pd.Timestamp("2022-01-23"), PRICES.index[-1]: pd.Timestamp("2023-07-07")}
    assert_read(PRICES.rename(moved).to_csv(), RETURNS[:-1], prices=True)


def test_daily_prices_that_stop_just_short_of_the_last_month_get_a_warning():
    prices = (1 + days_frame(4, 2)).cumprod()
    prices.iloc[-2:, 1] = np.nan
    notes = read(prices.to_csv(), prices=True, daily=True).notes
    assert [note[:22] for note in notes if note.startswith("Check")] == ["Check the end of 'A1':"]

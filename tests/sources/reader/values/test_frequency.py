"""Prices and daily rows become complete months."""

import numpy as np
import pandas as pd
import pytest

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.returns_reader import read_bytes


def read(table, **options):
    text = table if isinstance(table, str) else table.to_csv()
    return read_bytes(text.encode(), "mine.csv", ReadOptions(**options))


def by_month(reading, asset="A"):
    return {f"{month:%Y-%m}": value for month, value in reading.returns[asset].items()}


def one_percent_a_day(first, last, freq="B"):
    return pd.DataFrame({"A": 0.01, "B": -0.01}, index=pd.date_range(first, last, freq=freq))


def test_prices_give_returns_and_a_gap_is_not_bridged():
    text = 'date,A,B\n2024-01,"$1,000.00",10\n2024-02,"$1,100.00",\n2024-03,$990.00,12\n2024-04,$990.00,15\n'
    np.testing.assert_allclose(read(text, prices=True).returns, [[0.1, np.nan], [-0.1, np.nan], [0, 0.25]])


def test_a_mark_that_may_set_off_thousands_needs_the_flag():
    text = "date;A\n2024-01;800\n2024-02;1.000\n2024-03;1.100\n"
    with pytest.raises(DataError, match=r"line 3.*--decimal-mark"):
        read(text, prices=True)
    assert by_month(read(text, prices=True, decimal_mark="comma")) == pytest.approx(
        {"2024-02": 0.25, "2024-03": 0.1}
    )


def test_a_month_to_date_row_is_dropped_and_recorded():
    reading = read("date,A\n2024-01-31,1.5\n2024-02-29,-2\n2024-03-28,3\n2024-04-12,-4\n")
    assert by_month(reading) == {"2024-01": 0.015, "2024-02": -0.02, "2024-03": 0.03}
    assert any("Dropped 2024-04" in note for note in reading.notes)


def test_the_first_of_the_month_labels_that_month():
    reading = read("date,A\n2024-01-01,100\n2024-02-01,110\n2024-03-01,99\n", prices=True)
    assert by_month(reading) == pytest.approx({"2024-02": 0.1, "2024-03": -0.1})
    assert any("own calendar month" in note for note in reading.notes)


def test_prices_of_first_trading_days_are_unclear():
    with pytest.raises(DataError, match="first trading day"):
        read("date,A\n2024-01-02,100\n2024-02-01,110\n2024-03-01,99\n", prices=True)


@pytest.mark.parametrize(
    ("first", "last", "freq", "days"),
    [
        ("2024-01-10", "2024-03-15", "B", {"2024-02": 21}),
        ("2024-01-02", "2024-03-28", "B", {"2024-01": 22, "2024-02": 21, "2024-03": 20}),
        ("2024-06-03", "2024-08-29", "B", {"2024-06": 20, "2024-07": 23}),
        ("2024-06-03", "2024-08-30", "D", {"2024-07": 31}),
    ],
    ids=["cut at both ends", "New Year and Good Friday", "one day short", "trading on weekends"],
)
def test_days_compound_to_complete_months(first, last, freq, days):
    reading = read(one_percent_a_day(first, last, freq), daily=True, units="decimal")
    assert by_month(reading) == pytest.approx({month: 1.01**count - 1 for month, count in days.items()})


def test_an_asset_that_lacks_a_day_lacks_the_month():
    frame = one_percent_a_day("2024-04-01", "2024-05-31")
    frame.loc[:"2024-04-09", "B"] = np.nan
    assert by_month(read(frame, daily=True, units="decimal"), "B") == pytest.approx(
        {"2024-04": np.nan, "2024-05": 0.99**23 - 1}, nan_ok=True
    )


def test_daily_prices_give_month_end_to_month_end_returns():
    prices = 100 * (1 + one_percent_a_day("2024-01-17", "2024-03-12")).cumprod()
    long = prices.rename_axis(index="date", columns="ticker").stack().rename("close")
    for table in (prices, long):
        assert by_month(read(table, daily=True, prices=True)) == pytest.approx({"2024-02": 1.01**21 - 1})


@pytest.mark.parametrize(
    ("freq", "daily", "message"),
    [
        ("B", False, "daily.*--daily"),
        ("W", False, "weekly"),
        ("W", True, "weekly"),
        ("ME", True, "not daily"),
        ("QE", False, "quarterly"),
        ("YE", False, "annual"),
    ],
)
def test_other_frequencies_are_explained(freq, daily, message):
    wide = one_percent_a_day("2020-01-01", "2023-12-31", freq)
    for table in (wide, wide.rename_axis(index="date", columns="asset").stack().rename("return")):
        with pytest.raises(DataError, match=message):
            read(table, daily=daily)


def test_skipped_weeks_are_not_compounded_over():
    frame = one_percent_a_day("2024-04-01", "2024-05-31").drop(pd.bdate_range("2024-04-08", "2024-04-26"))
    with pytest.raises(DataError, match="between 2024-04-05 and 2024-04-29"):
        read(frame, daily=True, units="decimal")


@pytest.mark.parametrize(("n_months", "is_part_month"), [(9, True), (7, False)])
def test_long_and_wide_tables_allow_the_same_share_of_early_rows(n_months, is_part_month):
    """With under an eighth of the rows dated early, a last row in mid-month is a part month."""

    def month_ends_but_one(count):
        dates = pd.date_range("2020-01-31", periods=count, freq="ME")
        return dates.where(np.arange(count) != 3, dates - pd.Timedelta(days=9))

    # The first and the last row of a wide table do not count.
    dates = month_ends_but_one(n_months + 1)
    dates = dates.append(pd.DatetimeIndex([dates[-1] + pd.Timedelta(days=12)]))
    wide = pd.DataFrame({"A": 0.01, "B": -0.02}, dates)
    assert (len(read(wide, units="decimal").returns) == len(wide) - 1) == is_part_month

    # Each asset has one early row, and B's is its last.
    of_a = month_ends_but_one(n_months)
    of_b = pd.date_range("2020-01-31", periods=n_months, freq="ME")
    of_b = of_b.where(of_b != of_b[-1], of_b - pd.Timedelta(days=15))
    rows = [f"{day:%Y-%m-%d},{asset},0.01" for asset, days in (("A", of_a), ("B", of_b)) for day in days]
    long = read("\n".join(["date,asset,return", *rows]), units="decimal").returns
    assert np.isnan(long["B"].iloc[-1]) == is_part_month

"""An exchange's calendar tells a month that ends before a holiday from one that is incomplete."""

import sys

import numpy as np
import pandas as pd
import pytest
import time_machine

from erse_engine.errors import DataError, SettingsError
from erse_engine.sources.reader.values import trading_days
from support.synthetic import days_frame, frame, months_of
from support.vendor_files import read

# Monday 31 May 2021 was Memorial Day.
TO_MAY = days_frame(30, 6, start="2018-12")[:-1]


def warnings(reading):
    return [note for note in reading.notes if note.startswith("Check")]


@pytest.mark.parametrize("prices", [False, True])
def test_a_month_may_end_before_a_holiday(prices):
    text = ((1 + TO_MAY).cumprod() if prices else TO_MAY).to_csv()
    unknown = read(text, daily=True, prices=prices)
    assert unknown.returns.index[-1] == pd.Timestamp("2021-04-30")
    assert "--calendar XNYS" in warnings(unknown)[0]
    known = read(text, daily=True, prices=prices, calendar="XNYS")
    np.testing.assert_allclose(known.returns.loc["2021-05"], months_of(TO_MAY)[-1:], atol=1e-6)
    assert not warnings(known)
    assert read(text, daily=True, prices=prices, calendar="XETR").returns.index[-1].month == 4


def test_a_month_may_begin_after_a_holiday():
    """Monday 2 September 2019 was Labor Day."""
    text = TO_MAY["2019-09-03":].to_csv()
    assert [read(text, daily=True, calendar=name).returns.index[0].month for name in (None, "xnys")] == [
        10,
        9,
    ]


def test_a_monthly_row_is_judged_by_the_calendar_too():
    """Shanghai closed for the New Year after 23 January 2020."""
    returns = frame(13, 2, start="2019-01")
    for day, n_months in (("2020-01-23", 13), ("2020-01-22", 12)):
        text = returns.rename({returns.index[-1]: pd.Timestamp(day)}).to_csv()
        assert (len(read(text).returns), len(read(text, calendar="XSHG").returns)) == (12, n_months)


def test_trading_days_without_a_row_are_named():
    lacking = read(TO_MAY.drop(pd.Timestamp("2020-03-16")).to_csv(), daily=True, calendar="XNYS")
    assert warnings(lacking) == [
        "Check the days: XNYS traded on 1 that have no value, the first on 2020-03-16."
    ]
    with pytest.raises(DataError, match="between 2020-03-06 and 2020-03-30 are skipped, though XNYS traded"):
        read(TO_MAY.drop(pd.bdate_range("2020-03-09", "2020-03-27")).to_csv(), daily=True, calendar="XNYS")


def test_a_history_may_be_older_than_its_calendar():
    days = days_frame(40, 2, start="1995-06")
    assert len(read(days.to_csv(), daily=True, calendar="XTKS").returns) == 40


def test_an_unknown_calendar_and_a_missing_extra_are_explained(monkeypatch):
    with pytest.raises(SettingsError, match=r"Unknown calendar 'XNYZ'\. Did you mean"):
        read(TO_MAY.to_csv(), daily=True, calendar="XNYZ")
    with pytest.raises(SettingsError, match="Unknown calendar 'New York'"):
        read(frame().to_csv(date_format="%Y-%m"), calendar="New York")
    trading_days._exchange.cache_clear()
    monkeypatch.setitem(sys.modules, "exchange_calendars", None)
    with pytest.raises(SettingsError, match=r"erse-engine\[calendars\]"):
        read(TO_MAY.to_csv(), daily=True, calendar="XLON")


def test_a_run_takes_up_the_waiting_month_once_the_calendar_is_named(project):
    """The file was saved on the Friday, and first seen on the Saturday."""
    TO_MAY.to_csv(project.folder / "days.csv")
    table = '[universes.own]\nreturns = "days.csv"\ndaily = true\n'
    newest = "SELECT strftime(max(as_of), '%Y-%m') FROM weights WHERE universe = 'own'"
    for day, more, month in (
        ("05-29", "", "2021-04"),
        ("06-01", "", "2021-04"),
        ("06-02", 'calendar = "XNYS"', "2021-05"),
    ):
        project.configure(table + more)
        with time_machine.travel(pd.Timestamp(f"2021-{day} 12:00").to_pydatetime()):
            project.run("own")
        assert project.value(newest) == month

"""Tables that are given in Python, with dates as text or numbers as objects."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from erse_engine import estimate, risk
from erse_engine.errors import DataError
from support.vendor_files import RETURNS


@pytest.mark.parametrize(
    "style",
    ["%Y-%m-%d", "%Y-%m", "%Y%m", "%b %Y", "%d/%m/%Y", "%m/%d/%Y", "%Y %m", "%Y-%m-%dT16", "%d-%b-%y"],
)
def test_in_python_dates_as_text_must_be_in_order(style):
    table = RETURNS.set_axis(RETURNS.index.strftime(style))
    assert estimate(table).weights.equals(estimate(RETURNS).weights)
    with pytest.raises(DataError, match="oldest first"):
        estimate(table[::-1])


def test_in_python_numbers_may_be_held_as_objects():
    objects = RETURNS.map(lambda value: Decimal(str(value)))
    np.testing.assert_allclose(estimate(objects).weights, estimate(RETURNS).weights)
    objects.iloc[3, 0] = None
    with pytest.warns(UserWarning, match="Gaps"):
        estimate(objects)
    with pytest.raises(DataError, match="not numbers"):
        estimate(RETURNS.assign(day=RETURNS.index.date))


@pytest.mark.parametrize(
    "style",
    ["%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%b-%y", "%Y-%m-%dT09:30+01:00", " %Y-%m-%dT00+09:00"],
)
def test_months_that_are_dated_by_their_first_day_are_matched_with_their_days(style):
    """01.02.2028 and 01.03.2028 are in order as days of January too, and 28 is no year of the last century."""
    days = pd.bdate_range("2026-01-01", "2029-12-31")
    daily = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (len(days), 3)), days)
    monthly = daily.resample("MS").sum()
    as_text = monthly.set_axis(monthly.index.strftime(style))
    expected = estimate(monthly, "erse-daily", daily=daily).weights
    assert estimate(as_text, "erse-daily", daily=daily).weights.equals(expected)


def test_rows_of_one_day_differ_by_their_time():
    hours = pd.date_range("2024-01-02", periods=len(RETURNS), freq="h").strftime("%Y-%m-%d %H:%M:%S")
    assert estimate(RETURNS.set_axis(hours)).weights.equals(estimate(RETURNS).weights)
    with pytest.raises(DataError, match="oldest first"):
        estimate(RETURNS.set_axis(hours[::-1]))


@pytest.mark.parametrize("first", [2020, 45000])
def test_row_numbers_are_not_taken_for_years_or_for_serial_dates(first):
    numbered = RETURNS.set_axis(list(range(first, first - len(RETURNS), -1)))
    assert estimate(numbered).weights.equals(estimate(RETURNS).weights)


@pytest.mark.parametrize("blank", [np.nan, None, "", pd.NaT])
def test_a_row_of_sums_without_a_date_is_refused(blank):
    labels = pd.Index([*RETURNS.index.strftime("%Y-%m-%d"), blank], dtype=object)
    with_sums = pd.DataFrame(np.vstack([RETURNS, RETURNS.sum()]), labels, RETURNS.columns)
    with pytest.raises(DataError, match="oldest first"):
        risk(with_sums, {RETURNS.columns[0]: 1.0})


@pytest.mark.parametrize("style", ["%y-%m-%d", "%b %d"])
def test_labels_that_could_be_several_dates_are_not_held_against_the_order(style):
    table = RETURNS.set_axis(RETURNS.index.strftime(style))
    assert estimate(table).weights.equals(estimate(RETURNS).weights)

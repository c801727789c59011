"""Monthly returns from a fund's values and flows."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from erse_engine.evaluation.time_weighted import NavEntry, monthly_returns


def returns_of(*rows):
    entries = [NavEntry(date.fromisoformat(day), value, flow) for day, value, flow in rows]
    return {f"{month}": value for month, value in monthly_returns(entries).items()}


def months_with_a_return(days):
    entries = [NavEntry(day.date(), 100.0 + row, 0.0) for row, day in enumerate(pd.DatetimeIndex(days))]
    return [f"{month:%Y-%m}" for month in monthly_returns(entries)]


def test_a_fund_that_issues_units_earns_what_one_unit_does():
    random, days = np.random.default_rng(1), pd.bdate_range("2022-12-30", "2023-12-29")
    prices = pd.Series(10 * np.cumprod(1 + random.normal(0, 0.01, len(days))), days)
    issued = random.normal(0, 60, len(days)) * (random.random(len(days)) < 0.2)
    values, flows = prices * (1000 + issued.cumsum()), prices * issued
    found = monthly_returns([NavEntry(day.date(), values[day], flows[day]) for day in days])
    expected = prices.resample("ME").last().pct_change().dropna()
    assert found == pytest.approx({month.date(): value for month, value in expected.items()})


def test_a_flow_without_a_value_counts_by_the_days_that_remain_of_its_span():
    found = returns_of(
        ("2024-03-31", 1000, 0), ("2024-04-10", 1100, 0), ("2024-04-15", None, 400), ("2024-04-30", 1520, -50)
    )
    # The second span gains 70 on 1100 + 400 × 15/20.
    assert found == pytest.approx({"2024-04-30": 1.1 * 1.05 - 1})


def test_a_flow_after_the_closing_value_belongs_to_the_next_month():
    found = returns_of(
        ("2024-07-31", 1000, 1000),
        ("2024-08-30", 1100, 0),
        ("2024-08-31", None, 310),
        ("2024-09-30", 1480, 0),
    )
    # September gains 70 on 1100 + 310 × 30/31.
    assert found == pytest.approx({"2024-08-31": 0.1, "2024-09-30": 0.05})


@pytest.mark.parametrize(
    "april",
    [[("2024-04-01", None, -1500), ("2024-04-30", 10, 0)], [("2024-04-30", 900, 950)]],
    ids=["no capital", "a loss of over everything"],
)
def test_an_impossible_span_costs_only_its_own_month(april):
    found = returns_of(("2024-03-31", 1000, 0), *april, ("2024-05-31", 2 * april[-1][1], 0))
    assert found == {"2024-05-31": 1.0}


@pytest.mark.parametrize(
    ("days", "months"),
    [
        pytest.param([], [], id="empty"),
        pytest.param(["2024-01-31", "2024-03-31", "2024-04-30"], ["2024-04"], id="a skipped month"),
        pytest.param(pd.bdate_range("2024-01-31", "2024-02-28"), [], id="a day short"),
        pytest.param(pd.bdate_range("2021-04-30", "2021-05-28"), [], id="a holiday, so far unknown"),
        pytest.param(
            [*pd.bdate_range("2021-04-30", "2021-05-28"), "2021-06-01"],
            ["2021-05"],
            id="a holiday among days",
        ),
        pytest.param(["2021-04-30", "2021-05-28", "2021-06-30"], ["2021-05", "2021-06"], id="among months"),
        pytest.param(
            [*pd.bdate_range("2024-12-31", "2025-01-27"), "2025-02-05"], ["2025-01"], id="Chinese New Year"
        ),
        pytest.param([*pd.bdate_range("2024-12-31", "2025-01-24"), "2025-02-03"], [], id="a week is missing"),
        pytest.param(["2024-12-31", "2025-01-28", "2025-02-28"], [], id="three days early among months"),
        pytest.param(pd.date_range("2021-04-30", "2021-07-09", freq="W-FRI"), [], id="Fridays"),
        pytest.param(
            pd.date_range("2025-01-03", "2025-04-25", freq="W-FRI"), ["2025-02"], id="lucky Fridays"
        ),
        pytest.param(pd.date_range("2024-07-31", "2024-08-30"), [], id="weekends count, and are to come"),
        pytest.param(pd.date_range("2024-07-31", "2024-08-31"), ["2024-08"], id="weekends count"),
    ],
)
def test_a_month_needs_its_own_closing_value_and_the_one_before(days, months):
    assert months_with_a_return(days) == months

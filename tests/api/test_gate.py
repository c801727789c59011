"""Every Python function takes its inputs through one gate: labels count, and what is no return is refused."""

import re
from collections import namedtuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from erse_engine import (
    ERSE,
    CovarianceEstimator,
    DataError,
    SettingsError,
    backtest,
    estimate,
    optimize,
    risk,
)
from support import dense
from support.synthetic import days_frame, frame, months_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RETURNS, DAYS = frame(30, 4), days_frame(26, 4)
WEIGHTS = pd.Series({"A3": 0.6, "A0": 0.1, "A1": 0.3})
IN_ORDER = np.array([0.1, 0.3, 0, 0.6])
FIT = estimate(RETURNS)
MONTHLY = {
    "risk": lambda returns: risk(returns, IN_ORDER),
    "backtest": lambda returns: backtest(returns, window=24),
}
FUNCTIONS = MONTHLY | {"estimate": estimate, "scikit-learn": lambda returns: ERSE().fit(returns)}


def each(by_name):
    return pytest.mark.parametrize("case", by_name.values(), ids=by_name)


def with_cell(returns, value, row=7):
    changed = returns.copy()
    changed.iloc[row, 1] = value
    return changed


def as_polars(table):
    return pl.from_pandas(table.reset_index())


LABELS = {
    "text": lambda index: index.strftime("%Y-%m-%d"),
    "dates": lambda index: index.date,
    "numbers": lambda index: index.strftime("%Y%m%d").astype(int),
    "a level": lambda index: pd.MultiIndex.from_arrays([["fund"] * len(index), index]),
}


@each(LABELS)
@pytest.mark.parametrize("function", MONTHLY.values(), ids=MONTHLY)
def test_days_are_no_months_however_they_are_labelled(case, function):
    with pytest.raises(DataError, match=r"one row for each month.*Compound days"):
        function(DAYS.set_axis(case(DAYS.index)))
    with pytest.raises(DataError, match=r"one row for each month.*Give every month a row"):
        function(RETURNS.set_axis(case(RETURNS.index)).iloc[np.arange(30) != 9])


def test_a_covariance_of_days_is_fine_until_it_is_taken_for_a_months():
    fit = estimate(DAYS)
    np.testing.assert_allclose(ERSE().fit(DAYS.sample(frac=1)).covariance_, dense.erse(DAYS.to_numpy()))
    assert optimize(fit, long_only=True).sum() == pytest.approx(1)
    with pytest.raises(DataError, match="one row for each month"):
        optimize(fit, benchmark="equal", max_tracking_error=0.02)


def test_an_estimate_names_a_skipped_repeated_or_unfinished_month():
    with pytest.warns(UserWarning, match="skipped: row 2000-04-30 follows row 2000-02-29"):
        estimate(RETURNS.drop(index="2000-03-31"))
    with pytest.raises(DataError, match="repeated: row 2000-03-15 follows row 2000-03-01"):
        estimate(
            RETURNS.set_axis(
                RETURNS.index.where(np.arange(30) != 1, "2000-03-01").where(np.arange(30) != 2, "2000-03-15")
            )
        )
    with pytest.warns(UserWarning, match="2002-06-12 does not end its month"):
        estimate(RETURNS.rename(index={RETURNS.index[-1]: pd.Timestamp("2002-06-12")}))


def test_labels_that_are_no_dates_cannot_vouch_for_months():
    with pytest.warns(UserWarning, match="row 00-01-03 is not read as a date"):
        risk(DAYS.set_axis(DAYS.index.strftime("%y-%m-%d")), WEIGHTS)


AS_TEXT = RETURNS.set_axis(RETURNS.index.strftime("%Y-%m-%d"))
COINS = 100 * np.expm1(8 * RETURNS)
UNUSABLE = {
    "a total": (pd.concat([AS_TEXT, AS_TEXT.sum().to_frame("Total").T]), "'Total' is none"),
    "a mean on top": (pd.concat([AS_TEXT.mean().to_frame("Mean").T, AS_TEXT]), "'Mean' is none"),
    "a code": (with_cell(RETURNS, -99.99), r"'A1', row .*-99.99 looks like a code"),
    "a code in percent": (with_cell(100 * RETURNS, -99.99).astype("float32"), "-99.99 looks like a code"),
    "mostly codes": (RETURNS.assign(A1=-99.99, A2=-99.99), "-99.99 looks like a code"),
    "a divided code": (with_cell(RETURNS, -0.9999), "-0.9999 looks like a code"),
    "a lone -88": (with_cell(100 * RETURNS, -88), "-88 looks like a code"),
    "nines": (with_cell(RETURNS, 9999), "9999 looks like a code"),
    "a loss of 3,500%": (with_cell(RETURNS, -35), "-35 is a loss of over 100%"),
    "the same in percent": (with_cell(100 * RETURNS, -3500), "-3500 is a loss of over 100%"),
    "-999 among coins": (with_cell(COINS, -999), "-999 looks like a code"),
    "-99.99 among coins": (with_cell(COINS, -99.99), "-99.99 looks like a code"),
    "prices": (100 * (1 + RETURNS).cumprod(), "look like prices"),
    "one price": (RETURNS.assign(A2=20 * (1 + RETURNS["A2"]).cumprod()), "'A2' are never negative"),
    "serial dates": (RETURNS.assign(A2=45000 + 30 * np.arange(30)), "'A2' are never negative"),
    "two units": (pd.concat([100 * RETURNS[:24], RETURNS[24:]]), "unit of the returns seems to change"),
}


@each(UNUSABLE)
@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_what_the_commands_refuse_is_refused(case, function):
    returns, cause = case
    with pytest.raises(DataError, match=cause):
        function(returns)


DOUBTFUL = {
    "a crash in log returns": (with_cell(RETURNS, -1.3), "-1.3 is a loss of over 100% if"),
    "calm funds in percent": (with_cell(2 * RETURNS, -1.19), "calm assets in percent"),
    "a cell in percent": (with_cell(RETURNS, 2.34), "'A1', row .*: 2.34 is far larger"),
    "a gain of 4,500%": (with_cell(RETURNS, 45), "45 is far larger"),
    "the same among coins": (with_cell(COINS / 100, 75), "75 is far larger"),
    "-999 in basis points": (with_cell(10_000 * RETURNS, -999), "-999 looks like a code"),
    "a column in decimals": ((100 * RETURNS).assign(A1=RETURNS["A1"]), "different units.*'A1' in decimals"),
    "a column in percent": (RETURNS.assign(A1=200 * RETURNS["A1"]), "different units, with 'A1' in percent"),
    "interest in percent": (RETURNS.assign(A1=0.3 + RETURNS["A1"]), "different units, with 'A1' in percent"),
    "cumulative": ((RETURNS - 0.03).cumsum() / 2, "like cumulative returns"),
    "one cumulative": (RETURNS.assign(A1=(RETURNS["A1"] - 0.03).cumsum()), "'A1' stay near the row before"),
}


@each(DOUBTFUL)
def test_what_real_data_could_look_like_is_used_with_a_warning(case):
    returns, cause = case
    with pytest.warns(UserWarning, match=f"{cause}|nearly constant") as told:
        np.testing.assert_allclose(CovarianceEstimator("sample").fit(returns).covariance_, returns.cov())
    assert re.search(cause, str(told[0].message))
    with pytest.warns(UserWarning, match=cause):
        assert risk(returns, {"A0": 1}).volatility > 0


def test_a_backtest_cannot_compound_a_log_return():
    with pytest.warns(UserWarning, match="loss of over"), pytest.raises(DataError, match=r"'A1'.*np\.expm1"):
        backtest(with_cell(RETURNS, -1.3), window=24)


@pytest.mark.parametrize("returns", [RETURNS, RETURNS.to_numpy()], ids=["table", "array"])
def test_every_result_may_be_changed_in_place(returns):
    model, fit, trial = ERSE().fit(returns), estimate(returns), backtest(returns, window=28)
    results = [model.covariance_, model.precision_, model.location_, fit.weights, fit.covariance]
    results += [
        optimize(fit),
        optimize(fit, FIT.weights.to_numpy(), max_turnover=0),
        optimize(fit.covariance),
    ]
    results += [trial.returns, trial.net_returns, trial.turnover, trial.weights]
    results += [risk(returns, FIT.weights.to_numpy()).contributions]
    for result in results:
        result *= 12
    np.testing.assert_allclose(model.covariance_, 12 * dense.erse(RETURNS.to_numpy()))


NUMBERS = {
    "serial": lambda index: (index - pd.Timestamp("1899-12-30")).days,
    "seconds": lambda index: index.as_unit("s").astype("int64"),
    "milliseconds": lambda index: index.as_unit("ms").astype("int64"),
    "nanoseconds": lambda index: index.as_unit("ns").astype("int64"),
}


@each(NUMBERS)
def test_numbers_that_are_dates_must_step_by_a_month(case):
    days, months = DAYS.set_axis(case(DAYS.index)), RETURNS.set_axis(case(RETURNS.index))
    assert risk(months, WEIGHTS).volatility == risk(RETURNS, WEIGHTS).volatility
    with pytest.warns(UserWarning, match="do not step by a month"):
        risk(months.drop(index=months.index[9]), WEIGHTS)
    for function in MONTHLY.values():
        with pytest.raises(DataError, match="do not step by a month"):
            function(days)
    with pytest.raises(DataError, match="do not step by a month"):
        optimize(estimate(days), benchmark="equal", max_tracking_error=0.02)


def test_years_get_a_warning_and_row_numbers_none():
    for years in (np.arange(1990, 2020), pd.RangeIndex(1990, 2020, name="year")):
        with pytest.warns(UserWarning, match="1990, look like years"):
            risk(RETURNS.set_axis(years), WEIGHTS)
    for rows in (pd.RangeIndex(30), pd.RangeIndex(45_000, 45_030), np.arange(700, 730)):
        assert risk(RETURNS.set_axis(rows), WEIGHTS).volatility == risk(RETURNS, WEIGHTS).volatility


@each(
    {
        "about four weeks": pd.Timestamp("2000-01-03") + pd.to_timedelta(np.cumsum([28, 29, 30] * 10), "D"),
        "rolled": RETURNS.index + pd.offsets.BDay(0),
        "as of": pd.MultiIndex.from_product([[pd.Timestamp("2003-01-01")], RETURNS.index]),
    }
)
def test_a_covariance_needs_no_calendar_months(case):
    np.testing.assert_allclose(estimate(RETURNS.set_axis(case)).covariance, dense.erse(RETURNS.to_numpy()))


def test_a_leveraged_spread_and_a_benchmark_of_zeros_get_a_warning():
    spread = risk(RETURNS, {"A0": 1, "A1": -1}).volatility
    with pytest.warns(UserWarning, match="taken for leverage"):
        assert risk(RETURNS, {"A0": 6, "A1": -6}).volatility == pytest.approx(6 * spread)
    with pytest.warns(UserWarning, match="all 0, so it counts as cash"):
        assert risk(RETURNS, {"A0": 1, "A1": -1}, np.zeros(4)).tracking_error == pytest.approx(spread)


def test_a_namedtuple_goes_by_position_only_if_its_fields_name_no_other_order():
    expected = risk(RETURNS, IN_ORDER).volatility
    assert risk(RETURNS, namedtuple("Weights", "A3 A2 A1 A0")(*IN_ORDER[::-1])).volatility == expected
    with pytest.warns(UserWarning, match="by position.*_1"):
        assert risk(RETURNS, namedtuple("Row", "A0 A.1 A2 A3", rename=True)(*IN_ORDER)).volatility == expected


@pytest.mark.parametrize("name", ["Cash America", "CASH.TO", "Cash (USD)", "USD Cash"])
def test_any_other_name_that_is_taken_for_cash_gets_a_warning(name):
    with pytest.warns(UserWarning, match="counts as cash"):
        half = risk(RETURNS, {**(WEIGHTS / 2), name: 0.5})
    assert half.volatility == pytest.approx(risk(RETURNS, WEIGHTS).volatility / 2)


@each(MONTHLY | {"estimate": estimate})
def test_an_empty_last_row_is_named(case):
    returns = RETURNS.copy()
    returns.iloc[-1] = np.nan
    with pytest.raises(DataError, match=r"last row.*2002-06-30.*is empty"):
        case(returns)


def test_gross_returns_serve_only_a_covariance_without_gaps():
    with pytest.warns(UserWarning, match="gross returns"):
        np.testing.assert_allclose(estimate(1 + RETURNS).covariance, dense.erse(RETURNS.to_numpy()))
    for function in (*MONTHLY.values(), lambda gross: estimate(with_cell(gross, np.nan))):
        with pytest.raises(DataError, match=r"gross returns.*Subtract 1 "):
            function(1 + RETURNS)


@pytest.mark.parametrize("unit", [0.01, 100, 10_000])
def test_any_unit_will_do_also_with_interest_and_a_total_loss(unit):
    returns = with_cell(RETURNS, -1).assign(A2=np.linspace(0.001, 0.03, 30))
    found = estimate(unit * returns, "sample").covariance
    np.testing.assert_allclose(found, unit**2 * returns.cov())


def test_only_the_rows_that_are_read_are_judged():
    fit = estimate(with_cell(RETURNS, -99.99, row=0), window=24)
    np.testing.assert_allclose(fit.covariance, dense.erse(RETURNS[-24:].to_numpy()))
    with pytest.raises(DataError, match="looks like a code"):
        optimize(fit, benchmark="equal", max_tracking_error=0.02)


def test_daily_returns_pass_the_same_gate():
    months = months_of(DAYS)
    expected = estimate(months, "erse-daily", daily=DAYS)
    shuffled = as_polars(DAYS.iloc[:, ::-1].assign(remark="none"))
    assert estimate(as_polars(months), "erse-daily", daily=shuffled).weights.equals(expected.weights)
    model = CovarianceEstimator("erse-daily", daily=shuffled).fit(as_polars(months))
    np.testing.assert_allclose(model.covariance_, expected.covariance)
    with pytest.raises(DataError, match=r"'A1', row 2000-01-12: -99\.99 looks like a code"):
        risk(months, WEIGHTS, daily=with_cell(DAYS, -99.99))


def test_a_masked_value_is_a_gap():
    masked = np.ma.masked_greater(with_cell(RETURNS, 0.9).to_numpy(), 0.8)
    gappy = with_cell(RETURNS, np.nan)
    with pytest.warns(UserWarning, match="Gaps counted as 0"):
        np.testing.assert_allclose(estimate(masked).covariance, dense.erse(gappy.fillna(0).to_numpy()))
    assert risk(masked, IN_ORDER).volatility == pytest.approx(risk(gappy, WEIGHTS).volatility)
    with pytest.raises(ValueError, match="NaN"):
        ERSE().fit(masked)
    with pytest.raises(DataError, match="there is none for A3"):
        risk(RETURNS, np.ma.masked_greater(IN_ORDER, 0.5))
    with pytest.raises(DataError, match="finite numbers"):
        optimize(np.ma.masked_array(FIT.covariance, np.eye(4)))


FOREIGN = {
    "datetime": as_polars(RETURNS),
    "date, last": as_polars(RETURNS).select(pl.exclude("month"), pl.col("month").cast(pl.Date)),
    "text": as_polars(AS_TEXT),
    "number": as_polars(RETURNS.set_axis(RETURNS.index.strftime("%Y%m").astype(int))),
    "pyarrow": as_polars(RETURNS).to_arrow(),
}


@each(FOREIGN)
def test_a_foreign_table_keeps_its_labels_and_its_dates_are_no_asset(case):
    expected = pd.DataFrame(dense.erse(RETURNS.to_numpy()), RETURNS.columns, RETURNS.columns)
    pd.testing.assert_frame_equal(estimate(case).covariance, expected)
    found = risk(case, WEIGHTS)
    pd.testing.assert_series_equal(found.contributions, risk(RETURNS, IN_ORDER).contributions)
    assert "worst month" in found.scenarios.index
    assert list(backtest(case, window=28).weights) == list(RETURNS)
    model = ERSE().fit(case)
    assert list(model.feature_names_in_) == list(RETURNS)
    assert model.score(case) == pytest.approx(ERSE().fit(RETURNS).score(RETURNS))
    with pytest.raises(DataError, match="oldest first"):
        estimate(case[::-1])


BY_ASSET = {
    "polars": pl.DataFrame({"weight": WEIGHTS.to_numpy(), "asset": list(WEIGHTS.index)}),
    "polars, one row": pl.DataFrame([WEIGHTS.to_dict()]),
    "polars, no labels": pl.Series(IN_ORDER),
    "pyarrow": pa.table({"asset": list(WEIGHTS.index), "weight": WEIGHTS.to_numpy()}),
    "pandas": WEIGHTS.to_frame(),
}


@each(BY_ASSET)
def test_weights_holdings_and_benchmarks_go_by_label(case):
    assert risk(RETURNS, case, benchmark=IN_ORDER).tracking_error == 0
    assert risk(RETURNS, IN_ORDER, benchmark=case).tracking_error == 0
    np.testing.assert_allclose(optimize(FIT, case, max_turnover=0), IN_ORDER)
    np.testing.assert_allclose(optimize(FIT, benchmark=case, max_active=0), IN_ORDER)


def test_bounds_groups_and_a_covariance_go_by_label():
    bounds = pl.DataFrame({"asset": ["A3", "A0"], "max": [0.6, 0.1], "min": [0.6, 0.1]})
    groups = {"none": {"assets": pl.Series(["A2"]), "min": 0, "max": 0}}
    np.testing.assert_allclose(optimize(FIT, bounds=bounds, groups=groups), IN_ORDER, atol=1e-12)
    for matrix in (pl.from_pandas(FIT.covariance), as_polars(FIT.covariance[::-1]), FIT.covariance[::-1]):
        pd.testing.assert_series_equal(optimize(matrix), FIT.weights)


def test_an_arrays_assets_have_only_positions():
    array, full = RETURNS.to_numpy(), WEIGHTS.reindex(["A3", "A2", "A1", "A0"], fill_value=0)
    assert risk(array, full.set_axis([3, 2, 1, 0]), benchmark=IN_ORDER).tracking_error == 0
    for call in (
        lambda: risk(array, full),
        lambda: risk(array, IN_ORDER, benchmark=full),
        lambda: optimize(estimate(array), full),
    ):
        with pytest.raises(DataError, match="labels such as 'A3', but an array's assets"):
            call()


@pytest.mark.parametrize("name", ["cash", "CASH"])
def test_cash_has_no_risk(name):
    half = {**(WEIGHTS / 2), name: 0.5}
    assert risk(RETURNS, half).volatility == pytest.approx(risk(RETURNS, WEIGHTS).volatility / 2)
    assert risk(RETURNS, WEIGHTS / 2, benchmark=half).tracking_error == 0
    np.testing.assert_allclose(optimize(FIT, half, max_turnover=0, cash=0.5), IN_ORDER / 2)
    assert risk(RETURNS, {name: 1}).volatility == 0
    assert risk(RETURNS.rename(columns={"A0": name}), {name: 1}).volatility > 0.02


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ({"A0": 50, "A1": -50}, "look like percent"),
        ({"A0": -60, "A1": -40}, "look like percent"),
        ({"A0": 0.5, "cash": 0.1}, r"sum to 60\.00%, not to 100%"),
        ({"A0": np.nan, "A1": 1}, "none for A0"),
        (RETURNS["A0"], "labelled by dates"),
        (pl.DataFrame({"asset": ["A0", "A0"], "weight": [0.5, 0.5]}), "twice: A0"),
        (pl.LazyFrame({"A0": [1.0]}), "collect"),
    ],
)
def test_unusable_weights_and_holdings_are_named(weights, cause):
    for function, data in ((risk, RETURNS), (optimize, FIT)):
        with pytest.raises(DataError, match=cause):
            function(data, weights)


@pytest.mark.parametrize(
    ("benchmark", "cause"),
    [
        (WEIGHTS / 2, r"sum to 0\.5, not to 1"),
        (3 * IN_ORDER, "sum to 3, not to 1"),
        (RETURNS["A0"], "like a series of returns"),
        (RETURNS["A0"].to_numpy(), "To use an index's returns"),
        (pd.Series([0.5, 0.5, 0.5], ["A0", "A1", "A1"]), "twice: A1"),
    ],
)
def test_an_unusable_benchmark_is_named(benchmark, cause):
    with pytest.raises(DataError, match=cause):
        risk(RETURNS, WEIGHTS, benchmark)
    for function, data in ((optimize, FIT), (backtest, RETURNS)):
        with pytest.raises(SettingsError, match=cause):
            function(data, benchmark=benchmark)


def test_epoch_times_that_run_newest_first_get_a_warning():
    returns = frame(40)
    returns.index = returns.index.as_unit("s").astype("int64")
    with pytest.warns(UserWarning, match=r"labels fall from .* use sort_index"):
        estimate(returns[::-1], window=24)

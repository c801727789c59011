"""Layouts of returns from vendors and statistics programs."""

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date

from erse_engine import read_returns
from erse_engine.errors import DataError
from support.vendor_files import RETURNS, assert_read, body, grid, long_returns, read, saved


def test_headings_that_differ_only_in_brackets_need_a_choice():
    text = long_returns(**{"Return (YTD)": 0.1}).rename(columns={"RET": "Return (1M)"}).to_csv(index=False)
    with pytest.raises(DataError, match=r"Return \(YTD\).*--value-column"):
        read(text)
    assert_read(text, value_column="Return (1M)")
    with pytest.raises(DataError, match="the heading says percent"):
        read(long_returns().rename(columns={"RET": "Return (%)"}).to_csv(index=False))


WITH_PARTS = RETURNS.assign(Year=RETURNS.index.year, Month=RETURNS.index.month)
RETURN_FORMS = {
    "year and month": WITH_PARTS.to_csv(index=False),
    "year and month beside the date": WITH_PARTS.to_csv(),
    "a year once, and names of months": saved(
        RETURNS.set_axis([RETURNS.index.year, RETURNS.index.month_name()]).rename_axis(["Year", "Month"])
    ),
    "year and month, long": WITH_PARTS.melt(["Year", "Month"], var_name="fund", value_name="return").to_csv(
        index=False
    ),
    "a grid for each fund": "".join(f"{name}\n{grid(name, YTD=0.1).to_csv()}\n" for name in RETURNS),
    "one grid of funds": pd.concat({name: grid(name) for name in RETURNS}, names=["Fund"]).to_csv(),
    "a grid with each year written once": saved(
        pd.concat({name: grid(name) for name in RETURNS}, names=["Fund"]).swaplevel().sort_index()
    ),
    "write.table": '"AB" "CD.L"\n' + "".join(f'"{day:%F}" {a} {b}\n' for day, a, b in RETURNS.itertuples()),
    "write.table with row numbers": '"date" "AB" "CD.L"\n'
    + "".join(f'"{n}" {day:%F} {a} {b}\n' for n, (day, a, b) in enumerate(RETURNS.itertuples(), 1)),
    "R's names for dates": RETURNS.set_axis(RETURNS.index.strftime("X%Y.%m.%d")).to_csv(),
    "write.zoo by month": '"Index" "AB" "CD.L"\n'
    + "".join(f"{day:%b %Y} {a} {b}\n" for day, a, b in RETURNS.itertuples()),
    "printed by R": "            AB     CD.L\n"
    + "".join(f"{d:%b %Y} {a:9f} {b:9f}\n" for d, a, b in RETURNS.itertuples()),
    "Compustat": long_returns(iid="01")
    .rename(columns={"month": "datadate", "TICKER": "tic", "RET": "trt1m"})
    .eval("trt1m = 100 * trt1m")
    .to_csv(index=False),
    "groups above one name": ",AB,CD.L\nmonth,Net,Net\n" + body(RETURNS),
}


@pytest.mark.parametrize("form", RETURN_FORMS)
def test_a_layout_of_returns_is_read(form):
    assert_read(RETURN_FORMS[form])


@pytest.mark.parametrize("text", [grid("AB").T.to_csv(), grid("AB").rename_axis(None).to_string(na_rep="")])
def test_a_grid_may_have_its_years_across_or_be_printed(text):
    assert_read(text, RETURNS[["AB"]].set_axis(["return"], axis=1))


@pytest.mark.parametrize(
    "language", ["de", "fr", "es", "it", "pt", "nl", "da", "sv", "nb", "pl", "cs", "ru", "fi", "tr"]
)
@pytest.mark.parametrize("style", ["LLL yyyy", "d MMMM yyyy"])
def test_months_may_be_named_in_european_languages(language, style):
    assert_read(RETURNS.set_axis([format_date(day, style, language) for day in RETURNS.index]).to_csv())


def test_columns_and_assets_can_be_named():
    table = long_returns(booked="2024-01-05", gross=0.5, share="A").rename(
        columns={"TICKER": "Papier", "RET": "netto", "month": "Stichtag"}
    )
    text = pd.concat([table, table.assign(share="B", netto="?")])[
        ["booked", "share", "Papier", "gross", "netto", "Stichtag"]
    ].to_csv(index=False)
    options = {"date_column": "stichtag"}
    for flag, value in (("asset-column", "Papier,share"), ("value-column", "5"), ("missing", None)):
        with pytest.raises(DataError, match=f"--{flag}"):
            read(text, **options)
        options |= {flag.replace("-", "_"): value} if value else {}
    expected = RETURNS.add_suffix(" A")
    assert_read(text, expected, drop=["AB B", "CD.L B"], **options)
    assert_read(text, expected[["CD.L A"]], keep=["CD.L A"], **options)
    with pytest.raises(DataError, match="--keep names 'XY'"):
        read(text, keep=["XY"], **options)


def test_grids_in_a_folder_are_named_by_their_files(tmp_path):
    for name in RETURNS:
        grid(name).to_csv(tmp_path / f"{name}.csv")
    np.testing.assert_allclose(read_returns(tmp_path)[list(RETURNS)], RETURNS)

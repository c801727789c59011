"""The reference data's made-up files in vendors' layouts, each with the outcome that it must have."""

import re

import numpy as np
import pandas as pd
import pytest

from erse_engine import read_returns
from erse_engine.errors import DataError
from erse_engine.sources.reader.holdings.holdings_reader import read_holdings

# What the refusal must say. All other files are read.
STOPS = {
    "monthly_bars_in_utc.csv": "--date-zone Europe/Berlin",
    "percent_minus_99.csv": "--missing",
    "prices_pence_to_pounds.csv": "--accept",
    "holdings_shares_held.csv": "not money",
    "formulas_never_calculated.xlsx": "never calculated",
    "dates_year_first_two_digits.csv": "--date-order year-first",
    "dates_across_after_two_name_columns.csv": "the dates run across",
    "penny_prices_without_flag.csv": "If these are prices, pass --prices",
    "holdings_two_currency_columns.csv": r"\(HKD\).*\(USD\)",
    "holdings_same_ticker_two_companies.csv": "a name that no other asset has.$",
    "holdings_error_cell.csv": "is not a number. Correct it.$",
}


def read(path, given):
    options = {key: value or True for key, _, value in (option.partition("=") for option in given.split())}
    if path.name.startswith("holdings"):
        return read_holdings(path, kind=options.get("holdings_as"))
    # The case of a sheet holds prices, though its options do not say so.
    return read_returns(path, **options | ({"prices": True} if "sheet" in options else {}))


def assert_holdings(held, outcome):
    if "Dogwood" in outcome:
        assert (held.kind, held.positions["Dogwood"]) == ("amounts", 40)
        return
    shares = 100 * held.positions / held.positions.sum()
    assert list(shares[:3]) == pytest.approx(list(map(float, re.findall(r"[\d.]+", outcome))))
    assert [held.is_cash(name, ()) for name in shares.index[3:]] == [True] * outcome.endswith("and cash")


@pytest.mark.parametrize("folder", ["cases", "cases-0.2"])
def test_each_case_has_its_outcome(shared, folder):
    for file, given, outcome in pd.read_csv(shared / folder / "cases.tsv", sep="\t").fillna("").to_numpy():
        path = shared / folder / file
        if file in STOPS:
            assert "stop" in outcome
            with pytest.raises(DataError, match=STOPS[file]):
                read(path, given)
        elif file.startswith("holdings"):
            assert_holdings(read(path, given), outcome)
        else:
            found, expected = read(path, given), pd.read_csv(path.with_suffix(".expected.csv"), index_col=0)
            assert list(found.index.strftime("%Y-%m")) == list(expected.index), file
            assert list(found) == list(expected) or file == "year_by_month_grid.csv"
            np.testing.assert_allclose(found, expected, atol=1e-9, err_msg=file)

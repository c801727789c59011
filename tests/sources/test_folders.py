"""A universe whose returns are a folder of files."""

import numpy as np
import pandas as pd
import pytest

from erse_engine import read_returns
from erse_engine.errors import DataError
from support.queries import configure, stored_returns
from support.synthetic import days_frame, frame

RETURNS = frame(30)


def write_tickers(folder, prices):
    folder.mkdir(exist_ok=True)
    for ticker, closes in prices.items():
        bars = {"Open": closes * 0.99, "Close": closes * 1.1, "Adj Close": closes, "Volume": 1000}
        pd.DataFrame(bars).dropna().to_csv(folder / f"{ticker}.csv", index_label="Date")


@pytest.mark.long
@pytest.mark.parametrize("path", ["prices", "prices/*.csv"])
def test_a_folder_has_vintages_and_revisions_as_a_file_has(project, path):
    prices = 100 * (1 + RETURNS).cumprod()
    write_tickers(project.folder / "prices", prices[:-1])
    (project.folder / "prices" / ".DS_Store").write_text("x")
    configure(project, f'returns = "{path}"\nprices = true')
    project.run()
    project.run()
    prices.iloc[-3:, 2] *= 1.05
    write_tickers(project.folder / "prices", prices)
    (project.folder / "prices" / "A5.csv").rename(project.folder / "prices" / "B.csv")
    project.run()
    np.testing.assert_allclose(stored_returns(project), prices.pct_change()[1:])
    assert project.rows("SELECT asset, strftime(month, '%Y-%m') FROM revisions WHERE abs(change) > 1e-9") == [
        ("A2", "2002-04")
    ]
    assert project.rows("SELECT change, asset, new_name FROM column_changes") == [("renamed", "A5", "B")]
    assert project.value("SELECT count(*) FROM vintages") == 2
    project.command("verify", "--month", "2002-05")


def test_files_of_days_may_differ_in_their_holidays_and_spans(tmp_path):
    prices = 100 * (1 + days_frame(6, 3)).cumprod()
    prices.iloc[5::17, 0] = prices.iloc[:30, 1] = prices.iloc[-50:, 2] = np.nan
    write_tickers(tmp_path / "each", prices)
    prices.to_csv(tmp_path / "all.csv")
    each, together = (read_returns(tmp_path / name, daily=True, prices=True) for name in ("each", "all.csv"))
    pd.testing.assert_frame_equal(each, together)
    assert each.attrs["part_months"] == together.attrs["part_months"]


def test_a_file_that_was_saved_in_mid_month_does_not_give_that_month(tmp_path):
    prices = 100 * (1 + RETURNS).cumprod()
    write_tickers(tmp_path / "each", prices)
    write_tickers(
        tmp_path / "each", prices[["A1"]].rename(index={prices.index[-1]: pd.Timestamp("2002-06-12")})
    )
    assert read_returns(tmp_path / "each", prices=True).iloc[-1].isna().tolist() == [
        False,
        True,
        *[False] * 4,
    ]


def test_a_fault_in_a_folder_names_its_file_which_can_be_dropped(tmp_path):
    folder = tmp_path / "each"
    with pytest.raises(DataError, match="no file of returns"):
        read_returns(folder / "*.csv")
    prices = 100 * (1 + RETURNS).cumprod()
    prices.iloc[20:, 3] /= 100
    write_tickers(folder, prices)
    (folder / "notes.txt").write_text("Downloaded by hand.")
    with pytest.raises(DataError, match=r"notes\.txt: no row has a date"):
        read_returns(folder, prices=True)
    with pytest.raises(DataError, match=r"A3\.csv, line 22.*--accept 'A3@2001-09'"):
        read_returns(folder, prices=True, drop=["notes"])
    assert list(read_returns(folder, prices=True, keep=["A1", "A2"])) == ["A1", "A2"]


def test_files_for_several_years_are_joined_unless_they_disagree(tmp_path):
    RETURNS[:15].to_csv(tmp_path / "r1.csv")
    RETURNS[12:].to_csv(tmp_path / "r2.csv")
    np.testing.assert_array_equal(read_returns(tmp_path / "r?.csv"), RETURNS)
    (RETURNS[12:] + 0.01).to_csv(tmp_path / "r2.csv")
    with pytest.raises(DataError, match=r"r2\.csv and r1\.csv disagree on 'A0' in 2001-01"):
        read_returns(tmp_path / "r?.csv")

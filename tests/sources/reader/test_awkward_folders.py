"""Folders and files that would hold up a run, and files of a folder that lack some months."""

import os
import threading

import numpy as np
import pandas as pd
import pytest

from erse_engine import optimize, read_returns
from erse_engine.errors import DataError, SettingsError
from erse_engine.sources import size_limits
from erse_engine.sources.reader.formats import opening
from erse_engine.sources.reader.holdings.groups_reader import read_dated_groups
from support.synthetic import days_frame, frame


@pytest.mark.parametrize("daily", [False, True])
def test_a_file_may_skip_months_that_the_folder_has(tmp_path, daily):
    prices = (1 + (days_frame if daily else frame)(12, 3)).cumprod()
    prices.loc["2000-05":"2000-06", "A1"] = np.nan
    for name, closes in prices.items():
        closes.dropna().to_csv(tmp_path / f"{name}.csv")
    found = read_returns(tmp_path, prices=True, daily=daily)
    np.testing.assert_allclose(found, prices.resample("ME").last().pct_change(fill_method=None)[1:])
    (warning,) = (note for note in found.attrs["notes"] if note.startswith("Check"))
    assert "month 2000-05 is skipped" in warning
    assert "A1.csv" in warning
    with pytest.raises(DataError, match=r"A1\.csv, line \d+: month 2000-05 is skipped"):
        read_returns(tmp_path, prices=True, daily=daily, keep=["A1"])


@pytest.mark.long
def test_the_members_of_an_index_read_the_same_from_a_file_each(shared, tmp_path):
    path = shared / "data" / "panels" / "us_index_members_daily_prices.zip"
    for name, closes in pd.read_csv(path, index_col=0).items():
        closes.dropna().to_csv(tmp_path / f"{name}.csv")
    each, together = (read_returns(where, prices=True, daily=True) for where in (tmp_path, path))
    pd.testing.assert_frame_equal(each[list(together)], together)


def test_a_pipe_in_a_folder_is_refused(tmp_path):
    frame().to_csv(tmp_path / "returns.csv")
    os.mkfifo(tmp_path / "late.csv")
    with pytest.raises(DataError, match=r"late\.csv: this is a pipe"):
        read_returns(tmp_path)


def test_a_named_pipe_is_read_only_if_something_writes_to_it(tmp_path, monkeypatch):
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    writer = threading.Thread(target=pipe.write_text, args=[frame().to_csv()])
    writer.start()
    np.testing.assert_array_equal(read_returns(pipe), frame())
    writer.join()
    monkeypatch.setattr(opening, "_SECONDS_FOR_A_WRITER", 0)
    with pytest.raises(DataError, match="nothing was written to it"):
        read_returns(pipe)


def test_too_many_files_are_refused_before_one_is_parsed(tmp_path, monkeypatch):
    for name in "ABC":
        (tmp_path / f"{name}.csv").write_text("This is no table.")
    monkeypatch.setattr(size_limits, "MAX_ASSETS", 2)
    with pytest.raises(DataError, match="it has 3 files, and the limit is 2 assets"):
        read_returns(tmp_path)


def test_too_many_groups_are_refused(tmp_path):
    (tmp_path / "groups.csv").write_text(
        "asset,group,max\n" + "".join(f"A,G{n},0.5\n" for n in range(25_001))
    )
    with pytest.raises(DataError, match="it has 25,001 groups, and the limit is 25,000"):
        read_dated_groups(tmp_path / "groups.csv")
    with pytest.raises(SettingsError, match="there are 25,001 groups"):
        optimize(np.eye(2), groups={f"G{n}": {"assets": ["0"], "max": 0.5} for n in range(25_001)})


@pytest.mark.parametrize("other", ["High", "Change", "Total Return"])
def test_a_new_listings_few_rows_are_one_asset_too(tmp_path, other):
    prices = (1 + frame(20, 2)).cumprod()
    prices.iloc[:-2, 1] = np.nan
    for name, closes in prices.items():
        fields = {"High": {"High": closes * 1.01, "Low": closes * 0.99}, "Change": {"Change": closes.diff()}}
        pd.DataFrame({"Close": closes} | fields.get(other, {other: 2 * closes})).dropna(how="all").to_csv(
            tmp_path / f"{name}.csv"
        )
    found = read_returns(tmp_path, prices=True)
    assert list(found) == ["A0", "A1"]
    np.testing.assert_allclose(found, prices.pct_change(fill_method=None)[1:])

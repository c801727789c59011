"""The layouts of the Ken French library, and every reference file."""

import csv
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.returns_reader import read_bytes, read_file, read_returns

PREAMBLE = (
    "This file was created using the 202409 CRSP database.\nIt has value- and equal-weighted returns.\n"
)


def block(title, value, labels=range(202401, 202410)):
    return f"\n  {title}\n,Lo   ,Hi\n" + "".join(f"{label},  {value:.2f}, {-value:.2f}\n" for label in labels)


FILE = (
    PREAMBLE
    + block("Value-Weighted Average of Prior Returns", 9)
    + block("Average Value Weighted Returns -- Monthly", 1.25)
    + block("Equal Weight Returns -- Monthly", 2.5)
    + block("Average Value Weighted Returns -- Annual", 12, [2023, 2024])
    + block("Average Firm Size", 77.75)
)


def read(text, **options):
    return read_bytes(text.encode(), "library.csv", ReadOptions(units="percent", **options))


@pytest.mark.parametrize(("weighting", "value"), [("value", 0.0125), ("equal", 0.025)])
def test_the_block_of_the_wanted_weighting_is_read(weighting, value):
    reading = read(FILE, weighting=weighting)
    assert reading.returns.to_dict("list") == {"Lo": [value] * 9, "Hi": [-value] * 9}
    assert reading.release == "202409"


def test_an_untitled_block_is_value_weighted_only():
    text = block("", 1.25) + block("Annual Factors: January-December", 12, [2023, 2024])
    assert read(text).returns["Lo"].tolist() == [0.0125] * 9
    with pytest.raises(DataError, match="no block is titled as equal-weighted"):
        read(text, weighting="equal")


def test_a_block_of_other_figures_is_not_taken_as_returns():
    with pytest.raises(DataError, match="--block"):
        read(block("Number of Firms in Portfolios", 3))


@pytest.mark.parametrize("text", [FILE, block("", 77.75)], ids=["in a later block", "in the only block"])
def test_a_cut_anywhere_in_a_row_is_an_error(text):
    for lost in range(2, len(text.splitlines()[-1]) + 1):
        with pytest.raises(DataError, match="cut off"):
            read(text[:-lost])


def first_block(path):
    """The first run of monthly rows in percent, by the plainest means."""
    data = path.read_bytes()
    if path.suffix == ".zip":
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            data = archive.read(archive.namelist()[0])
    text = data.decode("latin-1")
    text = text.replace(",", ".").replace(";", " ") if "semicolon" in path.name else text.replace(",", " ")
    rows = []
    for cells in map(str.split, text.splitlines()):
        if cells and cells[0].isdigit():
            rows.append([float(cell) for cell in cells])
        elif rows:
            break
    table = np.array(rows)
    return table[:, 0], np.where(np.isin(table[:, 1:], [-99.99, -999]), np.nan, table[:, 1:])


def test_every_monthly_library_file_is_read_without_flags(shared):
    with (shared / "data/SOURCES.tsv").open() as file:
        releases = {row[0]: row[-4] or None for row in csv.reader(file, delimiter="\t")}
    folders, others = ("library", "vintages", "layouts", "resaved"), ("daily", "annual", "mixed", "xlsx")
    found = [path for folder in folders for path in (shared / "data" / folder).iterdir()]
    paths = [path for path in found if not any(word in path.name for word in others)]
    assert {path.parent.name for path in paths} == set(folders)
    for path in paths:
        reading = read_file(path, ReadOptions())
        months, percent = first_block(path)
        assert list(reading.returns.index.strftime("%Y%m").astype(int)) == list(months), path
        np.testing.assert_allclose(reading.returns * 100, percent, rtol=1e-14, err_msg=str(path))
        assert reading.release == releases[f"{path.parent.name}/{path.name}"]


def test_the_panels_are_read_in_their_own_units(shared):
    for name, scale in (("edhec-hedgefundindices.csv", 100), ("multi_asset_etf_monthly.csv", 1)):
        path = shared / "data/panels" / name
        np.testing.assert_allclose(read_returns(path) * scale, pd.read_csv(path, index_col=0), atol=1e-14)


def test_the_workbook_agrees_with_a_later_release(shared):
    workbook = read_returns(shared / "data/resaved/49_Industry_Portfolios.xlsx")
    later = read_returns(shared / "data/library/49_Industry_Portfolios_CSV.zip").loc[:"2021-07"]
    assert workbook.index.equals(later.index)
    assert list(workbook) == list(later)
    assert (workbook - later).abs().mean().mean() < 0.002


def test_the_daily_factors_compound_to_the_monthly_ones(shared):
    daily = read_returns(shared / "data/layouts/F-F_Research_Data_Factors_daily.CSV", daily=True)
    monthly = read_returns(shared / "data/library/F-F_Research_Data_Factors_CSV.zip").loc[:"2021-02"]
    assert daily.index.equals(monthly.index)
    assert (daily - monthly)[["Mkt-RF", "RF"]].abs().mean().max() < 0.0005


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("resaved/25_5x5_annual_only.csv", "Annual returns"),
        ("resaved/10_Industry_mixed_percent_and_decimal.csv", "'Mkt-RF' in decimals"),
        ("layouts/F-F_Research_Data_Factors_daily.CSV", "--daily"),
    ],
)
def test_the_other_reference_files_are_explained(shared, name, message):
    with pytest.raises(DataError, match=message):
        read_returns(shared / "data" / name)

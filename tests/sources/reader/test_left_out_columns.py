"""Each column of numbers that the reader leaves out is named in a warning."""

import logging

import numpy as np
import pandas as pd
import pytest

from erse_engine import read_returns
from support.synthetic import frame
from support.vendor_files import PRICES, RETURNS, grid, long_returns, read

CLOSE = PRICES["AB"]
FIELDS = {"Open": PRICES * 0.99, "Close": PRICES, "Volume": PRICES * 0 + 5000}
DOWNLOAD = pd.concat(FIELDS, axis=1)
MANY = {f"Mean {days}": CLOSE + days for days in range(5)} | dict.fromkeys(
    ("Open", "High", "Low", "Bid"), CLOSE
)

LEFT_OUT = {
    "one asset's fields": (pd.DataFrame({"Close": CLOSE, **MANY}).to_csv(), True, list(MANY)),
    "fields after tickers": (
        DOWNLOAD.set_axis([f"{asset} {field}" for field, asset in DOWNLOAD], axis=1).to_csv(),
        True,
        ["AB Open", "CD.L Open", "AB Volume", "CD.L Volume"],
    ),
    "a row of fields": (DOWNLOAD.to_csv(), True, ["Open", "Volume"]),
    "a lone volume": (PRICES.assign(Volume=7000).to_csv(), True, ["Volume"]),
    "a long table": (long_returns(PRC=12.5, NAME="x", VOL=7).to_csv(index=False), False, ["PRC", "VOL"]),
    "row numbers and years": (
        RETURNS.assign(Year=RETURNS.index.year).reset_index().to_csv(),
        False,
        ["column 1", "Year"],
    ),
    "a grid's totals": (grid("AB", YTD=0.1).to_csv(), False, ["YTD"]),
}


def left_out(notes):
    return [note for note in notes if note.startswith("Check these columns of numbers")]


@pytest.mark.parametrize("layout", LEFT_OUT)
def test_a_warning_names_them(layout):
    text, prices, names = LEFT_OUT[layout]
    (warning,) = left_out(read(text, prices=prices).notes)
    assert f"left out: {', '.join(map(repr, names))}." in warning


def test_it_is_logged_as_a_warning_until_the_user_names_the_column(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("erse_engine"), "propagate", True)
    DOWNLOAD.to_csv(tmp_path / "prices.csv")
    for options, level in (({}, "WARNING"), ({"value_column": "Close"}, "INFO")):
        with caplog.at_level(logging.INFO, "erse_engine"):
            read_returns(tmp_path / "prices.csv", prices=True, **options)
        assert {record.levelname for record in caplog.records if "'Volume'" in record.message} == {level}
        caplog.clear()


@pytest.mark.long
def test_commands_warn_of_other_columns_in_holdings_and_of_a_weight_rounded_to_0(project):
    project.release(frame(30))
    (project.folder / "held.csv").write_text("asset,shares,value,weight\nA0,5,99996,1\nA1,1,4,0\n")
    project.configure('[mandates.core]\nuniverse = "u"\nholdings = "held.csv"\n')
    project.run()
    for command in (["risk"], ["rebalance"], ["trades", "--holdings", "held.csv"]):
        warnings = [line for line in project.command(*command)[1].splitlines() if line.startswith("Warning")]
        assert any("left out: 'shares', 'value'." in line for line in warnings)
        assert any("'A1': with a weight of 0" in line for line in warnings)


def test_a_volume_under_an_unknown_heading_is_no_silent_asset():
    volumes = np.random.default_rng(0).integers(200_000, 900_000, len(PRICES))
    notes = read(PRICES.round().assign(Vaihto=volumes).to_csv(), prices=True).notes
    assert [note[:42] for note in notes if note.startswith("Check")] == [
        "Check 'Vaihto': the values jump about like"
    ]

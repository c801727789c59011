"""A refusal's advice works: its flag exists where the file was named, and leads to the right result or a clear stop."""

import ast
import io
import re
import sys
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer.main

from erse_engine import read_returns
from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources import size_limits
from erse_engine.sources.reader.advice import IN_A_MANDATE, NO_OPTIONS
from erse_engine.sources.reader.holdings.groups_reader import read_dated_groups
from erse_engine.sources.reader.holdings.holdings_reader import read_holdings
from erse_engine.sources.reader.returns_reader import read_file
from erse_flows.cli import app
from support.synthetic import days_frame, frame, months_of
from support.vendor_files import FIRSTS, PRICES, RETURNS, body, long_returns, saved

COMMANDS = typer.main.get_command(app).commands
HELD = {"AB": 6000, "CD": 4000}


@dataclass
class Refusal:
    """The file is refused under the `given` options. Under the `advised` ones too, it gives the `outcome`.

    That is a table, or the words of another refusal. A dictionary as `content` is a folder.
    """

    content: object
    advised: dict
    outcome: object = field(default_factory=lambda: RETURNS)
    given: dict = field(default_factory=dict)
    most_assets: int = size_limits.MAX_ASSETS


def dated(table, style):
    return table.set_axis(table.index.strftime(style)).to_csv()


def with_cell(table, value):
    changed = table.astype(object)
    changed.iloc[5, 0] = value
    return changed


def long(**renamed):
    return long_returns().rename(columns=renamed)


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name)
    return buffer.getvalue()


def returns_of(prices):
    return prices.pct_change(fill_method=None)[1:]


AS_PRICES = {"prices": True}
PLAIN, WITH_GAP, ONLY_AB = RETURNS.to_csv(), with_cell(RETURNS, np.nan).astype(float), RETURNS[["AB"]]
SPRING = RETURNS[1:4].set_axis(RETURNS.index[1:4] - pd.offsets.MonthBegin())
DAYS = days_frame(3, 2, start="2001-08")
CLOSE = PRICES["AB"]
OPEN = CLOSE.shift().fillna(CLOSE)
BARS = pd.DataFrame(
    {"a": OPEN, "b": np.maximum(OPEN, CLOSE) + 1, "c": np.minimum(OPEN, CLOSE) - 1, "AB": CLOSE}
)
PENNIES = ((1 + frame(20, 3, seed=1) * [1, -1, 2]).cumprod() / 500).round(7)
INTEREST = pd.DataFrame({"Bills": np.linspace(0.01, 0.03, 19).round(4)}, RETURNS.index)
JUMPED = PRICES.assign(AB=CLOSE.where(CLOSE.index < "2022-09", CLOSE * 100))
WHOLE = (PRICES * 100).round()
ATHENS = days_frame(4, 2, start="2015-05").drop(pd.bdate_range("2015-06-29", "2015-07-20"))

RETURNS_REFUSED = {
    "day or month first": Refusal(dated(SPRING, "%d/%m/%Y"), {"date_order": "day-first"}, RETURNS[1:4]),
    "year first": Refusal(dated(RETURNS, "%y/%m/%d"), {"date_order": "year-first"}),
    "the wrong order": Refusal(
        dated(RETURNS, "%d/%m/%Y"), {"date_order": "day-first"}, given={"date_order": "month-first"}
    ),
    "midnights": Refusal(
        FIRSTS.tz_localize("Asia/Tokyo").tz_convert("UTC").to_csv(),
        {"date_zone": "Asia/Tokyo"},
        given=AS_PRICES,
    ),
    "no time of day": Refusal(dated(RETURNS, "%F 99:00"), {"date_zone": None}, given={"date_zone": "UTC"}),
    "years": Refusal(
        RETURNS.reset_index(names="when").set_axis(pd.Index(range(2001, 2020), name="date")).to_csv(),
        {"date_column": "when"},
        "'date'",
    ),
    "no such dates": Refusal(PLAIN, {"date_column": "month"}, given={"date_column": "when"}),
    "no dates": Refusal("name,A\nx,0.1\n", {"date_column": "name"}, "no column of dates"),
    "a damaged date": Refusal(
        PLAIN.replace("2022-03-31", "March"), {"date_column": "month"}, "'March' is not a date"
    ),
    "more dates": Refusal(
        RETURNS.assign(Booked=RETURNS.index.strftime("%Y%m%d")).to_csv(), {"drop": ["Booked"]}
    ),
    "days": Refusal(DAYS.to_csv(), {"daily": True}, months_of(DAYS)),
    "months": Refusal(PLAIN, {"daily": False}, given={"daily": True}),
    "a closure": Refusal(ATHENS.to_csv(), {"calendar": "ASEX"}, months_of(ATHENS), {"daily": True}),
    "beyond the calendar": Refusal(
        days_frame(2, 2, start="2090-05").to_csv(),
        {"calendar": None},
        months_of(days_frame(2, 2, start="2090-05")),
        {"daily": True, "calendar": "XSHG"},
    ),
    "a code page": Refusal(
        PLAIN.replace("AB", "Газ").encode("cp1251"),
        {"encoding": "cp1251"},
        RETURNS.rename(columns={"AB": "Газ"}),
    ),
    "no such code page": Refusal(PLAIN, {"encoding": "cp1252"}, given={"encoding": "western"}),
    "another code page": Refusal(
        PLAIN.replace("month", "mês").encode("cp1252"), {"encoding": "cp1252"}, given={"encoding": "utf-8"}
    ),
    "sheets": Refusal(workbook(one=2 * RETURNS, two=RETURNS), {"sheet": "two"}),
    "no such sheet": Refusal(saved(RETURNS), {"sheet": "Sheet1"}, given={"sheet": "Funds"}),
    "no workbook": Refusal(PLAIN, {"sheet": None}, given={"sheet": "Funds"}),
    "blocks": Refusal(f"Gross\n{(2 * RETURNS).to_csv()}\nNet\n{PLAIN}", {"block": 2}),
    "no such block": Refusal(PLAIN, {"block": 1}, given={"block": 2}),
    "another weighting": Refusal(f"Equal Weighted Returns\n{PLAIN}", {"block": 1}),
    "text": Refusal(with_cell(RETURNS, "closed").to_csv(), {"missing": ["closed"]}, WITH_GAP),
    "money": Refusal(PRICES.map("${}".format).to_csv(), AS_PRICES),
    "the wrong mark": Refusal(
        RETURNS.to_csv(sep=";", decimal=","), {"decimal_mark": "comma"}, given={"decimal_mark": "point"}
    ),
    "an unclear mark": Refusal(
        WHOLE.map("{:,.0f}".format).to_csv(sep=";"), {"decimal_mark": "point"}, given=AS_PRICES
    ),
    "returns of two spans": Refusal(
        long(RET="Return (1M)").assign(**{"Return (YTD)": 0.1}).to_csv(), {"value_column": "Return (1M)"}
    ),
    "no such column": Refusal(long().to_csv(), {"value_column": "RET"}, given={"value_column": "Net"}),
    "no column of returns": Refusal(long(RET="net").assign(gross=0.1).to_csv(), {"value_column": "net"}),
    "long prices": Refusal(
        PRICES.rename_axis(columns="ticker").stack().to_frame("close").assign(volume=5).to_csv(), AS_PRICES
    ),
    "raw prices": Refusal(
        PRICES.rename_axis(columns="ticker").stack().rename("PRC").to_csv(),
        {"value_column": "PRC"},
        given=AS_PRICES,
    ),
    "no column of assets": Refusal(long(TICKER="paper").assign(size=1.5).to_csv(), {"asset_column": "paper"}),
    "a row without an asset": Refusal(
        long(TICKER="name").assign(ticker=["", *"X" * 37]).to_csv(), {"asset_column": "name"}
    ),
    "two assets with one ticker": Refusal(
        long(TICKER="isin").assign(ticker="X").to_csv(),
        {"asset_column": "ticker,isin"},
        RETURNS.add_prefix("X "),
    ),
    "a download": Refusal(
        pd.concat({"Close": PRICES, "Open": PRICES}, axis=1).swaplevel(axis=1).to_csv(), AS_PRICES
    ),
    "bars": Refusal(BARS.to_csv(), {"value_column": "AB"}, ONLY_AB, AS_PRICES),
    "assets like bars": Refusal(BARS.to_csv(), {"keep": list(BARS)}, returns_of(BARS), AS_PRICES),
    "assets like bars in a folder": Refusal(
        {"all": BARS.to_csv()}, {"keep": list(BARS)}, returns_of(BARS), AS_PRICES
    ),
    "dividends beside prices": Refusal(
        PRICES.assign(Paid=[0, 0, 0, 0.4] * 5).to_csv(), {"drop": ["Paid"]}, given=AS_PRICES
    ),
    "no name": Refusal(
        "month,AB,,CD.L\n" + body(RETURNS.assign(x=0.01)[["AB", "x", "CD.L"]]), {"keep": ["AB", "CD.L"]}
    ),
    "one name twice": Refusal("month,AB,X,X\n" + body(RETURNS.assign(x=0.01)), {"drop": ["X"]}, ONLY_AB),
    "no such asset": Refusal(PLAIN, {"keep": ["AB"]}, ONLY_AB, {"keep": ["XY"]}),
    "no asset left": Refusal(PLAIN, {"drop": ["CD.L"]}, ONLY_AB, {"drop": list(RETURNS)}),
    "too many assets": Refusal(PLAIN, {"keep": ["AB"]}, ONLY_AB, most_assets=1),
    "too many files": Refusal(
        {name: RETURNS[name].to_csv() for name in RETURNS}, {"keep": ["AB"]}, ONLY_AB, most_assets=1
    ),
    "a faulty file": Refusal(
        {"AB": RETURNS["AB"].to_csv(), "notes": "Read me."}, {"drop": ["notes"]}, ONLY_AB
    ),
    "files of unknown fields": Refusal(
        {name: RETURNS[name].to_frame("net").assign(gross=0.01).to_csv() for name in RETURNS},
        {"value_column": "net"},
    ),
    "a code": Refusal(with_cell(RETURNS, -88).to_csv(), {"missing": ["-88"]}, WITH_GAP),
    "a loss of all and more": Refusal(
        with_cell(RETURNS, -5).to_csv(), {"missing": ["-5"]}, WITH_GAP, {"units": "decimal"}
    ),
    "a jump": Refusal(JUMPED.to_csv(), {"accept": ["AB@2022-09"]}, returns_of(JUMPED), AS_PRICES),
    "units of prices": Refusal(PRICES.to_csv(), {"units": None}, given={"units": "percent", **AS_PRICES}),
    "a price of 0": Refusal(
        with_cell(PRICES, 0).to_csv(),
        {"missing": ["0"]},
        returns_of(with_cell(PRICES, np.nan).astype(float)),
        AS_PRICES,
    ),
    "changes beside prices": Refusal(
        PRICES.assign(Moved=CLOSE.diff()).to_csv(), {"drop": ["Moved"]}, given=AS_PRICES
    ),
    "returns as prices": Refusal(PLAIN, {"prices": False}, given=AS_PRICES),
    "prices as returns": Refusal(PRICES.to_csv(), AS_PRICES),
    "a price beside returns": Refusal(RETURNS.assign(Level=CLOSE).to_csv(), {"drop": ["Level"]}),
    "penny prices": Refusal(PENNIES.to_csv(), AS_PRICES, returns_of(PENNIES)),
    "interest": Refusal(INTEREST.to_csv(), {"units": "percent"}, INTEREST / 100),
    "unclear units": Refusal((10 * RETURNS).to_csv(), {"units": "percent"}, RETURNS / 10),
    "mixed units": Refusal((RETURNS * [100, 1]).to_csv(), {"units": "percent"}, RETURNS * [1, 0.01]),
    "one percent sign": Refusal(
        with_cell(RETURNS, f"{100 * RETURNS.iloc[5, 0]}%").to_csv(), {"units": "decimal"}
    ),
}

HOLDINGS_REFUSED = {
    "an unclear sum": Refusal("asset,size\nAB,6000\nCD,4000\n", {"kind": "amounts"}, HELD),
    "percent signs": Refusal(
        "asset,value\nAB,60%\nCD,40%\n", {"kind": None}, {"AB": 0.6, "CD": 0.4}, {"kind": "amounts"}
    ),
    "an amount beside a price": Refusal(
        "asset,amount,price\nAB,6000,7\nCD,4000,9\n", {"kind": "amounts"}, HELD
    ),
    "sheets": Refusal(
        workbook(old=pd.Series({"AB": 1}, name="value"), new=pd.Series(HELD, name="value")),
        {"sheet": "new"},
        HELD,
    ),
    "an unclear mark": Refusal("asset;value\nAB;6.000\nCD;4.000\n", {"decimal_mark": "comma"}, HELD),
    "money or shares": Refusal("AB,6000\nCD,4000\n", {"kind": "shares"}, HELD, {"priced": True}),
    "values as shares": Refusal(
        "asset,value\nAB,6000\nCD,4000\n", {"kind": None}, HELD, {"kind": "shares", "priced": True}
    ),
    "a code page": Refusal("Фонд,value\nAB,6000\nCD,4000\n".encode("cp1251"), {"encoding": "cp1251"}, HELD),
}


def written(folder, content):
    if isinstance(content, dict):
        for name, text in content.items():
            (folder / f"{name}.csv").write_text(text, "utf-8")
        return folder
    (folder / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "file"


def refusal_of(read, *arguments, **options):
    with pytest.raises(DataError) as refusal:
        read(*arguments, **options)
    return str(refusal.value)


def flags_in(message):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", message))


def assert_advises(message, advised, commands):
    assert {
        "--holdings-as" if key == "kind" else f"--{key.replace('_', '-')}" for key in advised
    } <= flags_in(message)
    for command in commands:
        assert flags_in(message) <= {
            flag for parameter in COMMANDS[command].params for flag in parameter.opts
        }


@pytest.mark.parametrize("name", RETURNS_REFUSED)
def test_advice_on_returns_works(tmp_path, monkeypatch, name):
    case = RETURNS_REFUSED[name]
    monkeypatch.setattr(size_limits, "MAX_ASSETS", case.most_assets)
    path, followed = written(tmp_path, case.content), case.given | case.advised
    message = refusal_of(read_returns, path, **case.given)
    assert_advises(message, case.advised, ("inspect", "run", "restate", "study"))
    assert set(case.advised) <= set(re.findall(r"\w+", message.rpartition("In Python")[2]))
    if isinstance(case.outcome, str):
        assert case.outcome in refusal_of(read_returns, path, **followed)
        return
    found = read_returns(path, **followed)
    assert (list(found), list(found.index)) == (list(case.outcome), list(case.outcome.index))
    np.testing.assert_allclose(found, case.outcome, atol=2e-6)


@pytest.mark.parametrize("name", HOLDINGS_REFUSED)
def test_advice_on_holdings_works_and_names_no_flag_where_there_is_none(tmp_path, name):
    case = HOLDINGS_REFUSED[name]
    path = written(tmp_path, case.content)
    assert_advises(
        refusal_of(read_holdings, path, **case.given), case.advised, ("trades", "rebalance", "risk")
    )
    assert read_holdings(path, **case.given | case.advised).positions.to_dict() == case.outcome
    in_a_mandate = refusal_of(read_holdings, path, offered=IN_A_MANDATE, **case.given)
    assert not flags_in(in_a_mandate + refusal_of(read_holdings, path, offered=NO_OPTIONS, **case.given))
    assert ("the mandate's holdings_as" in in_a_mandate) == ("kind" in case.advised)


@pytest.mark.parametrize("cell", ["#DIV/0!", "inf", "$5"])
def test_options_for_returns_are_not_advised_for_holdings_or_groups(tmp_path, cell):
    path = written(tmp_path, f"asset,weight,group,max\nAB,{cell},Oil,{cell}\nCD,0.5,Gas,0.5\n")
    for read in (read_holdings, read_dated_groups):
        assert cell in (message := refusal_of(read, path))
        assert not flags_in(message)


def test_shares_stay_refused_under_the_flag_if_the_file_shows_what_they_are(tmp_path):
    path = written(tmp_path, "asset,amount,price,Gegenwert\nAB,600,10,6000\nCD,100,40,4000\n")
    assert not flags_in(refusal_of(read_holdings, path))
    assert "holds numbers of shares" in refusal_of(read_holdings, path, kind="amounts")


def test_the_flag_chooses_between_a_value_and_its_percent(tmp_path):
    path = written(tmp_path, "asset,value (%),value\nAB,60,6000\nCD,40,4000\n")
    assert [read_holdings(path, kind=kind).positions["AB"] for kind in ("amounts", "percent")] == [6000, 0.6]


@pytest.mark.parametrize("name", ["changes beside prices", "dividends beside prices"])
def test_a_column_that_holds_no_prices_is_not_taken_for_a_code(tmp_path, name):
    path = written(tmp_path, RETURNS_REFUSED[name].content)
    assert "--missing" not in refusal_of(read_returns, path, prices=True)


@pytest.mark.long
def test_a_run_and_a_backtest_name_the_key_of_the_settings(project):
    (project.folder / "mine.csv").write_text(PRICES.to_csv())
    project.configure('[universes.own]\nreturns = "mine.csv"\n[mandates.core]\nuniverse = "own"\n')
    key = "Under [universes.own] in erse.toml, use the key in place of the flag: prices"
    assert key in str(project.run("own", fails=True).failures)
    assert key in project.command("backtest", code=1)[1]


def refusals_that_name_an_option():
    """By file and line. One whose message is put together elsewhere is known by the name of that part."""
    for path in Path(str(files("erse_engine.sources.reader"))).rglob("*.py"):
        source = path.read_text("utf-8")
        for node in ast.walk(ast.parse(source)):
            is_refusal = isinstance(node, ast.Call) and getattr(node.func, "id", "") in (
                "DataError",
                "OptionNeeded",
                "MayBeShares",
            )
            if is_refusal and re.search(
                r"--[a-z]|\badvice\b|\bflag\b|_UNIT|_how_to|_for_no", ast.unparse(node)
            ):
                yield path.name, node.lineno


def test_every_refusal_that_names_an_option_is_tried(tmp_path_factory, monkeypatch):
    raised = set()

    def note_place(error, *arguments):
        caller = sys._getframe(1)
        caller = caller.f_back if caller.f_code.co_name == "__init__" else caller
        raised.add((Path(caller.f_code.co_filename).name, caller.f_lineno))
        Exception.__init__(error, *arguments)

    monkeypatch.setattr(DataError, "__init__", note_place)
    for case in RETURNS_REFUSED.values():
        monkeypatch.setattr(size_limits, "MAX_ASSETS", case.most_assets)
        refusal_of(read_file, written(tmp_path_factory.mktemp("f"), case.content), ReadOptions(**case.given))
    for case in HOLDINGS_REFUSED.values():
        refusal_of(read_holdings, written(tmp_path_factory.mktemp("f"), case.content), **case.given)
    named = set(refusals_that_name_an_option())
    assert len(named) > 50
    assert named - raised == set()

"""Layouts of data vendors, brokers and statistics programs. All are made from one small table."""

import io
import re
import zipfile
from datetime import date
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
import time_machine
import xlwt
from babel.dates import format_date

from erse_engine import estimate, read_returns
from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader import read_bytes, read_holdings
from support.synthetic import days_frame, frame

PRICES = (100 * (1 + frame(20, 2, start="2021-12")).cumprod()).round(2).set_axis(["AB", "CD.L"], axis=1)
RETURNS = PRICES.pct_change()[1:].round(6)
FIELDS = {"Open": 0.99, "High": 1.2, "Low": 0.9, "Close": 1.1, "Adj Close": 1, "Volume": 1000}
NOISE = np.random.default_rng(0).uniform(0.97, 1.03, PRICES.shape)
BARS = pd.concat(
    {f: PRICES * (s if s == 1 else s * NOISE) for f, s in FIELDS.items()}, axis=1, names=["Price", "Ticker"]
)
BARS = BARS.round(2).rename_axis("Date")
FIRSTS = PRICES.set_axis(PRICES.index - pd.offsets.MonthBegin())


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_bytes(data, "mine.csv", ReadOptions(**options))


def assert_read(content, expected=RETURNS, **options):
    returns = read(content, **options).returns
    assert (list(returns), list(returns.index)) == (list(expected), list(expected.index))
    np.testing.assert_allclose(returns, expected, atol=1e-6)


def flat(pattern, **renamed):
    return BARS.set_axis(
        [pattern.format(renamed.get(f.replace(" ", ""), f), t) for f, t in BARS], axis=1
    ).to_csv()


def body(table, **options):
    return table.to_csv(header=False, **options)


def long_returns(**columns):
    return RETURNS.rename_axis(columns="TICKER").stack().rename("RET").reset_index().assign(**columns)


def saved(table, **options):
    buffer = io.BytesIO()
    table.to_excel(buffer, **options)
    return buffer.getvalue()


def pairs(head, tail=""):
    """The first asset's rows are newest first, so no row has one date."""
    rows = zip(PRICES["AB"][::-1].items(), PRICES["CD.L"].items(), strict=True)
    return head + "".join(f"{a:%m/%d/%Y},{x}{tail},,{b:%m/%d/%Y},{y}{tail}\n" for (a, x), (b, y) in rows)


PRICE_FORMS = {
    "yfinance": BARS.to_csv(),
    "yfinance with remarks": BARS.join(pd.Series("checked", BARS.index, name=("Remarks", "mine"))).to_csv(),
    "yfinance by ticker": BARS.swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "yfinance in a workbook": saved(BARS),
    "yfinance by ticker in a workbook": saved(BARS.swaplevel(axis=1).sort_index(axis=1)),
    "yfinance in Parquet": BARS.to_parquet(),
    "yfinance stacked": BARS.stack(future_stack=True).to_csv(),
    "quantmod": flat("{1}.{0}", AdjClose="Adjusted"),
    "field first": flat("{0}_{1}"),
    "field last": flat("{1} {0}"),
    "tuples": flat("('{0}', '{1}')"),
    "closes and volumes": PRICES.assign(**{"AB Volume": 5000, "Volume": 7000}).to_csv(),
    "Stooq": "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>\n"
    + "".join(f"{t},M,{day:%Y%m%d},000000,5,{x},900\n" for t in PRICES for day, x in PRICES[t].items()),
    "Bloomberg": "Start Date,12/31/2021\n\n,AB,,CD.L,\n,Last Price,Volume,Last Price,Volume\n"
    "Dates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME\n" + body(PRICES.assign(v=9, w=8)[["AB", "v", "CD.L", "w"]]),
    "Bloomberg with names above the dates": pairs("AB,,,CD.L,\nDate,PX_LAST,,Date,PX_LAST\n"),
    "Bloomberg with volumes": pairs("AB,,,,CD.L,,\nDate,PX_LAST,PX_VOLUME,,Date,PX_LAST,PX_VOLUME\n", ",70"),
    "Datastream": "Name,AB,CD.L\nCode,900101(RI),900202(RI)\nCURRENCY,U$,U$\n" + body(PRICES),
    "Datastream without currencies": "Name,AB,CD.L\nCode,U:AB(RI),CD(RI)\n" + body(PRICES),
    "an empty dividend row": FIRSTS.to_csv() + "2022-03-17,,\n2022-06-01,,\n",
    "a dividend as text": FIRSTS.to_csv() + "2022-03-17,0.22 Dividend\n",
    "a live row": FIRSTS.to_csv() + "2023-08-01,90,90\n2023-08-31,91,91\n",
    "a live row in the long layout": pd.concat([FIRSTS, FIRSTS[-1:].set_axis([pd.Timestamp("2023-08-09")])])
    .rename_axis(index="date", columns="symbol")
    .stack()
    .rename("adjusted")
    .to_csv(),
    "Datastream with volumes": PRICES.assign(**{"AB - TURNOVER BY VOLUME": 900}).to_csv(),
    "Datastream's codes": flat(
        "{1}({0})", AdjClose="RI", Close="P", Volume="VO", Open="PO", High="PH", Low="PL"
    ),
    "Bloomberg with unknown fields": ",AB,,,CD.L,,\nDates"
    + ",PX_LAST,PE_RATIO,EQY_SH_OUT" * 2
    + "\n"
    + body(PRICES.assign(v=9, w=8)[["AB", "v", "w", "CD.L", "v", "w"]]),
    "adjusted in brackets": BARS.stack(future_stack=True)
    .rename(columns={"Adj Close": "Close (adjusted)"})
    .to_csv(),
}


@pytest.mark.parametrize("form", PRICE_FORMS)
def test_a_price_download_gives_the_returns_of_its_adjusted_closes(form):
    assert_read(PRICE_FORMS[form], prices=True)


@pytest.mark.parametrize(
    "header",
    [
        "1. open,2. high,3. low,4. close,5. adjusted close,6. volume",
        "Open_LOW,High_LOW,Low_LOW,Close_LOW,Adj Close_LOW,Volume_LOW",
        "Open,High,Low,Close,AdjPrice,Volume",
        "Open,High,Low,Close Close price adjusted for splits.,Adj Close Adjusted close price adjusted for splits and "
        "dividend and/or capital gain distributions.,Volume",
        "Eröffnung,Tageshoch,Tagestief,Schlusskurs,Adj Schluss,Umsatz",
    ],
)
def test_one_tickers_download_gives_one_asset(header):
    found = read(f"date,{header}\n" + body(BARS.xs("AB", axis=1, level=1)), prices=True).returns
    np.testing.assert_allclose(found, RETURNS[["AB"]], atol=1e-6)


@pytest.mark.parametrize(
    ("names", "prices"),
    [
        ("LOW,NAV,AAPL", True),
        ("OPEN,LOW,NAV", True),
        ("SP500 Price,SP500 Total Return,Gold", True),
        ("Dividend,Performance,Growth", False),
        ("Low,High,Return", False),
        ("High Return,Low Return,High Vol", False),
        ("Momentum,Volume,Size", False),
        ("Equity,Equity Dividend,Equity Total Return", False),
    ],
)
def test_assets_that_are_called_like_fields_stay_assets(names, prices):
    table = frame(20, 3).set_axis(names.split(","), axis=1)
    text = (100 * (1 + table).cumprod() if prices else table).to_csv()
    for above in ("", ",Ours,Theirs,\n"):
        assert_read(above + text, table[1:] if prices else table, prices=prices)


def test_headings_that_differ_only_in_brackets_need_a_choice():
    text = long_returns(**{"Return (YTD)": 0.1}).rename(columns={"RET": "Return (1M)"}).to_csv(index=False)
    with pytest.raises(DataError, match=r"Return \(YTD\).*--value-column"):
        read(text)
    assert_read(text, value_column="Return (1M)")
    with pytest.raises(DataError, match="the heading says percent"):
        read(long_returns().rename(columns={"RET": "Return (%)"}).to_csv(index=False))


def test_in_a_long_table_one_assets_last_row_may_be_a_part_month():
    table, expected = long_returns(), RETURNS.copy()
    table.iloc[-1, 0], expected.iloc[-1, 1] = pd.Timestamp("2023-07-07"), np.nan
    assert_read(table.to_csv(index=False), expected)


def test_the_field_that_was_taken_is_said_and_can_be_chosen():
    assert "Took 'Adj Close', the adjusted price." in read(BARS.to_csv(), prices=True).notes
    assert_read(BARS.to_csv(), BARS["Close"].pct_change()[1:], prices=True, value_column="close")
    with pytest.raises(DataError, match="Pass --prices for 'Close'"):
        read(BARS.to_csv())


def test_bars_under_unknown_headings_are_not_taken_for_assets():
    close = PRICES["AB"]
    opening = close.shift().fillna(close)
    bars = {"Avaus": opening, "Ylin": np.maximum(opening, close) + 1, "Alin": np.minimum(opening, close) - 1}
    text = pd.DataFrame(bars | {"Päätös": close, "Vaihto": 5000}).to_csv()
    with pytest.raises(DataError, match=r"open, high, low and close.*--value-column"):
        read(text, prices=True)
    assert_read(text, RETURNS[["AB"]].set_axis(["Päätös"], axis=1), prices=True, value_column="Päätös")


def grid(asset, **options):
    series = RETURNS[asset]
    table = series.groupby([series.index.year, series.index.month]).sum().unstack().rename_axis("Year")
    return table.set_axis([f"{date(2000, month, 1):%b}" for month in table], axis=1).assign(**options)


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


def test_grids_in_a_folder_are_named_by_their_files(tmp_path):
    for name in RETURNS:
        grid(name).to_csv(tmp_path / f"{name}.csv")
    np.testing.assert_allclose(read_returns(tmp_path)[list(RETURNS)], RETURNS)


def test_last_zeros_mixed_currencies_and_twin_names_get_a_warning():
    def warnings(text):
        return [note.partition(":")[0] for note in read(text).notes if note.startswith("Check")]

    assert warnings(grid("AB").to_csv()) == warnings(long_returns(Currency="USD").to_csv()) == []
    assert warnings(long_returns().to_csv().replace("CD.L", "cd-l", 1)) == ["Check the names 'cd-l', 'CD.L'"]
    assert warnings(RETURNS.set_axis(["A+", "A-"], axis=1).to_csv()) == []
    assert warnings(grid("AB").fillna(0).to_csv()) == ["Check the end of 'return'"]
    assert warnings(long_returns(Currency=["USD", "EUR"] * 19).to_csv()) == [
        "Check the currencies ('EUR', 'USD')"
    ]


@pytest.mark.parametrize(
    "language", ["de", "fr", "es", "it", "pt", "nl", "da", "sv", "nb", "pl", "cs", "ru", "fi", "tr"]
)
@pytest.mark.parametrize("style", ["LLL yyyy", "d MMMM yyyy"])
def test_months_may_be_named_in_european_languages(language, style):
    assert_read(RETURNS.set_axis([format_date(day, style, language) for day in RETURNS.index]).to_csv())


@pytest.mark.parametrize("code", ["B", "C", "-66.0", "-99"])
def test_crsps_codes_are_missing_under_its_headings_and_elsewhere_must_be_listed(code):
    table, expected = long_returns(DLRET=["-0.3", *[""] * 37]).astype({"RET": str}), RETURNS.copy()
    table.loc[4, "RET"], expected.iloc[2, 0] = code, np.nan
    assert_read(table.to_csv(), expected)
    assert any("delisting returns" in note for note in read(table.to_csv()).notes)
    wide = table.pivot(index="month", columns="TICKER", values="RET").to_csv()
    with pytest.raises(DataError, match=r"line 4, asset 'AB', 2022-03.*--missing"):
        read(wide)
    assert_read(wide, expected, missing=[code])


def test_a_loss_that_looks_like_a_code_stops_unless_it_is_accepted():
    table = RETURNS.copy()
    table.iloc[5, 1] = -0.99
    with pytest.raises(DataError, match=r"line 7.*-99 looks like a code.*--accept 'CD.L@2022-06'"):
        read((100 * table).to_csv())
    assert_read((100 * table).to_csv(), table, accept=["CD.L@2022-06"])


@pytest.mark.parametrize("factor", [100, 0.01])
def test_a_change_of_unit_stops_with_its_cell_also_across_a_gap(factor):
    prices = PRICES.copy()
    prices.iloc[8:, 0] *= factor
    with pytest.raises(DataError, match=r"line 10, asset 'AB', 2022-08: the price goes"):
        read(prices.to_csv(), prices=True)
    assert_read(prices.to_csv(), prices.pct_change()[1:], prices=True, accept=["AB@2022-08"])
    prices.iloc[7, 0] = np.nan
    with pytest.raises(DataError, match="the price goes"):
        read(prices.to_csv(), prices=True)


def test_midnights_in_utc_are_not_taken_for_the_day_before():
    days = 100 * (1 + days_frame(4, 2)).cumprod()
    for table, daily in ((FIRSTS, False), (days, True)):
        text = table.tz_localize("Europe/Berlin").tz_convert("UTC").to_csv()
        with pytest.raises(DataError, match="--date-zone"):
            read(text, prices=True, daily=daily)
        assert_read(
            text,
            read(table.to_csv(), prices=True, daily=daily).returns,
            prices=True,
            daily=daily,
            date_zone="Europe/Berlin",
        )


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


def test_the_present_month_is_left_out(tmp_path):
    FIRSTS.to_csv(tmp_path / "r.csv")
    with time_machine.travel(date(2023, 7, 20)):
        assert read_returns(tmp_path / "r.csv", prices=True).index[-1] == pd.Timestamp("2023-06-30")


def xls(error=False):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet, styles = (
        book.add_sheet("Data"),
        [xlwt.easyxf(num_format_str=f) for f in ("D-MMM-YY", "0.0%", "0.0%")],
    )
    for row, cells in enumerate([("month", *RETURNS), *RETURNS.itertuples()]):
        for column, cell in enumerate(cells):
            if error and (row, column) == (3, 1):
                sheet.row(row).set_cell_error(column, "#DIV/0!")
            else:
                sheet.write(row, column, cell, styles[column])
    book.save(buffer)
    return buffer.getvalue()


def ods(error=False):
    def cell(attributes, text=""):
        return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"

    rows = [[cell('office:value-type="string"', name) for name in ("month", *RETURNS)]]
    for day, *values in RETURNS.itertuples():
        rows.append([cell(f'office:value-type="date" office:date-value="{day:%F}"')])
        rows[-1] += [cell(f'office:value-type="percentage" office:value="{value}"') for value in values]
    if error:
        rows[3][1] = cell('office:value-type="string" office:string-value=""', "#DIV/0!")
    empty = '<table:table-cell table:number-columns-repeated="16000"/>'
    table = "".join(f"<table:table-row>{''.join(row)}{empty}</table:table-row>" for row in rows)
    table += f'<table:table-row table:number-rows-repeated="1000000">{empty}</table:table-row>'
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="Data">'
            f"{table}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return buffer.getvalue()


@pytest.mark.parametrize("workbook", [xls, ods])
def test_other_workbooks_keep_their_percent_formats_and_errors(workbook):
    assert_read(workbook(), units="percent", sheet=" data")
    with pytest.raises(DataError, match=r"row 4 of sheet 'Data'.*#DIV/0!"):
        read(workbook(error=True))


def test_a_formulas_placeholder_is_no_return_but_may_stand_in_a_footer():
    def with_formula(label):
        book, plain, result = openpyxl.load_workbook(io.BytesIO(saved(RETURNS))), io.BytesIO(), io.BytesIO()
        book.active.append([label, "=B2", "=C2"])
        book.save(plain)
        with zipfile.ZipFile(plain) as source, zipfile.ZipFile(result, "w") as copy:
            for name in source.namelist():
                copy.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", source.read(name)))
        return result.getvalue()

    assert_read(with_formula("Mean"))
    for label in (date(2023, 8, 31), "=A20+31"):
        with pytest.raises(DataError, match=r"row 21.*never calculated"):
            read(with_formula(label))


@pytest.mark.parametrize(
    "text",
    [
        'Positions for account 1\n\n"Symbol","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type"\n'
        '"AB","5","$120","$600.00","Equity"\n"CD","3","$100","$300.00","Equity"\n'
        '"Cash & Cash Investments","--","--","$100.00","Cash and Money Market"\n'
        '"Account Total","--","--","$1,000.00","--"\n',
        "Symbol,Description,Quantity,Current Value,Type\n"
        "SPAXX**,HELD IN MONEY\xa0MARKET,,$100,Cash\nAB,Alder,5,$600,Cash\nCD,Cedar,3,$300,Cash\n\n"
        "The data in this sheet is for your information, is given as is, is no advice, and may be late.\n",
        "Ticker,Name,Asset Class,Weight (%)\nAB,Alder,Equity,60\nCD,Cedar,Equity,30\nUSD,USD CASH,Cash,6\n"
        "-,CASH COLLATERAL,Cash Collateral and Margins,4\n\xa0\n"
        '"One.\nTwo, 2023, three.\nFour.\nFive.\nSix.\nSeven."\n',
        "Symbol,Side,Market Value\nAB,Long,600\nCD,Long,300\nCash,,100\nPositions Total,,1000\n",
        "Produkt,Symbol/ISIN,Anzahl,Währung,Wert,Wert in EUR\nCASH & CASH FUND,,,EUR,100,100\n"
        "Alder,AB,5,USD,700,600\nCedar,CD,3,EUR,300,300\n",
    ],
    ids=["total", "money market and small print", "ETF", "total of positions", "converted values"],
)
def test_cash_rows_and_footers_of_holdings_pass(tmp_path, text):
    (tmp_path / "held.csv").write_text(text, "utf-8")
    held = read_holdings(tmp_path / "held.csv")
    shares = held.positions / held.positions.sum()
    assert {a: w for a, w in shares.items() if not held.is_cash(a, ())} == pytest.approx(
        {"AB": 0.6, "CD": 0.3}
    )
    assert not held.is_cash("USD", {"USD"})


@pytest.mark.parametrize(
    ("heading", "kind"),
    [
        ("Number of Shares", None),
        ("Qty.", "amounts"),
        ("Stück", None),
        ("Position", None),
        ("Price,Amount", None),
        ("Close,Amount", None),
        ("Amount (shares)", None),
    ],
)
def test_numbers_of_shares_are_never_money(tmp_path, heading, kind):
    price = "12.5," if "," in heading else ""
    (tmp_path / "held.csv").write_text(f"Ticker,{heading}\nAB,{price}4000\nCD,{price}100\n", "utf-8")
    with pytest.raises(DataError, match="shares"):
        read_holdings(tmp_path / "held.csv", kind=kind)


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%Y-%m", "%Y%m", "%b %Y", "%d/%m/%Y", "%m/%d/%Y"])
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


def test_the_reference_cases(shared):
    for file, given, outcome in pd.read_csv(shared / "cases" / "cases.tsv", sep="\t").fillna("").to_numpy():
        path, options = (
            shared / "cases" / file,
            {"prices": bool(given), "sheet": given.partition("=")[2] or None},
        )
        if outcome.endswith("stop") and file != "stooq_polish_ohlcv.csv":
            with pytest.raises(DataError, match=r"--date-zone|--missing|--accept|not money|never calculated"):
                read_holdings(path) if file.startswith("holdings") else read_returns(path, **options)
        elif file.startswith("holdings"):
            held = read_holdings(path).positions
            assert list(100 * held[:3] / held.sum()) == pytest.approx(
                list(map(float, outcome.split()[0].split("/")))
            ), file
        else:
            found, expected = (
                read_returns(path, **options),
                pd.read_csv(path.with_suffix(".expected.csv"), index_col=0),
            )
            assert list(found.index.strftime("%Y-%m")) == list(expected.index), file
            assert list(found) == list(expected) or file == "year_by_month_grid.csv"
            np.testing.assert_allclose(found, expected, atol=1e-9, err_msg=file)


def test_raw_prices_count_only_if_they_are_named():
    text = PRICES.rename_axis(columns="PERMNO").stack().rename("PRC").to_csv()
    with pytest.raises(DataError, match=r"neither splits nor dividends.*--value-column"):
        read(text, prices=True)
    assert_read(text, prices=True, value_column="PRC")


def test_a_long_holiday_in_the_past_does_not_hide_a_part_month():
    moved = {PRICES.index[1]: pd.Timestamp("2022-01-23"), PRICES.index[-1]: pd.Timestamp("2023-07-07")}
    assert_read(PRICES.rename(moved).to_csv(), RETURNS[:-1], prices=True)


def test_daily_prices_that_stop_just_short_of_the_last_month_get_a_warning():
    prices = (1 + days_frame(4, 2)).cumprod()
    prices.iloc[-2:, 1] = np.nan
    notes = read(prices.to_csv(), prices=True, daily=True).notes
    assert [note[:22] for note in notes if note.startswith("Check")] == ["Check the end of 'A1':"]


def test_a_download_may_have_its_date_twice():
    bars = BARS.xs("AB", axis=1, level=1)
    found = read(bars.assign(label=bars.index.strftime("%B %d, %y"), drift=0.5).to_csv(), prices=True).returns
    np.testing.assert_allclose(found, RETURNS[["AB"]], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Symbol,Local Currency,Market Value\nAB,USD,6000\nCD,JPY,600000\n", "one currency"),
        ("Symbol;Währung;Kurswert\nAB;USD;6000\nCD;JPY;600000\n", "one currency"),
        (
            "Symbol,Side,Market Value\nAB,Long,6000\nCD,Short,3000\n",
            "line 3, asset 'CD': it is marked as short",
        ),
    ],
)
def test_positions_that_cannot_be_added_up_are_refused(tmp_path, text, words):
    (tmp_path / "held.csv").write_text(text, "utf-8")
    with pytest.raises(DataError, match=words):
        read_holdings(tmp_path / "held.csv")

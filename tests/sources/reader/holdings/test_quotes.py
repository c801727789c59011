"""Files of quotes, and price histories that stand in for them."""

from datetime import date

import pandas as pd
import pytest

from erse_engine.errors import DataError
from erse_engine.sources.reader.advice import is_warning
from erse_engine.sources.reader.holdings.quotes_reader import read_quotes

PRICES = {"AB": 1234.5, "CD": 20}


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "quotes.csv").write_text(text, "utf-8")
        return read_quotes(tmp_path / "quotes.csv")

    return read


def warnings_of(quotes):
    return " ".join(filter(is_warning, quotes.notes))


@pytest.mark.parametrize(
    "text",
    [
        "asset,price\nAB,1234.5\nCD,20\nEF,\nGH,N/A\n",
        'Closing prices\n\nName,Ticker,PX_LAST,Volume\nAlder,AB,"$1,234.50",7\nCedar,CD,$20,9\n\nSource: a vendor\n',
        "Symbol;Kurs;Währung\nAB;1.234,50;EUR\nCD;20;EUR\nEF;;USD\n",
        "Symbol,Adj Close,Close,Time\nAB,1200,1234.5,16:00\nCD,19,20,16:00\n",
        "asset,currency,Price (USD)\nAB,EUR,1234.5\nCD,GBp,20\n",
        "asset,price\nAB,1234.5\nCD,20\nTotal,1254.5\n",
        ",close\nAB,1234.5\nCD,20\n",
    ],
)
def test_a_price_for_each_asset(read, text):
    quotes = read(text)
    assert (quotes.prices, quotes.lots, quotes.days, warnings_of(quotes)) == (PRICES, {}, {}, "")


def test_lots_and_dates_in_a_workbook(tmp_path):
    table = {
        "Code": [7203, "0005"],
        "Last": [2500.5, 60],
        "Board Lot": [100, None],
        "As of": date(2024, 2, 1),
    }
    pd.DataFrame(table).to_excel(tmp_path / "quotes.xlsx", index=False)
    quotes = read_quotes(tmp_path / "quotes.xlsx")
    assert (quotes.prices, quotes.lots) == ({"7203": 2500.5, "0005": 60}, {"7203": 100})
    assert set(quotes.days.values()) == {date(2024, 2, 1)}


@pytest.mark.parametrize(
    "text",
    [
        "date,asset,price\n2024-01-31,AB,1234.5\n2024-01-31,CD,\n2024-01-30,AB,1200\n2024-01-30,CD,20\n",
        "date,AB,CD\n2024-01-30,1200,20\n2024-01-31,1234.5,\n",
        ",AB,CD\n31/01/2024,1234.5,\n30/01/2024,1200,20\n",
        "AB,CD,date\n1200,20,2024-01-30\n1234.5,,2024-01-31\n",
        "Price,Adj Close,Adj Close,Close,Close\nTicker,AB,CD,AB,CD\nDate,,,,\n"
        "2024-01-30,1100,19,1200,20\n2024-01-31,1134,,1234.5,\n",
        "Date,AB.Close,AB.Adjusted,CD.Close,CD.Adjusted\n2024-01-30,1200,1100,20,19\n2024-01-31,1234.5,1134,,\n",
    ],
    ids=["long", "wide", "newest first", "dates last", "yfinance", "quantmod"],
)
def test_each_assets_newest_unadjusted_price_counts_with_its_own_date(read, text):
    quotes = read(text)
    assert (quotes.prices, warnings_of(quotes)) == (PRICES, "")
    assert quotes.days == {"AB": date(2024, 1, 31), "CD": date(2024, 1, 30)}


def test_assets_may_be_called_like_headings(read):
    assert read("date,ID,P\n2024-01-30,1200,20\n2024-01-31,1210,21\n").prices == {"ID": 1210, "P": 21}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("asset,price\nAB,1234.5\nCD,20\nEF,0\nGH,-1\n", "'EF', 'GH', the first at line 4"),
        ("date,AB,CD,EF\n2024-01-30,1200,20,5\n2024-01-31,1234.5,20,0\n", "'EF'"),
        ("asset,adj close\nAB,1234.5\nCD,20\n", "adjusted"),
        ("Price,Adj Close,Adj Close\nTicker,AB,CD\nDate,,\n2024-01-31,1234.5,20\n", "adjusted"),
        ("asset,close,last\nAB,1234.5,1240\nCD,20,21\n", "'last' was left out"),
        ("asset,price,min lot qty\nAB,1234.5,100\nCD,20,1\n", "head it 'lot'"),
    ],
)
def test_doubts_get_a_warning(read, text, words):
    quotes = read(text)
    assert quotes.prices == PRICES
    assert words in warnings_of(quotes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("asset,price\nAB,10\nAB,10\n", "line 3: asset 'AB' is repeated from line 2"),
        ("date,asset,price\n2024-01-31,AB,10\n2024-01-31,AB,11\n", "another price for 2024-01-31"),
        ("date,AB,CD\n2024-01-31,10,20\n2024-01-31,11,20\n", "another price for 2024-01-31"),
        ("asset,price\nAB,$10\nCD,€20\n", "one currency"),
        ("asset,price,ccy\nAB,10,USD\nCD,20,EUR\n", "one currency"),
        ("asset,last_price,ccy\nAB,10,USD\nCD,20,EUR\n", "one currency"),
        ("date,AB,CD\nCurrency,USD,EUR\n2024-01-31,10,20\n", "one currency"),
        ("asset,price,ccy\nAB,1050,GBp\nCD,2000,GBp\n", "pence"),
        ("asset,price (GBp)\nAB,1050\nCD,2000\n", "pence"),
        ("asset,price (USD),price (EUR)\nAB,10,9\n", "Keep one"),
        ("asset,price,lot\nAB,10,0.5\n", "line 2, asset 'AB': a lot of 0.5"),
        ("asset,price\nAB,1,234.5\n", "line 2 has 3 cells"),
        ("asset,price\nAB,1O\nCD,20\n", "line 2: '1O' is not a number"),
        ("asset,price\n,10\n", "names no asset"),
        ("asset,price\n", "no rows"),
        ("asset,price\nAB,\nCD,0\n", "no asset has a price"),
        ("asset,price,date\nAB,10,2024-01-31\nCD,20,\n", "line 3: the date is missing"),
        ("asset,price,date\nAB,10,01/02/2024\n", "Write the dates like 2024-01-31"),
        ("asset,price,date\nAB,10,2124-01-31\n", "future"),
        ("asset,price,Stand\nAB,10,2024-01-31\n", "head that column 'date'"),
        ("asset,weight\nAB,0.6\nCD,0.4\n", "headings asset and price"),
        ("Date,Open,Close,Volume\n2024-01-31,10,11,900\n", "names no asset"),
        ("date,asset,return\n2024-01-31,AB,3.1\n2024-01-31,CD,2.2\n", "headings asset and price"),
        ("date,permno,ret\n2024-01-31,10001,3.1\n2024-01-31,10002,2.2\n", "headings asset and price"),
        ("date,AB,CD\n2024-01,0.01,0.02\n2024-02,0.011,0.021\n", "returns"),
        ("date,AB,CD\n2024-01,1.01,0.98\n2024-02,1.02,1.01\n", "returns"),
        ("date,AB,CD\n2024-01,3.1,0.4\n2024-02,1.2,2.5\n", "returns"),
        ("date,AB,CD\n2024-01,3.1,-0.4\n2024-02,3.2,2.5\n", "returns"),
        ("date,AB,CD\n2024-01,3.1%,4%\n", "returns"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause_and_no_flag(read, text, words):
    with pytest.raises(DataError, match=rf"quotes\.csv: .*{words}") as refusal:
        read(text)
    assert " --" not in str(refusal.value)

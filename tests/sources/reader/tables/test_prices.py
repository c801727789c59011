"""Price downloads of vendors, under many styles of heading."""

import numpy as np
import pandas as pd
import pytest

from erse_engine.errors import DataError
from support.synthetic import frame
from support.vendor_files import FIRSTS, PRICES, RETURNS, assert_read, body, read, saved

FIELDS = {"Open": 0.99, "High": 1.2, "Low": 0.9, "Close": 1.1, "Adj Close": 1, "Volume": 1000}
NOISE = np.random.default_rng(0).uniform(0.97, 1.03, PRICES.shape)
BARS = pd.concat(
    {f: PRICES * (s if s == 1 else s * NOISE) for f, s in FIELDS.items()}, axis=1, names=["Price", "Ticker"]
)
BARS = BARS.round(2).rename_axis("Date")


def flat(pattern, **renamed):
    return BARS.set_axis(
        [pattern.format(renamed.get(f.replace(" ", ""), f), t) for f, t in BARS], axis=1
    ).to_csv()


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


def test_raw_prices_count_only_if_they_are_named():
    text = PRICES.rename_axis(columns="PERMNO").stack().rename("PRC").to_csv()
    with pytest.raises(DataError, match=r"neither splits nor dividends.*--value-column"):
        read(text, prices=True)
    assert_read(text, prices=True, value_column="PRC")


def test_a_download_may_have_its_date_twice():
    bars = BARS.xs("AB", axis=1, level=1)
    found = read(bars.assign(label=bars.index.strftime("%B %d, %y"), drift=0.5).to_csv(), prices=True).returns
    np.testing.assert_allclose(found, RETURNS[["AB"]], atol=1e-6)


def test_an_index_that_lacks_months_of_its_price_gets_a_warning():
    table = pd.DataFrame({"Close": PRICES["AB"], "Volume": 500, "Total Return": 2 * PRICES["AB"][-7:]})
    reading = read(table.to_csv(), prices=True)
    assert len(reading.returns) == 6
    assert any(note.startswith("Check 'Total Return': it lacks values") for note in reading.notes)
    assert_read(
        table.to_csv(), RETURNS[["AB"]].set_axis(["Close"], axis=1), prices=True, value_column="Close"
    )


@pytest.mark.parametrize("order", [["AB", "CD.L"], ["CD.L", "AB"]])
def test_one_asset_whose_price_is_in_another_currency_does_not_cost_the_others_their_index(order):
    prices = PRICES.assign(AB=PRICES["AB"].to_numpy()[::-1])
    long = pd.concat({"Price": prices[order], "Total Return": PRICES[order]}, axis=1, names=[None, "Ticker"])
    assert_read(long.stack(future_stack=True).to_csv(), RETURNS[order], prices=True)


def test_an_asset_called_vo_stays_one_before_its_listing():
    found = read(PRICES.set_axis(["P", "AB"], axis=1).assign(VO=np.nan).to_csv(), prices=True).returns
    assert list(found) == ["P", "AB", "VO"]


def test_a_money_funds_returns_do_not_make_a_column_of_returns_an_index():
    prices = PRICES.assign(Bills=1.0)
    fields = {"Price": prices, "Total Return": prices.pct_change().assign(Bills=0.003)}
    text = pd.concat(fields, axis=1, names=[None, "Ticker"]).stack(future_stack=True).to_csv()
    assert_read(text, RETURNS.assign(Bills=0.0), prices=True)

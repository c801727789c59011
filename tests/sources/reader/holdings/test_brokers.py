"""Brokers' and funds' exports of holdings."""

import pytest

from erse_engine.errors import DataError
from erse_engine.sources.reader.holdings.holdings_reader import read_holdings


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


def test_only_a_money_fund_without_a_ticker_is_cash_and_gets_a_warning(tmp_path):
    text = "Ticker,Name,Weight\nAB,Alder,90\n,{},10\n"
    (tmp_path / "held.csv").write_text(text.format("LARCH GOVT INSTL 12"))
    held = read_holdings(tmp_path / "held.csv")
    assert held.cash == {"Cash (line 3)"}
    assert held.notes[-1].startswith("Check line 3")
    for name in ("Larch Long-Term Treasury Index Instl", "Larch Govt Bond Instl", "Larch Private Placement"):
        (tmp_path / "held.csv").write_text(text.format(name))
        with pytest.raises(DataError, match="line 3 names no asset"):
            read_holdings(tmp_path / "held.csv")


@pytest.mark.parametrize("total", ["Total USD", "Gesamtwert", "Total général"])
def test_a_total_is_no_position(tmp_path, total):
    (tmp_path / "held.csv").write_text(f"Ticker,Value\nAB,600\nCD,400\n{total},1000\n", "utf-8")
    assert list(read_holdings(tmp_path / "held.csv").positions.index) == ["AB", "CD"]


@pytest.mark.parametrize(
    ("n_rows", "invested", "kind"), [(3, 100, "amounts"), (900, 100, "amounts"), (3, 99, "weights")]
)
def test_amounts_replace_rounded_weights_unless_those_leave_room_for_cash(tmp_path, n_rows, invested, kind):
    total = n_rows * (n_rows + 1) / 2
    rows = (f"A{n},{1000 * n},{invested * n / total:.2f}\n" for n in range(1, n_rows + 1))
    (tmp_path / "held.csv").write_text("Ticker,Market Value,% of Fund\n" + "".join(rows))
    assert read_holdings(tmp_path / "held.csv").kind == kind

"""Holdings as numbers of shares, which are read if the mandate has quotes."""

import pytest

from erse_engine.errors import DataError
from erse_engine.sources.reader.advice import NO_OPTIONS
from erse_engine.sources.reader.holdings.holdings_reader import read_holdings

BROKER = "Symbol,Qty (Quantity),Price,Market Value,Weight\nAB,1200,$10,$12000,80%\nCD,-30,$50,-$1500,-10%\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "held.csv").write_text(text, "utf-8")
        return read_holdings(tmp_path / "held.csv", **{"priced": True} | options)

    return read


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("asset,shares\nAB,1200\nCD,-30\nCash,4500.40\n", None),
        ("Wertpapier;Stück\nAB;1.200\nCD;-30\nCash;4.500,40 €\n", None),
        ("asset,units held,weight\nAB,1200,80\nCD,-30,-10\nCash,4500.40,30\nTotal,,100\n", None),
        ("asset,shares\nAB,1200\nCD,-30\nCash,4500.40\nTotal,1170\n", None),
        (BROKER + "Cash,--,--,$4500.40,30%\nAccount Total,--,--,$15000.40,100%\n", None),
        (BROKER + "Cash,1,$4500.40,$4500.40,30%\nTotal,1171,,$15000.40,\n", None),
        (BROKER + "Cash,45.004,$100,$4500.40,30%\n", "shares"),
        (BROKER + "\nCash,,,$4500.40,30%\n\nPrices are delayed.\n", None),
        ("AB,1200\nCD,-30\nCash,4500.40\n", "shares"),
        ("asset,position,value\nAB,1200,12000\nCD,-30,-1500\nCash,,4500.40\n", "shares"),
        ("asset,amount,price\nAB,1200,10\nCD,-30,50\nCash,4500.40,1.00\n", "shares"),
    ],
)
def test_assets_are_in_shares_and_cash_is_in_money(read, text, kind):
    held = read(text, kind=kind)
    assert (held.kind, held.positions.to_dict()) == ("shares", {"AB": 1200, "CD": -30, "Cash": 4500.4})


def test_the_files_own_values_are_kept_and_so_is_the_quantity_of_a_stock_called_cash(read):
    held = read(BROKER + "CASH,100,$45,$4500,30%\n")
    assert held.stated_values == {"AB": 12000, "CD": -1500}
    assert (held.positions["CASH"], held.cash_quantities) == (4500, {"CASH": 100})


@pytest.mark.parametrize(
    ("text", "options", "kind"),
    [
        (BROKER, {"priced": False}, "weights"),
        (BROKER, {"kind": "amounts"}, "amounts"),
        ("asset,value,shares outstanding\nAB,6000,9000000\nCD,4000,7000000\n", {}, "amounts"),
        ("asset,amount\nAB,$6000\nCD,$4000\n", {}, "amounts"),
        ("AB,0.6\nCD,0.4\n", {}, "weights"),
    ],
)
def test_other_files_are_read_as_without_quotes(read, text, options, kind):
    held, unpriced = read(text, **options), read(text, **options | {"priced": False})
    assert (held.kind, held.stated_values) == (kind, {})
    assert held.positions.equals(unpriced.positions)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("AB,6000\nCD,4000\n", "money or numbers of shares"),
        ("AB,60\nCD,40\n", "percent or numbers of shares"),
        ("asset,position\nAB,60\nCD,40\n", "percent or numbers of shares"),
        ("asset,position\nAB,6000\nCD,4000\n", "Head numbers of shares 'shares'"),
        ("asset,quantity (lots)\nAB,6\nCD,4\n", "Head numbers of shares 'shares'"),
        ("asset,shares,quantity\nAB,6,600\nCD,4,400\n", "unclear which has the numbers of shares"),
        ("asset,shares\nAB,$600\nCD,4\n", "line 2, asset 'AB': .* is money"),
        ("asset,shares\nAB,60%\nCD,40%\n", "a percentage"),
        ("asset,shares,value\nAB,,600\nCD,4,400\n", "line 2, asset 'AB': the number of shares is missing"),
        ("asset,shares,value\nAB,6,-600\nCD,4,400\n", "short"),
        ("asset,shares,side\nAB,6,Short\nCD,4,Long\n", "short"),
        ("asset,shares,price\nAB,6,100\nCash,45,100\n", "line 3, asset 'Cash': it is unclear how much"),
        ("asset,shares,Gegenwert\nAB,6,600\nCash,1,400\n", "unclear how much"),
        ("asset,shares,Gegenwert\nAB,6,600\n\nCash,,400\n", "unclear how much"),
        ("asset,shares,value\nAB,6,600\nCash,400,0\n", "a value of 0"),
        ("asset,shares,currency\nAB,6,USD\nCash,400,EUR\n", "one currency"),
        (BROKER + "Total,,,$15000,\n", "the rows add up to 10500"),
    ],
)
def test_what_may_be_misread_is_refused(read, text, words):
    with pytest.raises(DataError, match=words):
        read(text)


@pytest.mark.parametrize("heading", ["weight", "market value", "close", "Shares (000s)", "lots"])
def test_the_option_does_not_overrule_a_clear_heading(read, heading):
    with pytest.raises(DataError, match="is not headed as numbers of shares"):
        read(f"asset,{heading}\nAB,60\nCD,40\n", kind="shares")


@pytest.mark.parametrize("kind", [None, "shares"])
def test_without_quotes_the_refusal_advises_them(read, kind):
    with pytest.raises(DataError, match="give the mandate `quotes`"):
        read("asset,shares\nAB,6\nCD,4\n", priced=False, kind=kind)


def test_quotes_are_not_advised_for_a_benchmark(read):
    with pytest.raises(DataError, match="not money") as refusal:
        read("asset,shares\nAB,6\nCD,4\n", priced=False, offered=NO_OPTIONS)
    assert "`quotes`" not in str(refusal.value)

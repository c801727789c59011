"""Holdings as brokers, spreadsheets and the engine itself write them."""

import openpyxl
import pytest

from erse_engine.errors import DataError
from erse_engine.sources.reader.holdings.holdings_reader import read_holdings

TARGETS = """\
mandate,as_of,held_month,estimator,asset,weight,risk_contribution
core,2024-01-31,2024-02-29,erse,'=A,1.25,0.9
core,2024-01-31,2024-02-29,erse,'-B,-0.25,0.1
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "held.csv").write_bytes(text.encode())
        return read_holdings(tmp_path / "held.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "asset,weight\nNA,1.1\n7203,-0.1\n",
        "NA,1.1\n7203,-0.1",
        "NA\t110\n7203\t-10\n",
        "\ufeffTitel;Anteil\r\nNA;110,0 %\r\n7203;−10,0 %\r\nSumme;100,0 %\r\n",
        "Weight (%),Ticker\n110,NA\n(10),7203\n100,\n",
        "Book\nAccount,123\n\nName,Ticker,Shares,Value,Weight\nx,NA,5,11,1.1\ny,7203,-5,-1,-0.1\n\nBye\n",
    ],
)
def test_weights_are_read_as_decimals(read, text):
    holdings = read(text)
    assert (holdings.kind, holdings.positions.to_dict()) == ("weights", {"NA": 1.1, "7203": -0.1})


@pytest.mark.parametrize(
    "text",
    [
        "asset,amount\nA,12500\nB,-3000\n",
        'Symbol,Market Value\nA,"$12,500.00"\nB,"($3,000.00)"\nTotal,"$9,500.00"\n',
        'A,"12,500"\nB,"-3,000"\n',
        "asset;value\nA;12.500,00 €\nB;-3.000,00 €\n",
        "asset;value\nA;12\u202f500\nB;-3'000\n",
    ],
)
def test_amounts_keep_their_size_and_sign(read, text):
    holdings = read(text)
    assert (holdings.kind, holdings.positions.to_dict()) == ("amounts", {"A": 12500, "B": -3000})


def test_the_engines_own_targets_are_holdings(read):
    assert read(TARGETS).positions.to_dict() == {"=A": 1.25, "-B": -0.25}


def test_numbers_stored_in_a_workbook_have_no_thousands_mark(tmp_path):
    book = openpyxl.Workbook()
    for row in (["asset", "value"], ["A", 12.125], ["B", 1.375]):
        book.active.append(row)
    book.save(tmp_path / "held.xlsx")
    assert read_holdings(tmp_path / "held.xlsx").positions.tolist() == [12.125, 1.375]


def test_a_company_called_total_is_a_position(read):
    assert list(read("A,0.2\nTotal,0.3\nTotal Bond Market,0.5\n").positions.index) == [
        "A",
        "Total",
        "Total Bond Market",
    ]


@pytest.mark.parametrize(("kind", "expected"), [("weights", 3), ("percent", 0.03), ("amounts", 3)])
def test_an_unclear_sum_needs_the_flag(read, kind, expected):
    with pytest.raises(DataError, match=r"add up to 7.*--holdings-as"):
        read("A,3\nB,4\n")
    assert read("A,3\nB,4\n", kind=kind).positions["A"] == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,weight\n", "no row has an asset and a number"),
        ("asset,weight\nA,0.5\nA ,0.5\n", "line 3: asset 'A' is repeated from line 2"),
        ("asset,weight\nA,1\nB,\n", "line 3, asset 'B': the position is missing"),
        ("A,n/a\nB,1\n", "line 1, asset 'A': the position is missing"),
        ("asset,weight\nA,half\nB,0.5\n", "line 2, asset 'A': 'half' is not a number"),
        ("asset,weight\nA,50%\nB,0.5\n", "line 3, asset 'B': it has no percent sign"),
        ("asset,amount\nA,1,250\nB,300\n", "line 2 has 3 cells"),
        ("asset,amount,note\nA,1,250,\nB,300,\n", "line 2 has 4 cells"),
        ("asset;amount\nA;1.250\nB;300\n", "--decimal-mark"),
        ("asset,amount\nA,$5\nB,€5\n", r"in \$ and €"),
        ("asset,amount,currency\nA,5,USD\nB,5,JPY\n", "'USD', 'JPY'"),
        ("asset,amount\nA,5\nB,5\nTotal,15\n", "the total is 15, but the rows add up to 10"),
        ("asset,amount\nA,5\nB,5\nSubtotal,10\nC,5\n", "line 4 is a total with more rows"),
        ("ticker,shares\nA,5000\nB,700\n", "'shares' holds no weights or amounts"),
        (TARGETS + "other,2024-01-31,2024-02-29,erse,C,1,1\n", "'mandate' holds 'core', 'other'"),
    ],
)
def test_a_fault_in_holdings_is_named(read, text, message):
    with pytest.raises(DataError, match=f"held.csv: .*{message}"):
        read(text)

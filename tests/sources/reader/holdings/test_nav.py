"""Files of a fund's values and flows."""

from datetime import date

import pytest

from erse_engine.errors import DataError
from erse_engine.sources.reader.advice import is_warning
from erse_engine.sources.reader.holdings.nav_reader import read_nav

JANUARY, MIDWAY, FEBRUARY = date(2024, 1, 31), date(2024, 2, 15), date(2024, 2, 29)
START = "date,value,flow\n2024-01-31,10000,\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "nav.csv").write_text(text, "utf-8")
        return read_nav(tmp_path / "nav.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        START + "2024-02-15,,-1200\n2024-02-20,,\n2024-02-29,9500,500\n",
        START + "2024-02-15,,-1500\n2024-02-15,,300\n2024-02-29,9500,200\n2024-02-29,9500,300\nTotal,,-700\n",
        "Fund A\n\nDatum;NAV (EUR);Net flow in EUR\n29.02.2024;9.500,00;500\n15.02.2024;;-1.200\n31.01.2024;10.000;\n",
        "Date,Total value,Subscriptions,Redemptions\n2024-01-31,10000,,\n2024-02-15,,300,1500\n2024-02-29,9500,500,\n",
        "Date,NAV,Deposits,Withdrawals,Net flow\n"
        "2024-01-31,10000,,,\n2024-02-15,,,(1200),(1200)\n2024-02-29,9500,500,,500\n",
        ",date,value,cash_flow,note\n0,2024-01-31,10000,,\n1,2024-02-15,,-1200,Redemption\n2,2024-02-29,9500,500,\n",
    ],
)
def test_values_and_net_flows_by_date(read, text):
    nav = read(text)
    assert nav.entries == [(JANUARY, 10000, 0), (MIDWAY, None, -1200), (FEBRUARY, 9500, 500)]
    assert not any(map(is_warning, nav.notes))


def test_a_month_stands_for_its_last_day(read):
    assert read("month,nav\n2024-01,100\n2024-02,101\n").entries == [(JANUARY, 100, 0), (FEBRUARY, 101, 0)]


def test_a_value_per_share_counts_only_without_flows(read):
    assert read("date,net assets,NAV per share\n2024-01-31,10000,25\n").entries[0].value == 25
    assert read("date,net assets,NAV per share,flow\n2024-01-31,10000,25,0\n").entries[0].value == 10000


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (START + "2024-02-29,9050,1000\n", "wrong sign"),
        (START + "2024-02-29,20000,\n", "may be missing"),
        (START + "2024-02,11000,1000\n", "dated by a month"),
        ("date,value,units\n2024-01-31,10000,400\n", "'units'"),
        ("date,value\n2024-01-01,100\n2024-02-01,101\n2024-03-01,102\n2024-04-01,103\n", "no month has"),
    ],
)
def test_doubts_get_a_warning(read, text, words):
    assert words in " ".join(filter(is_warning, read(text).notes))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (START + "2024-01-31,10001,\n", "line 3: its date has another value at line 2"),
        (START + "2024-02-29,10500,500\n" * 2, "line 4 repeats"),
        (START + "2024-02-29,0,\n", "line 3: a value of 0"),
        (START + "2124-02-29,10000,\n", "line 3: .* future"),
        (START + "2024-02-30,10000,\n", "line 3: .* no month or day"),
        (START + ",,500\n", "line 3: the date is missing"),
        (START + "2024-02-15;;500\n2024-02-29,10500,\n", "line 3 has 1 cells"),
        (START + "2024-02-29,10,500,0\n", "line 3 has 4 cells"),
        (START + "2024-02-29,10500,#N/A\n", "leaves the flow unknown"),
        (START + "2024-02-29,10500,5%\n", "percent sign"),
        (START + "2024-02-29,$10500,€500\n", "one currency"),
        ("date,value (USD),flow (EUR)\n2024-01-31,10000,5\n", "one currency"),
        ("date,value\n01/02/2024,100\n01/03/2024,101\n", "Write the dates like 2024-01-31"),
        ("date,value,movement\n2024-01-31,10000,500\n", "'movement' has numbers that may be flows"),
        ("date,value,flow (cumulative)\n2024-01-31,10000,500\n", "may be flows"),
        ("date,value,flow this month\n2024-01-31,10000,500\n", "may be flows"),
        ("date,value,flow month\n2024-01-31,10000,500\n", "may be flows"),
        ("date,value,flow,distributions\n2024-01-31,10000,0,500\n", "may be flows"),
        ("date,value,inflow,outflow\n2024-01-31,900,,5\n2024-02-29,900,,-5\n", "line 3: .* which way"),
        ("date,value,inflow,flow\n2024-01-31,900,5,7\n", "net flow is not"),
        ("date,value,flow,type\n2024-01-31,900,50,Withdrawal\n", "minus sign"),
        ("date,NAV (per share),flow\n2024-01-31,25,500\n", "value per share"),
        ("date,NAV,flow\n2024-01-31,25.1,\n2024-02-29,25.3,5000\n", "not that of a share"),
        ("date,NAV,net assets\n2024-01-31,25,10000\n", "Keep one"),
        ("trade date,settle date,value\n2024-01-31,2024-02-02,100\n", "Head only one 'date'"),
        ("date,return\n2024-01-31,0.01\n", "headings date and value"),
        ("date,value,flow\n2024-01-31,,500\n", "no row has a value"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause_and_no_flag(read, text, words):
    with pytest.raises(DataError, match=rf"nav\.csv: .*{words}") as refusal:
        read(text)
    assert " --" not in str(refusal.value)

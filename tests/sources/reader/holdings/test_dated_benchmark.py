from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from erse_engine.errors import DataError
from erse_engine.sources.reader.holdings.benchmark_reader import Benchmarks, read_benchmark

JAN, FEB = date(2015, 1, 31), date(2015, 2, 28)
EXPECTED = {JAN: {"A": 0.6, "B": 0.4}, FEB: {"A": 0.25, "C": 0.75}}
LONG = "date,asset,weight|2015-01-31,A,0.6|2015-01-31,B,0.4|2015-02-28,A,0.25|2015-02-28,C,0.75"


def read(folder: Path, lines: str) -> Benchmarks:
    path = folder / "index.csv"
    path.write_text(lines.replace("|", "\n") + "\n", "utf-8")
    return read_benchmark(path)


def rows(day: str, n_assets: int, number: object) -> str:
    return "".join(f"|{day},S{asset},{number}" for asset in range(n_assets))


@pytest.mark.parametrize(
    "lines",
    [
        LONG,
        "Weight (%),Ticker,As of|75,C,201502|60,A,201501|25,A,201502|40,B,201501|0,B,201502",
        "My index||month;symbol;sector;weight|Jan 2015;A;x;60%|Jan 2015;B;x;40%|Feb 2015;A;y;25,0%|Feb 2015;C;x;75%",
        "date,ticker,name,market cap|2015-01,A,a,600|2015-01,B,b,400|2015-02,A,a,500|2015-02,C,c,1500",
        ",date,asset,weight|0,31/01/2015,A,.6|1,31/01/2015,B,.4|2,28/02/2015,A,.25|3,28/02/2015,C,.75",
        "date,company,weight|2015-01,A,60|2015-01,B,40|2015-02,A,25|2015-02,C,75|Source: the vendor",
        "date,asset,value|2015-01,A,$6|2015-01,B,$4|2015-01,Total,$10|2015-02,A,$5|2015-02,C,$15|2015-02,Total,$20",
        "date,A,B,C|2015-02,0.25,,0.75|2015-01,0.6,0.4,",
        ",A,B,C,Total|2015-01-31,60%,40%,,100%|2015-02-28,25%,0,75%,100%",
        "month,A,B,C|201501,6000,4000,|201502,5000,NA,15000",
    ],
)
def test_each_layout_gives_the_same_weights_oldest_first(tmp_path: Path, lines: str) -> None:
    by_date = read(tmp_path, lines).by_date
    assert list(by_date) == [JAN, FEB]
    assert by_date == {day: pytest.approx(weights) for day, weights in EXPECTED.items()}


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_typed_dates_are_read(tmp_path: Path, suffix: str) -> None:
    frame = pd.DataFrame(EXPECTED).T.rename(index=pd.Timestamp).rename_axis("date").reset_index()
    path = tmp_path / f"index.{suffix}"
    (frame.to_excel if suffix == "xlsx" else frame.to_parquet)(path, index=False)
    assert read_benchmark(path).by_date == EXPECTED


@pytest.mark.parametrize(
    "lines",
    [
        "A,0.6|B,0.4|C,0",
        "date,asset,weight|01/02/2015,A,0.6|01/02/2015,B,0.4",
        "As of,2015-01-31||asset,weight|A,60|B,40",
        "Date,Index|2015-01-31,Mine||asset,weight|A,60|B,40",
        "asset,market value,month|A,600,2015-01|B,400,2015-02",
        "asset,weight,ipo date|A,0.6,2001-01-31|B,0.4,2005-01-31",
        "date,A,B|2015-01-31,0.6,0.4",
        "date,asset,market cap|2015-01,A,600|2015-01,B,400",
    ],
)
def test_a_file_with_one_portfolio_is_undated(tmp_path: Path, lines: str) -> None:
    assert read(tmp_path, lines).by_date == {date.min: {"A": 0.6, "B": 0.4}}


def test_a_single_member_may_be_replaced_in_the_future(tmp_path: Path) -> None:
    expected = {JAN: {"A": 1}, date(2060, 1, 31): {"B": 1}}
    assert read(tmp_path, "date,asset,weight|2015-01,A,1|2060-01,B,1").by_date == expected
    assert read(tmp_path, "date,A,B|2015-01,1,|2060-01,,1").by_date == expected


def test_dates_of_a_sparse_wide_table_are_not_taken_for_assets(tmp_path: Path) -> None:
    found = read(tmp_path, "date,A,B|2015-01,1000.5,|2015-02,1000.5,1000.5")
    assert found.by_date == {JAN: {"A": 1}, FEB: {"A": 0.5, "B": 0.5}}
    assert any("not prices" in note for note in found.notes)


def test_a_company_may_be_called_total(tmp_path: Path) -> None:
    found = read(tmp_path, "date,A,Total|2015-01,0.6,0.4|2015-02,0.75,0.25")
    assert found.by_date[FEB] == {"A": 0.75, "Total": 0.25}


def test_many_rounded_weights_are_rescaled(tmp_path: Path) -> None:
    found = read(tmp_path, "date,asset,weight" + rows("2015-01", 300, 0.0033) + rows("2015-02", 250, 0.004))
    assert found.by_date[JAN]["S0"] == pytest.approx(1 / 300)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("asset,weight|A,0.6|B,0.3", "weights sum to 0.9, not to 1"),
        (
            LONG + "|2015-03-31,A,0.3",
            "line 6: .* 2015-03-31 sum to 0.3, not to 1. Each date needs all members",
        ),
        (LONG + "|2015-03-31,A,60|2015-03-31,B,40", "2015-03-31 sum to 100, not to 1"),
        (LONG.replace("weight", "value").replace("0.75", "0.5"), "2015-02-28 sum to 0.75"),
        ("date,asset,weight" + rows("2015-01", 500, 0.002) + rows("2015-02", 480, 0.002), "sum to 0.96"),
        (LONG + "|2015-02-28,A,0", "line 6: asset 'A' is repeated on 2015-02-28 from line 4"),
        (LONG + "|,D,0", "line 6: the date is missing"),
        (LONG + "|,D,", "line 6: the date is missing"),
        (LONG + "|2015-02-28,D,", "line 6, asset 'D': the position is missing"),
        (LONG + "|2015-02-28,,0", "line 6 names no asset"),
        ("date,asset,weight|01/02/2015,A,1|01/03/2015,A,1", "the day or the month first"),
        ("date,asset,weight|Jan-15,A,1|Jan-50,A,1", "read as 1950-01-31"),
        ("year,month,asset,weight|2015,1,A,1|2016,2,A,1", "whole date"),
        ("date,asset,close|2015-01,A,1500.5|2015-02,A,1600.5", "unclear which column"),
        ("date,asset,shares|2015-01,A,1500|2015-02,A,1600", "shares are not money"),
        ("date,asset,mv,ccy|2015-01,A,5,USD|2015-01,B,5,USD|2015-02,A,5,USD|2015-02,B,5,JPY", "one currency"),
        ("date,asset,mv" + rows("2015-01", 20, 7) + rows("2015-02", 3, 8), "3 asset.s. after 20"),
        ("date,asset,mv|2015-01,A,5|2015-02,B,6", "few or none"),
        ("date,A,B|2015-01,0.6,0.4|2015-02,0.5,", "line 3: .* sum to 0.5"),
        ("date,A,B|2015-01,0.6,0.4|2015-01,0.5,0.5", "line 3: 2015-01-31 is repeated"),
        ("date,A,B,note|2015-01,0.6,0.4,x|2015-02,0.5,0.5,y", "not all columns hold numbers"),
        (
            "date,asset,mv|2015-01,A,4|2015-01,B,6|2015-01,Total,10|2015-01,C,15|2015-02,A,5",
            "the total is 10",
        ),
        ("date,A,A|2015-01,0.6,0.4|2015-02,0.5,0.5", "heads columns 2 and 3"),
        ("date,A,B|2015-01,0.01,-0.02|2015-02,0.03,0.01", "unclear what they are"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path: Path, lines: str, message: str) -> None:
    with pytest.raises(DataError, match=f"index.csv: .*{message}") as refusal:
        read(tmp_path, lines)
    assert " --" not in str(refusal.value)


@pytest.mark.parametrize(
    ("header", "rows", "words"),
    [
        ("portfolio weight,benchmark weight", ("0.9,0.5", "0.1,0.5"), "Keep only the benchmark's"),
        ("weight,bmk weight", ("0.9,0.5", "0.1,0.5"), "Keep only the benchmark's"),
        ("index,market cap", ("SP500,7000.5", "SP400,3000.5"), "Keep one index's rows"),
    ],
)
def test_a_file_with_more_than_one_portfolio_is_refused(tmp_path, header, rows, words):
    lines = [
        f"{day},{asset},{row}"
        for day in ("2020-01-31", "2020-02-29")
        for asset, row in zip("AB", rows, strict=True)
    ]
    (tmp_path / "index.csv").write_text("\n".join([f"date,ticker,{header}", *lines]))
    with pytest.raises(DataError, match=words):
        read_benchmark(tmp_path / "index.csv")


@pytest.mark.parametrize(
    "text",
    [
        "date,asset,weight,weight change\n2020-01-31,A,0.6,0\n2020-01-31,B,0.4,0\n"
        "2020-02-29,A,0.6,0\n2020-02-29,B,0.4,0",
        "date,index name,asset,market cap\n2020-01-31,X30,A,6000.0\n2020-01-31,X30,B,4000.0\n"
        "2020-02-29,X40,A,6000.0\n2020-02-29,X40,B,4000.0",
        "date,asset,weight,index\n2020-01-31,A,0.6,X\n2020-01-31,B,0.4,Y\n2020-02-29,A,0.6,X\n2020-02-29,B,0.4,Y",
    ],
)
def test_further_weights_a_renamed_index_and_a_composite_are_one_benchmark(tmp_path, text):
    (tmp_path / "index.csv").write_text(text)
    assert list(read_benchmark(tmp_path / "index.csv").by_date.values()) == [{"A": 0.6, "B": 0.4}] * 2

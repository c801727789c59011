"""What is ambiguous, wrong or too large gets a message with the cause, the place and the remedy."""

import io
import zipfile

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources import size_limits
from erse_engine.sources.reader.formats.opening import load_bytes
from erse_engine.sources.reader.returns_reader import read_bytes

GOOD = "date,A,B\n2024-01,1.5,-2.5\n2024-02,-3.5,4.5\n2024-03,2.5,-1.5\n2024-04,-1.25,3.25\n"


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_bytes(data, "mine.csv", ReadOptions(**options))


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2024-02", "2024-01", "line 3: month 2024-01 is repeated from line 2"),
        ("2024-04", "2024-05", "line 5: month 2024-04 is skipped"),
        ("A,B", "A, A ", "line 1: asset 'A' is repeated, in columns 2 and 3"),
        ("A,B", ",B", "line 1: column 2 has values but no name"),
        ("date,A,B\n", "", "no header"),
        ("4.5", "ca. 4.5", "line 3, asset 'B', 2024-02: 'ca. 4.5' is not a number"),
        ("4.5", "#DIV/0!", "line 3, asset 'B', 2024-02: '#DIV/0!' is not a number"),
        ("4.5", "4_5", "'4_5' is not a number"),
        ("4.5", "inf", "line 3, asset 'B'.*no usable number"),
        ("4.5", "-104.5", "line 3, asset 'B', 2024-02: a return of -104.5% is below -100%"),
        ("4.5", "4.5%", "line 2, asset 'A'.*no percent sign.*--units"),
        ("4.5", '"4,500"', "line 3, asset 'B'.*--decimal-mark"),
        ("4.5", "4,5", "line 3 has 4 cells, but the header has 3"),
        ("-3.5,", "", "line 3 has 2 cells, but the header has 3"),
        ("-3.5", '"-3.5', "line 3 opens a quote"),
        ("2024-01", "2024-1x", "line 2: '2024-1x' is not a date"),
        ("2024-01", "first", "line 2: 'first' is not a date"),
        ("2024-02", "Febuary", "line 3: 'Febuary' is not a date"),
        ("2024-04", "2024-O4", "line 5: '2024-O4' is not a date"),
        ("2024-04", "April", "line 5: 'April' is not a date"),
        ("2024-04", "", "line 5: the row has numbers but no date"),
        ("2024-04", "2024-13", "line 5: '2024-13' is no month"),
        ("2024-0", "202", "Annual returns"),
    ],
)
def test_a_fault_is_named_with_its_place(old, new, message):
    with pytest.raises(DataError, match=f"^mine.csv: .*{message}"):
        read(GOOD.replace(old, new))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("date,A,B\n", "no row has a date"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        (b"\xd0\xcf\x11\xe0rest", "damaged or has a password"),
        (b"PAR1 and no more", "damaged"),
        (zipped(a=GOOD)[:-30], "damaged"),
        (zipped(a=GOOD, b=GOOD), "holds 2 files"),
        ("asset,2024-01,2024-02,2024-03\nA,1.5,-2.5,3.5\nB,1.5,2.5,-3.5\n", "Transpose"),
        ("date,asset,ret\n2024-01,A,1.5\n2024-01,B,-2\n2024-01,A,3\n", "line 4, asset 'A'.*from line 2"),
        ("Date,Open,High,Low,Close\n2024-01,5,7,4,6\n2024-02,6,8,5,7\n", "are not assets"),
        ("Made by,us,today\n" + GOOD.replace("A,B", "A,A"), "'A' is repeated"),
    ],
    ids=range(11),
)
def test_what_is_no_table_of_returns_is_explained(content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_an_unclear_date_order_needs_the_flag():
    text = "date,A\n01/02/2024,1.5\n01/03/2024,-2.5\n01/04/2024,3.5\n"
    with pytest.raises(DataError, match="--date-order"):
        read(text)
    assert list(read(text, date_order="day-first").returns.index.month) == [2, 3, 4]


def test_a_path_that_is_no_file_is_explained(tmp_path):
    with pytest.raises(DataError, match="no such file"):
        load_bytes(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="folder"):
        load_bytes(tmp_path)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(size_limits.MAX_FILE_BYTES + 1)
    with pytest.raises(DataError, match="limit of 256 MiB"):
        load_bytes(tmp_path / "big.csv")


@pytest.mark.parametrize(
    ("limit", "value", "form"),
    [
        *(("MAX_UNZIPPED_BYTES", 50, form) for form in ("zip", "xlsx", "parquet")),
        *(("MAX_CELLS", 10, form) for form in ("csv", "xlsx", "parquet")),
        ("MAX_ROWS", 3, "csv"),
        ("MAX_ASSETS", 1, "csv"),
        ("MAX_MONTHS", 3, "csv"),
    ],
)
def test_each_limit_is_kept(monkeypatch, limit, value, form):
    frame, book = pd.read_csv(io.StringIO(GOOD)), io.BytesIO()
    frame.to_excel(book, index=False)
    data = {"csv": GOOD, "zip": zipped(a=GOOD), "xlsx": book.getvalue(), "parquet": frame.to_parquet()}[form]
    assert read(data).returns.shape == (4, 2)
    monkeypatch.setattr(size_limits, limit, value)
    with pytest.raises(DataError, match="limit"):
        read(data)


@given(st.integers(0, len(GOOD)), st.integers(0, 12), st.text('019-.,;"%e \n\tA\0é', max_size=4))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(start, length, noise):
    try:
        returns = read(GOOD[:start] + noise + GOOD[start + length :]).returns
    except DataError:
        return
    assert returns.index.is_month_end.all()
    assert returns.columns.is_unique

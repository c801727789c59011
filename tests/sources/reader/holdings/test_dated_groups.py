from datetime import date
from pathlib import Path

import pytest

from erse_engine.errors import DataError
from erse_engine.sources.reader.holdings.group_rows import Members
from erse_engine.sources.reader.holdings.groups_reader import read_dated_groups

JAN, FEB, MAR = date(2015, 1, 31), date(2015, 2, 28), date(2015, 3, 31)
DATED = "date,asset,group,max|2015-01,A,X,10%|2015-01,B,Y,|2015-02,A,X,|2015-02,B,X,"


def read(folder: Path, lines: str) -> dict[date, dict[str, Members]]:
    path = folder / "sectors.csv"
    path.write_text(lines.replace("|", "\n") + "\n", "utf-8")
    return read_dated_groups(path)


def listing(heading: str, *members: str) -> str:
    """One string for each month, and one letter for each asset."""
    rows = (f"|2015-{month:02},{asset}" for month, assets in enumerate(members, 1) for asset in assets)
    return f"{heading},asset" + "".join(rows)


def test_limits_carry_forward_and_never_backward(tmp_path: Path) -> None:
    by_date = read(
        tmp_path,
        "as of,ticker,sector,min,max|2015-03,A,X,,|2015-03,B,Y|2015-03,A,Y,1%,|2015-01,A,X,,|2015-01,B,Y,,30%"
        "|2015-02,A,X,,|2015-02,B,X,2%,10%",
    )
    assert list(by_date.items()) == [
        (JAN, {"X": Members(("A",), {}), "Y": Members(("B",), {"max": 0.3})}),
        (FEB, {"X": Members(("A", "B"), {"min": 0.02, "max": 0.1})}),
        (
            MAR,
            {
                "X": Members(("A",), {"min": 0.02, "max": 0.1}),
                "Y": Members(("B", "A"), {"min": 0.01, "max": 0.3}),
            },
        ),
    ]


@pytest.mark.parametrize(
    ("heading", "members"),
    [
        ("date", ("ABCD", "A", "AE")),
        ("date", ("AB", "CD", "AB")),
        ("month", ("ABCDEFGH", "ABC", "ABC")),
        ("snapshot date", ("ABCDEFGH", "I", "J")),
    ],
)
def test_a_dated_list_is_one_group(tmp_path: Path, heading: str, members: tuple[str, ...]) -> None:
    expected = {day: {"": Members(tuple(own), {})} for day, own in zip((JAN, FEB, MAR), members, strict=True)}
    assert read(tmp_path, listing(heading, *members)) == expected


@pytest.mark.parametrize(
    "lines",
    [
        "asset,group|A,X|B,X",
        "date,asset,group|01/02/2015,A,X|01/02/2015,B,X",
        "date,asset,group|2015-01-31,A,X|2016-05-31,B,X",
        "asset,group,date|A,X,2015-01-31|B,X,",
        "asset,group,date added|A,X,2015-01-31|B,X,2016-05-31|B,,2017-01-31",
        "asset,group,ipo date|A,X,2015-01-31|B,X,2016-05-31",
    ],
)
def test_dates_that_make_no_snapshots_are_ignored(tmp_path: Path, lines: str) -> None:
    assert read(tmp_path, lines) == {date.min: {"X": Members(("A", "B"), {})}}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (DATED + "|,C,X,", "line 6: the date is missing"),
        (DATED + "|,C,,", "line 6: the date is missing"),
        (DATED + "|2015-02,,X,", "line 6 names no asset"),
        (DATED + "|2015-02,C", "line 6 stops before its group"),
        (DATED + "|2015-03,,X,5%", "2015-03-31 lists no asset"),
        (DATED + "|2015-01,C,X,20%", "group 'X' on 2015-01-31 needs one number as its max"),
        (DATED + "|2015-02,C,Y,|2015-03,A,Y,", "line 7: 2015-03-31 lists 1 asset.s. after 3"),
        (DATED + "|2015-02,C,x,", "line 6: group 'x' is also written 'X'"),
        (DATED + "|2015-03,A,,|2015-03,B,,", "line 6: no asset has a group on 2015-03-31"),
        (DATED.replace("-0", "Q"), "'2015Q1' is not a date"),
        ("asset,date|A,2015-01|A,2015-02|B", "line 4: the date is missing"),
        ("date,asset,action|2015-01,A,add|2015-02,A,remove", "column 'action' is unclear"),
        (listing("date", "ABCDEFGH", "AB"), "cut off. Each date needs all members"),
        (listing("date", "ABCDEFGH", "AB", "ABCDEFGH"), "2015-02-28 lists 2"),
        (listing("date", "A", "B", "C"), "few or none"),
        (listing("date", "AB", "CD", "EF", "AG"), "few or none"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path: Path, lines: str, message: str) -> None:
    with pytest.raises(DataError, match=f"sectors.csv: .*{message}"):
        read(tmp_path, lines)


@pytest.mark.parametrize("start", ["valid from", "effective date"])
def test_memberships_with_end_dates_are_refused(tmp_path, start):
    (tmp_path / "groups.csv").write_text(
        f"asset,group,max,{start},valid to\nA,IT,0.3,2010-01-01,2018-09-28\nA,Media,0.1,2018-09-29,\n"
    )
    with pytest.raises(DataError, match="'valid to' says when memberships end"):
        read_dated_groups(tmp_path / "groups.csv")
    (tmp_path / "groups.csv").write_text(
        f"asset,group,max,valid to\nA,IT,0.3,{date.today()}\nB,X,,9999-12-31\n"
    )
    assert read_dated_groups(tmp_path / "groups.csv")[date.min]["IT"].assets == ("A",)

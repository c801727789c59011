"""An ordinary file gives exactly the result of its clean form."""

import io
import logging
import subprocess
import sys
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError, SettingsError
from erse_engine.sources.reader.returns_reader import read_bytes, read_returns

CLEAN = """\
date,Café,B 2
2023-11-30,1.10,-2.30
2023-12-31,-4.35,
2024-01-31,2.07,5.60
2024-02-29,-1.15,3.30
"""
DAYS = ["2023-11-30", "2023-12-31", "2024-01-31", "2024-02-29"]
EXPECTED = pd.DataFrame(
    {"Café": [0.011, -0.0435, 0.0207, -0.0115], "B 2": [-0.023, np.nan, 0.056, 0.033]},
    index=pd.DatetimeIndex(DAYS, name="month", freq="ME").as_unit("us"),
)
HEADER, *ROWS = CLEAN.splitlines()
CELLS = [row.split(",") for row in ROWS]


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_bytes(data, "mine.csv", ReadOptions(**options))


def assert_clean(content, **options):
    pd.testing.assert_frame_equal(read(content, **options).returns, EXPECTED, check_exact=True)


def lines(*rows):
    return "\n".join(rows) + "\n"


def dated(labels):
    return lines(HEADER, *(f'"{label}",{a},{b}' for label, (_, a, b) in zip(labels, CELLS, strict=True)))


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(sheets, number_format="General"):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet for cell in row if isinstance(cell.value, float)):
            cell.number_format = number_format
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


PERCENT_SHEET = [HEADER.split(",")] + [
    [date.fromisoformat(day), float(a), float(b) if b else None] for day, a, b in CELLS
]
LONG = [f"{day},{name},{x}" for day, *xs in CELLS for name, x in zip(EXPECTED, xs, strict=True) if x]
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lines(
        *('"' + row.replace(",", '","').replace(".", ",") + '"' for row in [HEADER, *ROWS])
    ),
    "padding": CLEAN.replace(",", " ,\t "),
    "unicode minus": CLEAN.replace(",-", ",−"),
    "brackets": CLEAN.replace("-4.35", "(4.35)"),
    "percent signs": lines(HEADER, *(f"{day},{a}%,{b and b + ' %'}" for day, a, b in CELLS)),
    "decimals": EXPECTED.to_csv(),
    "trailing separators": CLEAN.replace("\n", ",,\n") + ",,,,\n",
    "title and footer": f"January 2024\nExported,2024-03-05\n\n{CLEAN}\nMean,1.0,2.0\nSource: us, 2024\n",
    "blank and note rows": lines(HEADER, ROWS[0], "", "  ", ROWS[1], "# new year", *ROWS[2:]),
    "remarks column": lines(HEADER + ",Remarks", *(row + ",checked" for row in ROWS)),
    "units row": lines(HEADER, ",%,%", *ROWS),
    "group row": ",Stocks,Bonds\n" + CLEAN,
    "header again": lines(HEADER, *ROWS[:2], HEADER, *ROWS[2:]),
    "newest first": lines(HEADER, *ROWS[::-1]),
    "date last": lines("Café,B 2,date", *(f"{a},{b},{day}" for day, a, b in CELLS)),
    "row numbers": lines("," + HEADER, *(f"{n},{row}" for n, row in enumerate(ROWS))),
    "no heading for the dates": lines("Café,B 2", *ROWS),
    "aligned": lines(
        "         Café     B 2", *(f"{d[:4]}{d[5:7]}{a:>7}{b or -99.99:>8}" for d, a, b in CELLS)
    ),
    **{f"missing {x}": CLEAN.replace("35,", f"35,{x}") for x in ("NA", "#N/A", "NaN", "-99.99", "-999", "-")},
    "missing code divided by 100": EXPECTED.fillna(-0.9999).to_csv(),
    "long": lines("date,asset,return", *LONG),
    "long without header": lines(*LONG),
    "long with other columns": lines("sector,Date,Ticker,Ret,size", *(f"x,{row},12" for row in LONG)),
    "zip": zipped({"a/b.csv": CLEAN, "__MACOSX/._b.csv": "x"}),
    "xlsx": workbook({"Notes": [["About"]], "Data": PERCENT_SHEET}),
    "xlsx in a zip": zipped({"a.xlsx": workbook({"Data": PERCENT_SHEET})}),
    "xlsx formatted as percent": workbook(
        {"Data": [HEADER.split(","), *EXPECTED.astype(object).fillna("").itertuples()]}, "0.0%"
    ),
    "xlsx with a literal percent sign": workbook({"Data": PERCENT_SHEET}, '0.0"%"'),
    "parquet": EXPECTED.to_parquet(),
    "parquet of float32 by period": EXPECTED.astype("float32").to_period("M").to_parquet(),
    "parquet long": pd.read_csv(io.StringIO(lines("date,asset,return", *LONG))).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_gives_the_same_floats(form):
    assert_clean(FORMS[form])


@pytest.mark.parametrize(
    "style",
    [
        *("%Y%m", "%Y-%m", "%b %Y", "%B %Y", "%b-%y", "%m/%Y", "%YM%m", "%Y%m%d", "%Y-%m-01", "%Y/%m/15"),
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "01/%m/%Y", "%m/01/%Y", "%d-%b-%Y", "%b %d, %Y", "%Y年%m月"),
        "%Y-%m-%dT00:00:00+01:00",
    ],
)
def test_dates_are_read_in_any_usual_style(style):
    assert_clean(dated(date.fromisoformat(day).strftime(style) for day in DAYS))


def test_spreadsheet_serial_numbers_are_dates():
    assert_clean(dated([45260, 45291, 45322, 45351]))


@pytest.mark.parametrize(
    "names", [["NA", "null"], ["7203", "0005"], ["2024-01", "2-Dec"], ["Сбер", "トヨタ"], ["Name", "Value"]]
)
def test_asset_names_stay_as_written(names):
    wide = CLEAN.replace("Café", names[0]).replace("B 2", names[1])
    long = FORMS["long"].replace("Café", names[0]).replace("B 2", names[1])
    for text in (wide, long):
        pd.testing.assert_frame_equal(read(text).returns, EXPECTED.set_axis(names, axis=1))


def test_a_code_page_other_than_western_must_be_named():
    data = CLEAN.replace("Café", "Сбер").encode("cp1251")
    with pytest.raises(DataError, match=r"line 1 .*--encoding"):
        read(data)
    assert list(read(data, encoding="cp1251").returns) == ["Сбер", "B 2"]


def test_two_sheets_of_returns_need_a_choice():
    data = workbook({"Old": PERCENT_SHEET[:3], "New": PERCENT_SHEET})
    with pytest.raises(DataError, match=r"'Old', 'New'.*--sheet"):
        read(data)
    assert_clean(data, sheet="New")


def test_two_blocks_of_returns_need_a_choice():
    text = f"Gross\n{CLEAN.replace('1.10', '1.20')}\nNet\n{CLEAN}"
    with pytest.raises(DataError, match=r"block 1 \('Gross'.*block 2 \('Net'.*--block"):
        read(text)
    assert_clean(text, block=2)


def test_a_formula_without_a_saved_result_is_not_taken_as_missing():
    with pytest.raises(DataError, match=r"cell B6 .*formula"):
        read(workbook({"Data": [*PERCENT_SHEET, [date(2024, 3, 31), "=1+1", 2.0]]}))


def test_a_strict_workbook_is_read():
    with zipfile.ZipFile(io.BytesIO(FORMS["xlsx"])) as archive:
        usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
        strict = b"purl.oclc.org/ooxml/spreadsheetml/main"
        assert_clean(zipped({name: archive.read(name).replace(usual, strict) for name in archive.namelist()}))


def test_read_returns_reports_the_units(tmp_path, caplog):
    (tmp_path / "r.csv").write_bytes(CLEAN.encode())
    with caplog.at_level(logging.INFO):
        returns = read_returns(str(tmp_path / "r.csv"))
    assert returns.attrs["units"] == "percent"
    assert "Units: percent" in caplog.text
    with pytest.raises(SettingsError, match="units='pct'"):
        read_returns(tmp_path / "r.csv", units="pct")


def test_the_reader_loads_neither_prefect_nor_duckdb():
    code = "import sys, erse_engine.sources.reader; assert not {'prefect', 'duckdb'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)

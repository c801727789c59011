"""Workbooks in other formats, and formulas."""

import io
import re
import zipfile
from datetime import date

import openpyxl
import pytest
import xlwt

from erse_engine.errors import DataError
from support.vendor_files import RETURNS, assert_read, read, saved


def xls(error=False):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet, styles = (
        book.add_sheet("Data"),
        [xlwt.easyxf(num_format_str=f) for f in ("D-MMM-YY", "0.0%", "0.0%")],
    )
    for row, cells in enumerate([("month", *RETURNS), *RETURNS.itertuples()]):
        for column, cell in enumerate(cells):
            if error and (row, column) == (3, 1):
                sheet.row(row).set_cell_error(column, "#DIV/0!")
            else:
                sheet.write(row, column, cell, styles[column])
    book.save(buffer)
    return buffer.getvalue()


def ods(error=False):
    def cell(attributes, text=""):
        return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"

    rows = [[cell('office:value-type="string"', name) for name in ("month", *RETURNS)]]
    for day, *values in RETURNS.itertuples():
        rows.append([cell(f'office:value-type="date" office:date-value="{day:%F}"')])
        rows[-1] += [cell(f'office:value-type="percentage" office:value="{value}"') for value in values]
    if error:
        rows[3][1] = cell('office:value-type="string" office:string-value=""', "#DIV/0!")
    empty = '<table:table-cell table:number-columns-repeated="16000"/>'
    table = "".join(f"<table:table-row>{''.join(row)}{empty}</table:table-row>" for row in rows)
    table += f'<table:table-row table:number-rows-repeated="1000000">{empty}</table:table-row>'
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="Data">'
            f"{table}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return buffer.getvalue()


@pytest.mark.parametrize("workbook", [xls, ods])
def test_other_workbooks_keep_their_percent_formats_and_errors(workbook):
    assert_read(workbook(), units="percent", sheet=" data")
    with pytest.raises(DataError, match=r"row 4 of sheet 'Data'.*#DIV/0!"):
        read(workbook(error=True))


def test_a_formulas_placeholder_is_no_return_but_may_stand_in_a_footer():
    def with_formula(label):
        book, plain, result = openpyxl.load_workbook(io.BytesIO(saved(RETURNS))), io.BytesIO(), io.BytesIO()
        book.active.append([label, "=B2", "=C2"])
        book.save(plain)
        with zipfile.ZipFile(plain) as source, zipfile.ZipFile(result, "w") as copy:
            for name in source.namelist():
                copy.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", source.read(name)))
        return result.getvalue()

    assert_read(with_formula("Mean"))
    for label in (date(2023, 8, 31), "=A20+31"):
        with pytest.raises(DataError, match=r"row 21.*never calculated"):
            read(with_formula(label))

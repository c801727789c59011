"""An xls or ods workbook as sheets of text cells. Readers that give only values would take an error for a gap."""

import io
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.sheet import NOT_CALCULATED, Row, Sheet, check_size
from erse_engine.sources.reader.formats.xlsx import chosen_sheets, date_text, number_text

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text", "style")
)


def xls_sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
        names = chosen_sheets({sheet.name: not sheet.visibility for sheet in book.sheets()}, wanted)
        return [_xls_sheet(book, book.sheet_by_name(name)) for name in names]
    except DataError:
        raise
    except Exception as error:  # xlrd raises whatever its parser does.
        raise DataError(
            f"the workbook is damaged or has a password ({error}). Save it again, or as CSV."
        ) from error


def _xls_sheet(book: Any, sheet: Any) -> Sheet:
    import xlrd

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return date_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return number_text(cell.value, style and style.format_str)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        return str(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    check_size(cells=sheet.nrows * sheet.ncols)
    rows = [tuple(map(text, row)) for row in sheet.get_rows()]
    return Sheet(rows, range(1, len(rows) + 1), name=sheet.name)


def ods_sheets(archive: zipfile.ZipFile, wanted: str | None) -> list[Sheet]:
    try:
        root = ElementTree.fromstring(archive.read("content.xml"))
        hidden = {
            style.get(f"{_STYLE}name")
            for style in root.iter(f"{_STYLE}style")
            if any(part.get(f"{_TABLE}display") == "false" for part in style)
        }
        tables = {
            t.get(f"{_TABLE}name", ""): t for t in root.iterfind(f"*/{_OFFICE}spreadsheet/{_TABLE}table")
        }
        visible = {name: table.get(f"{_TABLE}style-name", "") not in hidden for name, table in tables.items()}
        return [_ods_sheet(name, tables[name]) for name in chosen_sheets(visible, wanted)]
    except DataError:
        raise
    except (ElementTree.ParseError, ValueError, KeyError) as error:
        raise DataError(
            f"the workbook is damaged or has a password ({error}). Save it again, or as CSV."
        ) from error


def _ods_sheet(name: str, table: ElementTree.Element) -> Sheet:
    """Equal rows and cells are stored once, with their number. Empty ones run to the sheet's very end."""
    rows: list[Row] = []
    lines, line, n_cells = list[int](), 1, 0
    for row in table.iter(f"{_TABLE}table-row"):
        cells, count = tuple(_ods_cells(row)), int(row.get(f"{_TABLE}number-rows-repeated", 1))
        kept = count if cells else 1
        n_cells += kept * len(cells)
        check_size(rows=len(rows) + kept, cells=n_cells)
        rows += [cells] * kept
        lines += range(line, line + kept)
        line += count
    return Sheet(rows, lines, name=name)


def _ods_cells(row: ElementTree.Element) -> Iterator[str]:
    n_blank = width = 0
    for cell in row:
        text, count = _ods_text(cell), int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        width += count
        if text:
            check_size(columns=width)
            yield from [""] * n_blank + [text] * count
        n_blank = 0 if text else n_blank + count


def _ods_text(cell: ElementTree.Element) -> str:
    kind = cell.get(f"{_OFFICE}value-type")
    if kind in ("float", "currency", "percentage"):
        return number_text(float(cell.attrib[f"{_OFFICE}value"]), "%" if kind == "percentage" else None)
    if kind == "date":
        return cell.attrib[f"{_OFFICE}date-value"].removesuffix("T00:00:00")
    text = " ".join("".join(paragraph.itertext()) for paragraph in cell.iterfind(f"{_TEXT}p"))
    is_uncalculated = kind is None and not len(cell) and f"{_TABLE}formula" in cell.attrib
    return NOT_CALCULATED if is_uncalculated else text or cell.get(f"{_OFFICE}string-value", "")

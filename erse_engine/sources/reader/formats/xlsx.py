"""An xlsx workbook as sheets of text cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any

from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.sheet import (
    NOT_CALCULATED,
    Row,
    Sheet,
    StoredNumber,
    check_size,
    quoted_list,
)

# Excel's "Strict Open XML" differs in these namespaces, and openpyxl finds no sheet in it.
_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL_NAMESPACES = {
    _STRICT + b"spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    _STRICT + b"officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
_FORMULA_WITHOUT_VALUE = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
# Programs that write formulas without calculating them store 0 as the result, and ask the next reader to calculate.
_CALCULATE_ON_LOAD = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_FORMULA_WITH_ZERO = re.compile(rb'<c r="(\w+)"[^>]*><f[^>]*(?:/>|>[^<]*</f>)<v>0</v>')


def workbook_sheets(archive: zipfile.ZipFile, data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet named `wanted`, or else all visible ones."""
    import openpyxl

    if _STRICT in (properties := _part(archive, "xl/workbook.xml")):
        data = _without_strict_namespaces(archive)
    try:
        with warnings.catch_warnings():
            # They concern styles and extensions, which are not read.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            names = chosen_sheets(
                {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}, wanted
            )
            return [
                _read_sheet(book[name], archive, is_calculated=not _CALCULATE_ON_LOAD.search(properties))
                for name in names
            ]
    except DataError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do.
        raise DataError(f"the workbook is damaged ({error}). Save it again, or as CSV.") from error


def chosen_sheets(visible: Mapping[str, bool], wanted: str | None) -> list[str]:
    """A name may differ in what a user cannot see, or in case."""
    if wanted is None:
        return [name for name, shown in visible.items() if shown]
    alike = [name for name in visible if name.strip().casefold() == wanted.strip().casefold()]
    if wanted not in visible and len(alike) != 1:
        raise DataError(f"--sheet {wanted!r} is none of its sheets: {quoted_list(list(visible))}.")
    return [wanted] if wanted in visible else alike


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    with archive.open(name) as file:
        return file.read(archive.getinfo(name).file_size + 1)


def _without_strict_namespaces(archive: zipfile.ZipFile) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in archive.namelist():
            content = _part(archive, name)
            for strict, usual in _USUAL_NAMESPACES.items():
                content = content.replace(strict, usual)
            copy.writestr(name, content)
    return buffer.getvalue()


def _read_sheet(sheet: Any, archive: zipfile.ZipFile, *, is_calculated: bool) -> Sheet:
    # openpyxl would give such a cell as empty, which reads as a missing value.
    content = _part(archive, sheet._worksheet_path)
    if b"<f" in content and (formula := _FORMULA_WITHOUT_VALUE.search(content)):
        raise DataError(
            f"cell {formula[1].decode()} of sheet {sheet.title!r} is a formula without a saved result. "
            "Open the workbook in a spreadsheet program and save it."
        )
    placeholders = set() if is_calculated else {cell.decode() for cell in _FORMULA_WITH_ZERO.findall(content)}
    del content
    # Some writers state too small an extent, which would cut rows off.
    sheet.reset_dimensions()
    rows: list[Row] = []
    n_cells = 0
    for cells in sheet.iter_rows():
        n_cells += len(cells)
        check_size(rows=len(rows), cells=n_cells)
        rows.append(
            tuple(
                NOT_CALCULATED if cell.value == 0 and cell.coordinate in placeholders else _text(cell)
                for cell in cells
            )
        )
    return Sheet(rows, range(1, len(rows) + 1), name=sheet.title)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date):
        return date_text(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return number_text(value, cell.number_format)


def date_text(value: date) -> str:
    return value.isoformat()[:19].removesuffix("T00:00:00")


def number_text(value: float, number_format: str | None) -> str:
    shift = _percent_shift(number_format or "")
    if shift is None:
        return StoredNumber(repr(value).removesuffix(".0"))
    return StoredNumber(f"{Decimal(repr(value)).scaleb(shift):f}%")


@lru_cache(maxsize=256)
def _percent_shift(number_format: str) -> int | None:
    """How far a format moves the point before it shows a percent sign. A quoted sign moves nothing."""
    if "%" not in number_format:
        return None
    return 2 if "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format) else 0

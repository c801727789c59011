"""Reading a file of groups, which has an asset on each row with its group, and that group's min and max."""

from dataclasses import dataclass
from pathlib import Path

from erse_engine.config.limits import MAX_GROUPS
from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.advice import NO_OPTIONS, worded_for
from erse_engine.sources.reader.cells.headings import ASSET, find_column
from erse_engine.sources.reader.cells.numbers import is_missing, parse_numbers
from erse_engine.sources.reader.cells.sheet import (
    Row,
    Sheet,
    asset_name,
    cell_at,
    filled,
    heading_words,
    quoted,
)
from erse_engine.sources.reader.formats.opening import load_bytes, open_sheets

_GROUP = ("group", "sector", "industry", "country", "region", "category", "class")
_LIMITS = {"min": ("min", "minimum", "lower"), "max": ("max", "maximum", "upper")}
_LAYOUT = "It needs a row with the headings asset and group, and may have min and max."


@dataclass(frozen=True)
class Members:
    """`limits` has the min and the max, where the file gives them."""

    assets: tuple[str, ...]
    limits: dict[str, float]


def read_groups(path: Path) -> dict[str, Members]:
    """A file of one column is a list of assets, whose group is ""."""
    data = load_bytes(path)
    try:
        sheets = [sheet for sheet in open_sheets(data, ReadOptions(), []) if any(map(filled, sheet.rows))]
        if len(sheets) != 1:
            raise DataError("it has several sheets. Keep one." if sheets else "it is empty.")
        return _read(sheets[0])
    except DataError as error:
        raise DataError(f"{path}: {worded_for(error, NO_OPTIONS)}") from error.__cause__


def _read(sheet: Sheet) -> dict[str, Members]:
    used = [index for index, row in enumerate(sheet.rows) if filled(row)]
    first = next((index for index in used if _is_header(sheet.rows[index])), used[0])
    rows = [index for index in used if index > first]
    headings = [heading_words(cell) for cell in sheet.rows[first]]
    asset_column = find_column(headings, ASSET)
    if all(len(filled(row)) < 2 for row in sheet.rows):
        listed = rows if asset_column is not None else [first, *rows]
        groups = {"": Members(tuple(asset_name(filled(sheet.rows[row])[0]) for row in listed), {})}
    else:
        groups = _grouped(sheet, rows, headings, asset_column)
    if not any(members.assets for members in groups.values()):
        raise DataError("it names no asset.")
    return groups


def _is_header(row: Row) -> bool:
    return find_column(row, ASSET) is not None and bool(
        _columns([heading_words(cell) for cell in row], _GROUP)
    )


def _grouped(
    sheet: Sheet, rows: list[int], headings: list[str], asset_column: int | None
) -> dict[str, Members]:
    group_columns = [headings.index("group")] if "group" in headings else _columns(headings, _GROUP)
    if asset_column is None or len(group_columns) != 1:
        raise DataError(f"its columns are unclear. {_LAYOUT}")
    by_group: dict[str, list[int]] = {}
    for row in rows:
        if any(cell.strip() for cell in sheet.rows[row][len(headings) :]):
            raise DataError(f"{sheet.place(row)} has more cells than there are headings.")
        # An asset without a group is in none.
        if group := asset_name(cell_at(sheet.rows[row], group_columns[0])):
            by_group.setdefault(group, []).append(row)
    if len(by_group) > MAX_GROUPS:
        raise DataError(f"it has {len(by_group):,} groups, and the limit is {MAX_GROUPS:,}.")
    return {
        group: Members(
            tuple(filter(None, (asset_name(cell_at(sheet.rows[row], asset_column)) for row in own))),
            {
                key: limit
                for key in _LIMITS
                if (limit := _limit(sheet, headings, key, group, own)) is not None
            },
        )
        for group, own in by_group.items()
    }


def _columns(headings: list[str], words: tuple[str, ...]) -> list[int]:
    return [column for column, heading in enumerate(headings) if set(heading.split()) & set(words)]


def _limit(sheet: Sheet, headings: list[str], key: str, group: str, rows: list[int]) -> float | None:
    """It may stand on any of the group's rows, or on all."""
    columns = _columns(headings, _LIMITS[key])
    if len(columns) > 1:
        raise DataError(f"several columns may hold the {key}. Keep one.")
    given = [row for row in rows if columns and not is_missing(cell_at(sheet.rows[row], columns[0]))]
    if not given:
        return None
    cells = [sheet.rows[row][columns[0]] for row in given]
    values = parse_numbers(
        cells, lambda index: sheet.place(given[index]), [], mark=None, separator=sheet.separator, money=False
    ).values
    if len(set(values.tolist())) > 1:
        raise DataError(
            f"group {quoted(group)} needs one number as its {key}, not {', '.join(dict.fromkeys(cells))}."
        )
    return float(values[0])

"""Reading a file of groups, which has an asset on each row with its group, and perhaps a date, a min and a max."""

from datetime import date
from pathlib import Path

import numpy as np

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.dates import parse_dates
from erse_engine.sources.reader.cells.headings import ASSET, find_column
from erse_engine.sources.reader.cells.sheet import (
    HEADER_WITHIN,
    Sheet,
    asset_name,
    cell_at,
    filled,
    heading_words,
    quoted,
)
from erse_engine.sources.reader.formats.opening import load_bytes, open_sheets
from erse_engine.sources.reader.holdings.group_rows import LAYOUT, GroupRows, Members, heads_groups
from erse_engine.sources.reader.holdings.headed_table import AS_MONEY, advising, block_below, first_header
from erse_engine.sources.reader.holdings.snapshot_dates import (
    check_no_row_lost,
    date_columns,
    is_written_date,
    only_date_column,
    rows_by_date,
    snapshot_columns,
    undated_if_single,
)
from erse_engine.sources.reader.holdings.snapshot_members import check_complete
from erse_engine.sources.reader.tables.table import Table

_ENDS = (
    "valid to",
    "valid until",
    "to",
    "to date",
    "until",
    "thru",
    "end",
    "end date",
    "effective to",
    "thru date",
    "date removed",
    "removed",
)


def read_dated_groups(path: Path) -> dict[date, dict[str, Members]]:
    """Each date's groups, oldest first. An undated file has the one key `date.min`.

    A file without a column of groups is a list of assets, whose group is "". A group that has no row on a date is
    absent from that date.
    """
    data = load_bytes(path)
    with advising(LAYOUT, f"{path}: "):
        sheets = [sheet for sheet in open_sheets(data, ReadOptions(), []) if any(map(filled, sheet.rows))]
        if len(sheets) != 1:
            raise DataError("it has several sheets. Keep one." if sheets else "it is empty.")
        return _read(sheets[0])


def _read(sheet: Sheet) -> dict[date, dict[str, Members]]:
    has_groups = any(map(heads_groups, sheet.rows[:HEADER_WITHIN]))
    if not has_groups and (header := first_header(sheet, _heads_a_dated_list)) is not None:
        return _dated(sheet, header, date_columns(sheet, header), is_list=True)
    header = next((index for index, row in enumerate(sheet.rows) if heads_groups(row)), None)
    if header is not None:
        _refuse_intervals(sheet, header)
    if header is not None and (columns := snapshot_columns(sheet, header)):
        return _dated(sheet, header, columns, is_list=False)
    return {date.min: _undated(sheet, header)}


def _refuse_intervals(sheet: Sheet, header: int) -> None:
    """Read without its dates, a membership that has ended would hold for ever."""
    for column, heading in enumerate(sheet.rows[header]):
        below = (cell_at(row, column) for row in sheet.rows[header + 1 :])
        if heading_words(heading) in _ENDS and _any_has_passed(set(below)):
            raise DataError(
                f"column {quoted(heading)} says when memberships end, which is not read. List each date's members "
                "under the headings date, asset and group, or keep only today's rows and remove that column."
            )


def _any_has_passed(cells: set[str]) -> bool:
    """Dates that cannot be read may have."""
    written = sorted(filter(is_written_date, cells))
    try:
        return bool(written) and min(parse_dates(written, str, AS_MONEY, []).tolist()) < date.today()
    except DataError:
        return True


def _heads_a_dated_list(sheet: Sheet, index: int) -> bool:
    row = sheet.rows[index]
    return len(filled(row)) > 1 and find_column(row, ASSET) is not None and bool(date_columns(sheet, index))


def _undated(sheet: Sheet, header: int | None) -> dict[str, Members]:
    used = [index for index, row in enumerate(sheet.rows) if filled(row)]
    first = used[0] if header is None else header
    rows = [index for index in used if index > first]
    if all(len(filled(row)) < 2 for row in sheet.rows):
        listed = rows if find_column(sheet.rows[first], ASSET) is not None else [first, *rows]
        groups = {"": Members(tuple(asset_name(filled(sheet.rows[row])[0]) for row in listed), {})}
    else:
        groups = GroupRows(sheet, first, np.array(rows, np.intp)).groups(range(len(rows)))
    if not any(members.assets for members in groups.values()):
        raise DataError("it names no asset.")
    return groups


def _dated(sheet: Sheet, header: int, columns: list[int], *, is_list: bool) -> dict[date, dict[str, Members]]:
    dated = only_date_column(sheet, header, columns)
    block = block_below(sheet, header, [])
    # Not a checked table, since a row may stop before its empty min and max.
    table = Table(block, list(sheet.rows[header]), np.array(block.rows))
    rows = GroupRows(sheet, header, table.rows, listed_by=dated if is_list else None)
    check_no_row_lost(table, rows.asset_column, rows.assets)
    positions = rows_by_date(table, dated, [])
    rows.check_whole()
    rows.check_spelled_alike()
    by_date = {day: rows.groups(own.tolist(), f" on {day}") for day, own in positions.items()}

    def place(day: date) -> str:
        return table.place(int(positions[day][0]))

    if bare := [day for day, groups in by_date.items() if not groups]:
        raise DataError(f"{place(bare[0])}: no asset has a group on {bare[0]}. Name the groups on each date.")
    listed = {day: rows.listed(own.tolist()) for day, own in positions.items()}
    check_complete(listed, table.header[dated], place)
    return undated_if_single(_with_limits_carried_forward(by_date))


def _with_limits_carried_forward(
    by_date: dict[date, dict[str, Members]],
) -> dict[date, dict[str, Members]]:
    latest: dict[str, dict[str, float]] = {}
    carried = {}
    for day, groups in by_date.items():
        latest |= {name: latest.get(name, {}) | members.limits for name, members in groups.items()}
        carried[day] = {name: Members(members.assets, latest[name]) for name, members in groups.items()}
    return carried

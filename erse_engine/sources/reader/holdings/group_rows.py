"""The rows of a file of groups, and the members and limits that some of those rows give."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from erse_engine.arrays import Indices
from erse_engine.config.limits import MAX_GROUPS
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.headings import ASSET, find_column
from erse_engine.sources.reader.cells.numbers import is_missing, parse_numbers
from erse_engine.sources.reader.cells.sheet import Row, Sheet, filled, heading_words, quoted
from erse_engine.sources.reader.holdings.snapshot_members import Listed, names_in

_GROUP = ("group", "sector", "industry", "country", "region", "category", "class")
_LIMITS = {"min": ("min", "minimum", "lower"), "max": ("max", "maximum", "upper")}
LAYOUT = "It needs a row with the headings asset and group, and may have min and max."


@dataclass(frozen=True)
class Members:
    """`limits` has the min and the max, where the file gives them."""

    assets: tuple[str, ...]
    limits: dict[str, float]


def heads_groups(row: Row) -> bool:
    words = [heading_words(cell) for cell in row]
    return bool(_columns(words, _GROUP)) and find_column(row, ASSET) is not None


class GroupRows:
    """The `rows` below a header, column by column. A position counts these rows from 0.

    A plain list has no column of groups, and is `listed_by` a column of dates.
    """

    def __init__(self, sheet: Sheet, header: int, rows: Indices, listed_by: int | None = None) -> None:
        self._sheet, self._rows, self._is_list = sheet, rows, listed_by is not None
        self._headings = [heading_words(cell) for cell in sheet.rows[header]]
        asset_column, group_columns = find_column(self._headings, ASSET), self._group_columns()
        if asset_column is None or (len(group_columns) != 1 and listed_by is None):
            raise DataError(f"its columns are unclear. {LAYOUT}")
        if listed_by is not None:
            _check_only_names_beside(sheet.rows[header], listed_by)
        self._check_widths()
        self.asset_column, self.assets = asset_column, names_in(sheet.cells(rows, [asset_column]))
        self._groups = [""] * len(rows) if self._is_list else names_in(sheet.cells(rows, group_columns))
        if (n_groups := len(set(self._groups) - {""})) > MAX_GROUPS:
            raise DataError(f"it has {n_groups:,} groups, and the limit is {MAX_GROUPS:,}.")
        self._limit_cells = {key: cells for key in _LIMITS if (cells := self._cells_of_limit(key))}
        self._parsed: dict[tuple[str, ...], set[float]] = {}

    def groups(self, positions: Iterable[int], when: str = "") -> dict[str, Members]:
        by_group: dict[str, list[int]] = {}
        for position in positions:
            # An asset without a group is in none.
            if (group := self._groups[position]) or self._is_list:
                by_group.setdefault(group, []).append(position)
        return {
            group: Members(
                tuple(filter(None, map(self.assets.__getitem__, own))),
                self._limits(own, f"group {quoted(group)}{when}"),
            )
            for group, own in by_group.items()
        }

    def listed(self, positions: Iterable[int]) -> Listed:
        return {(self.assets[at], self._groups[at]) for at in positions if self.assets[at]}

    def check_whole(self) -> None:
        """A dated row that lacks its asset, or stops before its group, is damaged."""
        is_short = self._sheet.widths()[self._rows] <= max(self._group_columns(), default=0)
        if self._sheet.separator is not None and is_short.any():
            raise DataError(
                f"{self._place(int(is_short.argmax()))} stops before its group. Complete the row."
            )
        for position in (position for position, asset in enumerate(self.assets) if not asset):
            if all(is_missing(cells[position]) for cells in self._limit_cells.values()):
                raise DataError(f"{self._place(position)} names no asset. Name it, or remove the row.")

    def check_spelled_alike(self) -> None:
        """Limits carry forward by the group's name, so 'ENERGY' would lose those of 'Energy'."""
        spellings: dict[str, str] = {}
        for group in dict.fromkeys(self._groups):
            first = spellings.setdefault(
                unicodedata.normalize("NFKC", group).casefold().removesuffix("."), group
            )
            if first != group:
                raise DataError(
                    f"{self._place(self._groups.index(group))}: group {quoted(group)} is also written "
                    f"{quoted(first)}. Write them alike or, if they are two groups, rename one."
                )

    def _place(self, position: int) -> str:
        return self._sheet.place(int(self._rows[position]))

    def _group_columns(self) -> list[int]:
        headings = self._headings
        return [headings.index("group")] if "group" in headings else _columns(headings, _GROUP)

    def _check_widths(self) -> None:
        width = len(self._headings)
        for row in self._rows[self._sheet.widths()[self._rows] > width].tolist():
            if filled(self._sheet.rows[row][width:]):
                raise DataError(f"{self._sheet.place(row)} has more cells than there are headings.")

    def _cells_of_limit(self, key: str) -> list[str]:
        columns = _columns(self._headings, _LIMITS[key])
        if len(columns) > 1:
            raise DataError(f"several columns may hold the {key}. Keep one.")
        return list(self._sheet.cells(self._rows, columns)) if columns else []

    def _limits(self, positions: list[int], whose: str) -> dict[str, float]:
        """Each may stand on any of the group's rows, or on all."""
        limits = {}
        for key, cells in self._limit_cells.items():
            distinct = dict.fromkeys(map(cells.__getitem__, positions))
            if given := tuple(cell for cell in distinct if not is_missing(cell)):
                values = self._numbers(given, cells, positions)
                if len(values) > 1:
                    raise DataError(f"{whose} needs one number as its {key}, not {', '.join(given)}.")
                (limits[key],) = values
        return limits

    def _numbers(self, given: tuple[str, ...], cells: list[str], positions: list[int]) -> set[float]:
        """Remembered, since most dates repeat the same limits."""

        def place(index: int) -> str:
            return self._place(next(at for at in positions if cells[at] == given[index]))

        if given not in self._parsed:
            numbers = parse_numbers(given, place, [], mark=None, separator=self._sheet.separator, money=False)
            self._parsed[given] = set(numbers.values.tolist())
        return self._parsed[given]


def _check_only_names_beside(header: Row, dated: int) -> None:
    """Another column of a list might say that an asset is no member, as 'removed' or a 0 does."""
    for column, heading in enumerate(header):
        if column != dated and heading_words(heading) not in ("", *ASSET):
            raise DataError(
                f"column {quoted(heading)} is unclear. Head it 'group', or keep only the columns date and asset."
            )


def _columns(headings: list[str], words: tuple[str, ...]) -> list[int]:
    return [column for column, heading in enumerate(headings) if set(heading.split()) & set(words)]

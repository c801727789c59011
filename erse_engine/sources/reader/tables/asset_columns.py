"""Which columns of a wide table hold assets, and their names. A header may have rows of names, groups and fields."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.dates import is_date_heading
from erse_engine.sources.reader.cells.headings import (
    FIELDS,
    HEADINGS,
    PRICE,
    RETURN,
    named_columns,
    note_on_field,
    notes_on_currencies,
    only_column,
)
from erse_engine.sources.reader.cells.sheet import (
    Row,
    asset_name,
    cell_at,
    heading_words,
    quoted,
    quoted_list,
)

_MARKS = " \t._-:|/,'\"()<>"
_MOST_WORDS_IN_A_FIELD = 5

# A row of the header: the words above the dates, and the cell of each column of values.
_HeadRow = tuple[str, list[str]]


class _Heading(NamedTuple):
    """A column's `asset`, and the `field` of it that it holds. Either may be empty."""

    asset: str
    field: str


def asset_columns(
    head: Sequence[Row], header: Row, label: int, columns: list[int], options: ReadOptions, notes: list[str]
) -> dict[int, str]:
    """`head` are the rows above the values, and `header` the likeliest of them. `label` is the dates' column."""
    rows = [
        (heading_words(cell_at(row, label)), [asset_name(cell_at(row, c)) for c in columns]) for row in head
    ]
    for kind, cells in rows:
        if kind in HEADINGS["currency"]:
            notes += notes_on_currencies(cells)
    plain = [asset_name(cell_at(header, column)) for column in columns]
    if options.keep and set(map(asset_name, options.keep)) <= set(plain):
        return dict(zip(columns, plain, strict=True))
    headings = _from_several_rows(rows, options) or _from_one_row(_with_groups(plain, rows), options)
    if options.value_column and not any(h.asset and _is_wanted(h.field, options) for h in headings):
        return {c: cell_at(header, c) for c in named_columns(header, options.value_column, "--value-column")}
    return _chosen(dict(zip(columns, headings, strict=True)), options, notes)


def _from_several_rows(rows: list[_HeadRow], options: ReadOptions) -> list[_Heading] | None:
    """For a header with a row of fields, codes or currencies beside that of the names."""

    def count_fields(cells: list[str]) -> int:
        known = {cell for cell in cells if _is_field(cell, options)}
        return len(known) if any(_holds_values(cell, options) for cell in known) else 0

    fields = max((cells for _, cells in reversed(rows)), key=count_fields, default=[])
    fields = fields if count_fields(fields) else []
    named = [
        (kind, cells)
        for kind, cells in rows
        if _may_name(kind, cells)
        and cells is not fields
        and not (count_fields(cells) and _all_fields(cells, options))
    ]
    if not named:
        return None
    # Of several such rows, the one that tells most columns apart. Datastream's codes only stand in for its names.
    _, names = max(named, key=lambda row: (len(set(row[1])), row[0] != "code", row[0] != ""))
    names, fields = _continued(names), _continued(fields)
    if fields and _fields_of_names(names, fields, options):
        return list(map(_Heading, names, fields))
    is_labelled = any(kind in (*HEADINGS["currency"], "code") for kind, _ in rows)
    return _from_one_row(names, options) if is_labelled else None


def _fields_of_names(names: list[str], fields: list[str], options: ReadOptions) -> bool:
    """Rather than assets that are called like fields, under their groups."""
    if len(set(fields)) < len(fields):
        return True
    if len(set(names)) > 1:
        return False
    return options.prices and (_all_fields(fields, options) or fields[0].upper().startswith("PX_"))


def _may_name(kind: str, cells: list[str]) -> bool:
    return bool(cells[0].strip("-–—")) and (kind in HEADINGS["row_of_names"] or is_date_heading(kind))


def _with_groups(names: list[str], rows: list[_HeadRow]) -> list[str]:
    """Names that repeat, each time under another group, get the group's name too. Or that tells them apart alone."""
    if len(set(names)) == len(names):
        return names
    for groups in (
        _continued(cells) for kind, cells in reversed(rows) if _may_name(kind, cells) and cells != names
    ):
        joined = (
            groups if len(set(names)) == 1 else [f"{g} {name}" for g, name in zip(groups, names, strict=True)]
        )
        if len(set(joined)) == len(joined):
            return joined
    return names


def _continued(cells: list[str]) -> list[str]:
    """A merged cell has its text in its first column only."""
    continued: list[str] = []
    for cell in cells:
        continued.append(cell or (continued[-1] if continued else ""))
    return continued


def _from_one_row(names: list[str], options: ReadOptions) -> list[_Heading]:
    """Headings such as Close or AAPL.Close are taken for fields only where they make up a price download."""
    fields = [name for name in names if _is_field(name, options)]
    if 2 * len(fields) >= len(names) and _is_download(fields, options):
        return [_Heading("", name) for name in names]
    readings = (_taken_apart(names, options, field_first=first) for first in (False, True))
    headings = max(readings, key=lambda found: sum(bool(heading.field) for heading in found))
    if options.prices and len(names) > 1:
        return [_Heading("", h.asset) if heading_words(h.asset) == "volume" else h for h in headings]
    return headings


def _taken_apart(names: list[str], options: ReadOptions, *, field_first: bool) -> list[_Heading]:
    parts = [_parts_of(name, options, field_first=field_first) for name in names]
    fields: dict[str, list[str]] = {}
    for asset, field in parts:
        # Datastream heads a price by the asset's name alone.
        fields.setdefault(asset, []).append(field or ("price" if options.prices else ""))
    split = {asset for asset, own in fields.items() if len(own) > 1 and _is_download(own, options)}
    return [
        _Heading(asset, field or "price") if asset in split else _Heading(name, "")
        for name, (asset, field) in zip(names, parts, strict=True)
    ]


def _parts_of(name: str, options: ReadOptions, *, field_first: bool) -> _Heading:
    """The longest field counts."""
    cuts = [match.start() for match in re.finditer(r"(?<=[^\W_])[\W_]", name)]
    for cut in reversed(cuts[:_MOST_WORDS_IN_A_FIELD]) if field_first else cuts[-_MOST_WORDS_IN_A_FIELD:]:
        start, end = name[:cut].strip(_MARKS), name[cut:].strip(_MARKS)
        asset, field = (end, start) if field_first else (start, end)
        if asset and _is_field(field, options):
            return _Heading(asset, field)
    return _Heading(name, "")


def _is_download(fields: list[str], options: ReadOptions) -> bool:
    """Whether these are one asset's fields. Assets may be called LOW or Dividend, so one such word is no evidence."""
    words = set(map(heading_words, fields))
    has_price, has_adjusted, has_volume = (
        not words.isdisjoint(HEADINGS[kind]) for kind in ("price", "adjusted_price", "volume")
    )
    if {"open", "high", "low"} <= words or (
        len(words) > 1 and any(_is_wanted(field, options) for field in fields)
    ):
        return True
    has_bars = {"open", "close"} <= words or len(words.intersection(HEADINGS["other_field"])) > 2
    return (has_price or has_adjusted) and (has_volume or has_bars or (has_price and has_adjusted))


def _is_wanted(field: str, options: ReadOptions) -> bool:
    return bool(options.value_column and field) and heading_words(field) == heading_words(
        options.value_column or ""
    )


def _is_field(cell: str, options: ReadOptions) -> bool:
    return heading_words(cell) in FIELDS or _is_wanted(cell, options)


def _all_fields(cells: list[str], options: ReadOptions) -> bool:
    return all(_is_field(cell, options) for cell in cells if cell)


def _holds_values(field: str, options: ReadOptions) -> bool:
    return heading_words(field) in (*RETURN, *PRICE) or _is_wanted(field, options)


def _chosen(headings: dict[int, _Heading], options: ReadOptions, notes: list[str]) -> dict[int, str]:
    """Of each asset's fields, the best that it has. A volume beside plain assets is none of them."""
    wanted = (
        (heading_words(options.value_column),)
        if options.value_column
        else PRICE
        if options.prices
        else RETURN
    )
    chosen = {column: heading.asset for column, heading in headings.items() if not heading.field}
    by_asset: dict[str, dict[int, str]] = {}
    for column, (asset, field) in headings.items():
        if field:
            by_asset.setdefault(asset, {})[column] = field
    for asset, own in by_asset.items():
        fields = list(own.values())
        best = (
            fields.index(options.value_column)
            if options.value_column in fields
            else only_column(fields, wanted)
        )
        if best is not None:
            chosen[list(own)[best]] = asset or fields[best]
        elif asset or not chosen:
            raise _no_field(fields, options)
    notes += map(note_on_field, dict.fromkeys(headings[c].field for c in chosen if headings[c].field))
    if others := list(dict.fromkeys(h.field for column, h in headings.items() if column not in chosen)):
        notes.append(
            f"Passed over the other fields: {quoted_list(others, 8)}. If they are assets, list all with --keep."
        )
    return dict(sorted(chosen.items()))


def _no_field(fields: list[str], options: ReadOptions) -> DataError:
    kind, flag = ("a price", "Leave out --prices") if options.prices else ("a return", "Pass --prices")
    other = next(
        (field for field in fields if heading_words(field) in (RETURN if options.prices else PRICE)), None
    )
    advice = f"{flag} for {quoted(other)}, or name" if other else "Name"
    return DataError(
        f"{quoted_list(fields, 8)} are not assets, and none is known as {kind}. "
        f"{advice} the column with --value-column."
    )

"""Which columns of a wide table hold assets, and their names. A header may have rows of names, groups and fields."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.dates import is_date_heading
from erse_engine.sources.reader.headings import FIELDS, HEADINGS, PRICE, RETURN, named_columns, note_on_field
from erse_engine.sources.reader.sheet import Row, asset_name, cell_at, heading_words, quoted, some_names

_VALUE_FIELDS = frozenset({*RETURN, *PRICE})
_MARKS = " \t._-:|/,'\"()<>"
_MOST_WORDS_IN_A_FIELD = 5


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
        if kind in HEADINGS["row_of_currencies"] and len(currencies := sorted(set(filter(None, cells)))) > 1:
            notes.append(f"Check the currencies ({some_names(currencies)}): nothing is converted.")
    plain = [asset_name(cell_at(header, column)) for column in columns]
    headings = _from_several_rows(rows, options) or _from_one_row(_with_groups(plain, rows), options)
    if options.value_column and not any(_is_wanted(heading.field, options) for heading in headings):
        return {
            column: cell_at(header, column)
            for column in named_columns(header, options.value_column, "--value-column")
        }
    return _chosen(dict(zip(columns, headings, strict=True)), options, notes)


def _from_several_rows(rows: list[tuple[str, list[str]]], options: ReadOptions) -> list[_Heading] | None:
    """For a header with a row of fields or of currencies."""
    fields = next((cells for _, cells in reversed(rows) if _are_fields(cells, options)), None)
    named = [
        (kind, cells)
        for kind, cells in rows
        if (kind in HEADINGS["row_of_names"] or is_date_heading(kind))
        and cells[0]
        and not _are_fields(cells, options)
    ]
    is_labelled = any(kind in (*HEADINGS["row_of_currencies"], "code") for kind, _ in rows)
    if (
        not named
        or not (fields or is_labelled)
        or (len(named[0][1]) == 1 and not (options.prices or is_labelled))
    ):
        return None
    # Of several such rows, the one that tells most columns apart. Datastream's codes only stand in for its names.
    _, names = max(named, key=lambda row: (len(set(row[1])), row[0] != "code", row[0] != ""))
    if fields is None:
        return _from_one_row(names, options)
    return list(map(_Heading, _continued(names), _continued(fields)))


def _are_fields(cells: list[str], options: ReadOptions) -> bool:
    given = [cell for cell in cells if cell]
    known = [cell for cell in given if heading_words(cell) in FIELDS or _is_wanted(cell, options)]
    has_values = any(heading_words(cell) in _VALUE_FIELDS or _is_wanted(cell, options) for cell in known)
    return has_values and 2 * len(known) >= len(given)


def _with_groups(names: list[str], rows: list[tuple[str, list[str]]]) -> list[str]:
    """Names that repeat, each time under another group, get the group's name too. Or that tells them apart alone."""
    if len(set(names)) == len(names):
        return names
    for kind, cells in reversed(rows):
        if cells[0] and cells != names and (kind in HEADINGS["row_of_names"] or is_date_heading(kind)):
            groups = _continued(cells)
            joined = (
                groups
                if len(set(names)) == 1
                else [f"{g} {name}" for g, name in zip(groups, names, strict=True)]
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
    """A heading such as AAPL.Close is taken apart only if that asset has another field too."""
    parts = [_taken_apart(name, options) for name in names]
    fields: dict[str, set[str]] = {}
    for asset, field in parts:
        fields.setdefault(asset, set()).update([field] if field else [])
    split = {
        asset for asset, own in fields.items() if len(own) > 1 and any(_holds_values(f, options) for f in own)
    }
    if "" in split and _are_fields(names, options):
        return [_Heading("", name) for name in names]
    if {"open", "high", "low"} <= set(map(heading_words, names)):
        return [_Heading("", name) for name in names]
    is_volume = [heading_words(part.field) == "volume" and len(names) > 1 for part in parts]
    return [
        part
        if (part.asset and part.asset in split) or (volume and part.asset in ("", *names))
        else _Heading(name, "")
        for name, part, volume in zip(names, parts, is_volume, strict=True)
    ]


def _taken_apart(name: str, options: ReadOptions) -> _Heading:
    """The longest field at either end counts."""
    if heading_words(name) in FIELDS or _is_wanted(name, options):
        return _Heading("", name)
    cuts = [match.start() for match in re.finditer(r"(?<=[^\W_])[\W_]", name)]
    ends = [(name[:cut], name[cut:]) for cut in cuts[-_MOST_WORDS_IN_A_FIELD:]]
    starts = [(name[cut:], name[:cut]) for cut in reversed(cuts[:_MOST_WORDS_IN_A_FIELD])]
    for asset, field in ([part.strip(_MARKS) for part in pair] for pair in (*ends, *starts)):
        if asset and (heading_words(field) in FIELDS or _is_wanted(field, options)):
            return _Heading(asset, field)
    return _Heading(name, "")


def _is_wanted(field: str, options: ReadOptions) -> bool:
    return bool(options.value_column and field) and heading_words(field) == heading_words(
        options.value_column or ""
    )


def _holds_values(field: str, options: ReadOptions) -> bool:
    return heading_words(field) in _VALUE_FIELDS or _is_wanted(field, options)


def _chosen(headings: dict[int, _Heading], options: ReadOptions, notes: list[str]) -> dict[int, str]:
    """Of each asset's fields, the best that it has. Volumes beside plain assets are none of them."""
    wanted = (
        (heading_words(options.value_column),)
        if options.value_column
        else PRICE
        if options.prices
        else RETURN
    )
    chosen = {column: heading.asset for column, heading in headings.items() if not heading.field}
    by_asset: dict[str, list[int]] = {}
    for column, heading in headings.items():
        if heading.field:
            by_asset.setdefault(heading.asset, []).append(column)
    taken: dict[str, None] = {}
    for asset, columns in by_asset.items():
        fields = [heading_words(headings[column].field) for column in columns]
        best = next((field for field in wanted if field in fields), None)
        if best is None and chosen and set(fields) == {"volume"}:
            notes.append(f"Column {columns[0] + 1} holds volumes and was passed over.")
        elif best is None:
            raise _no_field([headings[column].field for column in columns], options)
        for column in (column for column, field in zip(columns, fields, strict=True) if field == best):
            chosen[column] = asset or headings[column].field
            taken[headings[column].field] = None
    notes += map(note_on_field, taken)
    return dict(sorted(chosen.items()))


def _no_field(fields: list[str], options: ReadOptions) -> DataError:
    other_kind = next((f for f in fields if heading_words(f) in (RETURN if options.prices else PRICE)), None)
    advice = (
        f"{'Leave out' if options.prices else 'Pass'} --prices for {quoted(other_kind)}, or name"
        if other_kind
        else "Name"
    )
    return DataError(
        f"{some_names(fields, 8)} are not assets, and none is known as {'a price' if options.prices else 'a return'}. "
        f"{advice} the column with --value-column."
    )

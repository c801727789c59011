"""Which columns of a wide table are read, and the name of each one's asset."""

from collections.abc import Mapping, Sequence

import numpy as np

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.column_samples import Sample
from erse_engine.sources.reader.cells.headings import (
    HEADINGS,
    PRICE,
    RETURN,
    named_columns,
    note_on_field,
    notes_on_currencies,
    on_left_out,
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
from erse_engine.sources.reader.tables.column_headings import Header, Heading, HeadRow
from erse_engine.sources.reader.tables.fields import Fields
from erse_engine.sources.reader.tables.rows import are_kept

# Of more columns than these, a warning names the fields that they hold.
_MOST_COLUMNS_NAMED = 40


def asset_columns(
    head: Sequence[Row],
    likeliest: Row,
    label: int,
    columns: list[int],
    sample: Sample,
    options: ReadOptions,
    notes: list[str],
) -> dict[int, str]:
    """`head` are the rows above the values, the `likeliest` header among them. `label` is the dates' column."""

    def cells(row: Row) -> list[str]:
        return [asset_name(cell_at(row, column)) for column in columns]

    rows = [HeadRow(heading_words(cell_at(row, label)), cells(row), row is likeliest) for row in head]
    for row in rows:
        if row.label in HEADINGS["currency"]:
            notes += notes_on_currencies(row.cells)
    plain = dict(zip(columns, cells(likeliest), strict=True))
    header = Header(rows, columns, sample, options)
    headings = dict(zip(columns, header.headings(list(plain.values())), strict=True))
    taken_for_fields = set(plain.values()) - {heading.asset for heading in headings.values()}
    if are_kept(plain.values(), options) and not taken_for_fields.isdisjoint(map(asset_name, options.keep)):
        return plain
    if options.value_column and not any(h.asset and header.is_wanted(h.field) for h in headings.values()):
        named = named_columns(likeliest, options.value_column, "--value-column")
        chosen = {column: cell_at(likeliest, column) for column in named}
    else:
        chosen = _chosen(headings, sample, options, notes)
        notes += map(note_on_field, dict.fromkeys(headings[c].field for c in chosen if headings[c].field))
    left_out = [column for column in columns if column not in chosen and sample.has_numbers(column)]
    notes += _on_other_fields(left_out, plain, headings, options)
    return chosen


def _chosen(
    headings: Mapping[int, Heading], sample: Sample, options: ReadOptions, notes: list[str]
) -> dict[int, str]:
    """Of each asset's fields, the best that it has. A volume beside plain assets is none of them."""
    chosen = {column: heading.asset for column, heading in headings.items() if not heading.field}
    by_asset: dict[str, dict[int, str]] = {}
    for column, (asset, field) in headings.items():
        if field:
            by_asset.setdefault(asset, {})[column] = field
    for asset, fields in by_asset.items():
        if (best := _best_field(fields, options)) is not None:
            column = _with_dividends(best, fields, sample, options)
            # The only asset of a download keeps its price's heading as a name, wherever its values come from.
            chosen[column] = asset or fields[best]
            if column != best and (np.isnan(sample(column)) & ~np.isnan(sample(best))).any():
                notes.append(
                    f"Check {quoted(f'{asset} {fields[column]}')}: it lacks values where the price has some, so those "
                    f"months are missing. --value-column {quoted(fields[best])} takes the price, without dividends."
                )
        elif asset or not chosen:
            raise _no_field(list(fields.values()), options)
    return dict(sorted(chosen.items()))


def _best_field(fields: Mapping[int, str], options: ReadOptions) -> int | None:
    if exact := [column for column, field in fields.items() if field == options.value_column]:
        return exact[0]
    wanted = PRICE if options.prices else RETURN
    best = only_column(
        list(fields.values()), [heading_words(options.value_column)] if options.value_column else wanted
    )
    return None if best is None else list(fields)[best]


def _with_dividends(best: int, fields: Mapping[int, str], sample: Sample, options: ReadOptions) -> int:
    """A total return index, if the `best` of the prices is not adjusted."""
    if options.value_column or heading_words(fields[best]) not in HEADINGS["price"]:
        return best
    index = only_column(list(fields.values()), Fields.of(fields, sample).total_return_indexes())
    return best if index is None else list(fields)[index]


def _on_other_fields(
    columns: list[int], plain: Mapping[int, str], headings: Mapping[int, Heading], options: ReadOptions
) -> list[str]:
    has_one_row = len(set(plain.values())) == len(plain) and all(plain.values())
    if has_one_row and len(columns) <= _MOST_COLUMNS_NAMED:
        names = [plain[column] for column in columns]
    else:
        names = [headings[column].field or headings[column].asset for column in columns]
    confirm = "confirm the choice, name its field with --value-column."
    advice = (
        f"If they are assets, list all assets with --keep; to {confirm}" if has_one_row else f"To {confirm}"
    )
    return on_left_out(names, advice, as_asked=bool(options.value_column))


def _no_field(fields: list[str], options: ReadOptions) -> DataError:
    kind, flag = ("a price", "Leave out --prices") if options.prices else ("a return", "Pass --prices")
    other_kind = RETURN if options.prices else PRICE
    other = next((field for field in fields if heading_words(field) in other_kind), None)
    advice = f"{flag} for {quoted(other)}, or name" if other else "Name"
    return DataError(
        f"{quoted_list(fields, 8)} are not assets, and none is known as {kind}. "
        f"{advice} the column with --value-column."
    )

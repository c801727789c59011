"""Reading a file from a fund's books, which has its value and its flows by date."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from pathlib import Path

import numpy as np

from erse_engine.errors import DataError
from erse_engine.evaluation.time_weighted import NavEntry, monthly_returns
from erse_engine.months import months_between
from erse_engine.sources.reader.cells.dates import date_form, is_date_heading
from erse_engine.sources.reader.cells.headings import HEADINGS, WORDS, on_left_out
from erse_engine.sources.reader.cells.numbers import Floats, looks_like_number
from erse_engine.sources.reader.cells.sheet import Row, Sheet, filled, quoted, quoted_list
from erse_engine.sources.reader.formats.opening import load_bytes, open_sheets
from erse_engine.sources.reader.holdings.headed_table import (
    AS_MONEY,
    advising,
    are_row_numbers,
    check_one_currency,
    dates_in,
    headed_table,
    without_flags,
)
from erse_engine.sources.reader.holdings.position_columns import all_words, currency_columns, has_word
from erse_engine.sources.reader.tables.blocks import is_summary
from erse_engine.sources.reader.tables.table import Table

_LAYOUT = "It needs the headings date and value, and may have flow."
_FLOWS = ("net_flow", "inflow", "outflow")
_KINDS = ("fund_value", "value_per_share", *_FLOWS)
_NAMES_AN_OUTFLOW = re.compile(r"withdraw|redemption|redeem|outflow|^out$", re.IGNORECASE)
# Shares of the fund's value. A gain or loss between two values is worth a look above the first, and
# above the second it shows that values and flows do not belong together.
_LARGE_MOVE, _IMPOSSIBLE_MOVE = 0.3, 0.9


@dataclass(frozen=True)
class Nav:
    """`entries` are oldest first, one for each date."""

    entries: list[NavEntry]
    notes: tuple[str, ...]


def read_nav(path: Path) -> Nav:
    data, notes = load_bytes(path), list[str]()
    with advising(_LAYOUT, f"{path}: "):
        table = headed_table(open_sheets(data, AS_MONEY, notes), _is_header, notes)
        if table is None:
            raise DataError(f"no row has the headings of dates and values. {_LAYOUT}")
        entries = _read(table, notes)
    return Nav(entries, tuple(filter(None, map(without_flags, notes))))


def _read(table: Table, notes: list[str]) -> list[NavEntry]:
    dated, columns = _date_column(table), _columns(table.header)
    table = _without_totals(table, dated, notes)
    notes.append(f"Read the columns {quoted_list([table.header[c] for c in (dated, *columns.values())], 5)}.")
    _check_other_columns(table, {dated, *columns.values()}, notes)
    days = dates_in(table, dated, date.today(), notes)
    numbers = _numbers(table, columns, notes)
    values, flows = numbers.pop("value"), _net_flows(table, numbers)
    entries, places = _by_date(table, days, values, flows)
    _check_moves(entries, places, notes)
    if any(
        flow and date_form(cell) == "month" for cell, flow in zip(table.column(dated), flows, strict=True)
    ):
        notes.append(
            "Check the flows that are dated by a month: they count on its last day. Give their days."
        )
    if months_between(entries[0].day, entries[-1].day) > 2 and not monthly_returns(entries):
        notes.append(
            "Check the dates: no month has a return, which needs a value at two month ends in a row."
        )
    return entries


def _kind_of(heading: str) -> str | None:
    """Text in brackets counts, as in 'NAV (per share)' and 'Flow (cumulative)', unless it is a currency."""
    words = " ".join(word for word in all_words(heading) if word not in WORDS["currency"])
    words = re.sub(r" [ie]n$| [ie]n (?:ccy|currency)$", "", words) if has_word(heading, "currency") else words
    return None if "%" in heading else next((kind for kind in _KINDS if words in HEADINGS[kind]), None)


def _is_header(sheet: Sheet, index: int) -> bool:
    row = sheet.rows[index]
    has_dates = any(map(is_date_heading, row)) or (len(row) > 1 and not row[0].strip())
    return has_dates and any(_kind_of(cell) in ("fund_value", "value_per_share") for cell in row)


def _date_column(table: Table) -> int:
    """pandas leaves the heading of its index empty."""
    headed = [column for column, heading in enumerate(table.header) if is_date_heading(heading)]
    columns = [column for column in headed if any(map(date_form, table.sample(column)))] or headed or [0]
    plain = [column for column in columns if all_words(table.header[column]) == ["date"]]
    if len(plain or columns) > 1:
        raise DataError(
            f"it has dates under {quoted_list([table.header[c] for c in columns])}. Head only one 'date': that "
            "on which a row's value and flow count."
        )
    return (plain or columns)[0]


def _columns(header: Row) -> dict[str, int]:
    """The column of the "value", and of each kind of flow that the file has."""
    columns: dict[str, int] = {}
    for column, heading in enumerate(header):
        if (kind := _kind_of(heading)) and columns.setdefault(kind, column) != column:
            raise DataError(
                f"it has the columns {quoted_list([header[columns[kind]], heading])}, and it is unclear which "
                "counts. Keep one."
            )
    flows = {kind: columns[kind] for kind in _FLOWS if kind in columns}
    if flows and "fund_value" not in columns:
        raise DataError(
            f"column {quoted(header[columns['value_per_share']])} is a value per share, which flows do not "
            "change. Remove the flows, or give the whole fund's value under the heading 'value'."
        )
    # Without flows, only a value per share shows the return of a fund that has some.
    value = columns["value_per_share" if "value_per_share" in columns and not flows else "fund_value"]
    return {"value": value} | flows


def _without_totals(table: Table, dated: int, notes: list[str]) -> Table:
    are_totals = np.array([is_summary(cell.strip()) for cell in table.column(dated)])
    if are_totals.all() or not are_totals.any():
        return table
    notes.append(f"Passed over the total at {table.place(int(are_totals.argmax()))}.")
    return replace(table, rows=table.rows[~are_totals])


def _check_other_columns(table: Table, used: set[int], notes: list[str]) -> None:
    """A flow that is passed over would count as a return, so a column of numbers must be known to be none."""
    left_out = []
    for column, heading in enumerate(table.header):
        cells = filled(table.column(column))
        if column in used or (is_date_heading(heading) and all(map(date_form, cells))):
            continue
        if not any(map(looks_like_number, cells)) or (column == 0 and are_row_numbers(cells)):
            continue
        is_no_flow = has_word(heading, "no_flow") or "%" in heading or _kind_of(heading)
        if has_word(heading, "flow") or not is_no_flow:
            raise DataError(
                f"column {quoted(heading) if heading else column + 1} has numbers that may be flows. If so, put "
                "all flows under the heading 'flow', with a minus sign for money that left. Otherwise remove it."
            )
        left_out.append(heading)
    notes += on_left_out(left_out)


def _numbers(table: Table, columns: dict[str, int], notes: list[str]) -> dict[str, Floats]:
    """Read together, since the values show the decimal mark of the flows."""
    headings = [table.header[column] for column in columns.values()]

    def place(index: int) -> str:
        return f"{table.place(index // len(headings))}, column {quoted(headings[index % len(headings)])}"

    numbers = table.numbers(list(columns.values()), place, AS_MONEY, notes)
    if numbers.percent_signs.any():
        raise DataError(f"{place(int(numbers.percent_signs.argmax()))}: it has a percent sign. Give money.")
    # A flow that is left blank is 0, but one that a formula failed to find is unknown.
    for index, cell in enumerate(table.block.sheet.cells(table.rows, list(columns.values()))):
        if index % len(headings) and cell.strip().startswith("#"):
            raise DataError(f"{place(index)}: {quoted(cell)} leaves the flow unknown. Write it, or 0.")
    what = "values and flows"
    check_one_currency(numbers.currencies, what, f"from {table.place(0)} on")
    named = [word.upper() for word in all_words(" ".join(headings)) if word in WORDS["currency"]]
    check_one_currency(named, what, "by the headings")
    for column in currency_columns(table.header):
        check_one_currency(table.column(column), what, f"column {quoted(table.header[column])}")
    return dict(zip(columns, numbers.values.reshape(len(table.rows), -1).T, strict=True))


def _net_flows(table: Table, flows: dict[str, Floats]) -> Floats:
    """Outflows in a column of their own may be written with a minus sign or without, but all alike."""
    net, inflows, outflows = (np.nan_to_num(flows.get(kind, np.zeros(len(table.rows)))) for kind in _FLOWS)
    unclear = (inflows < 0) | ((outflows < 0) & (outflows > 0).any())
    if unclear.any():
        raise DataError(
            f"{table.place(int(unclear.argmax()))}: it is unclear which way the negative flow went. Put all "
            "flows under the heading 'flow', with a minus sign for money that left."
        )
    combined: Floats = inflows - np.abs(outflows)
    if "net_flow" not in flows:
        return combined
    if len(flows) > 1 and (differs := np.abs(net - combined) > 0.011).any():
        raise DataError(
            f"{table.place(int(differs.argmax()))}: the net flow is not the inflow less the outflow. Keep one "
            "column 'flow' that has all flows."
        )
    for row in np.flatnonzero(net > 0).tolist():
        if any(map(_NAMES_AN_OUTFLOW.search, filled(table.block.sheet.rows[table.rows[row]]))):
            raise DataError(
                f"{table.place(row)}: the flow is described as money that left, but is positive. Give it a minus "
                "sign, or remove the description."
            )
    return net


def _by_date(
    table: Table, days: list[date], values: Floats, flows: Floats
) -> tuple[list[NavEntry], dict[date, str]]:
    """The entries, and the place of each date's value."""
    valued: dict[date, int] = {}
    net_flows: dict[date, float] = {}
    for row, (day, value, flow) in enumerate(zip(days, values.tolist(), flows.tolist(), strict=True)):
        if not math.isnan(value):
            _check_value(table, row, valued.setdefault(day, row), values, flows)
        if flow or day in valued:
            net_flows[day] = net_flows.get(day, 0.0) + flow
    if not valued:
        raise DataError("no row has a value. Give the fund's value at least at each month's end.")
    entries = [
        NavEntry(day, float(values[valued[day]]) if day in valued else None, flow)
        for day, flow in sorted(net_flows.items())
    ]
    return entries, {day: table.place(row) for day, row in valued.items()}


def _check_value(table: Table, row: int, first: int, values: Floats, flows: Floats) -> None:
    """`first` is the first row that has a value for this row's date."""
    if values[row] <= 0:
        raise DataError(
            f"{table.place(row)}: a value of {values[row]:.10g} is not above 0. Correct it, or leave it empty."
        )
    if values[row] != values[first]:
        raise DataError(
            f"{table.place(row)}: its date has another value at {table.place(first)}. Keep the value at the "
            "end of that day, after its flows."
        )
    if row != first and flows[row] and flows[row] == flows[first]:
        raise DataError(
            f"{table.place(row)} repeats the value and the flow of {table.place(first)}. Remove it or, if there "
            "were two such flows, add them up."
        )


def _check_moves(entries: Sequence[NavEntry], places: dict[date, str], notes: list[str]) -> None:
    """From each value to the next, what the flows leave unexplained must be a possible gain or loss."""
    values = {row: entry.value for row, entry in enumerate(entries) if entry.value is not None}
    doubts = []
    for start, end in pairwise(values):
        before, after, place = values[start], values[end], places[entries[end].day]
        flow = sum(entry.flow for entry in entries[start + 1 : end + 1])
        move = abs(after - before - flow) / max(before, after)
        facts = f"{place}: the value goes from {before:,.2f} to {after:,.2f} with flows of {flow:,.2f}"
        if flow and move > _IMPOSSIBLE_MOVE:
            raise DataError(
                f"{facts}, which do not fit. Give the whole fund's value, not that of a share, in the units of "
                "the flows, and a minus sign for money that left."
            )
        has_wrong_sign = abs(flow) > 0.05 * before and abs(after - before + flow) < abs(flow) / 2
        if has_wrong_sign or move > _LARGE_MOVE:
            doubts.append(f"Check {facts}. A flow may be missing, or have the wrong sign.")
    notes += doubts[-3:]

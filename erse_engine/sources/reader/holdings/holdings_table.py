"""Find the rows and the two columns that hold the positions."""

import re
from dataclasses import dataclass

from erse_engine.config.read_options import HoldingsAs
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.headings import ASSET, HEADINGS, PRICE, WORDS, find_column, only_column
from erse_engine.sources.reader.cells.numbers import is_missing, looks_like_number
from erse_engine.sources.reader.cells.sheet import (
    HEADER_WITHIN,
    Row,
    Sheet,
    asset_name,
    cell_at,
    filled,
    heading_words,
    quoted,
    quoted_list,
    raw_cell,
)

# Rows that differ in one of these columns do not make one portfolio.
_MUST_AGREE = ("mandate", "as of", "estimator", "universe", "date")
_REMARK = re.compile(r"[#*`]|.*:|(?:source|notes?|copyright|generated|exported)\b", re.IGNORECASE)
_WEIGHT, _MONEY, _AMOUNT = HEADINGS["weight"], HEADINGS["money"], HEADINGS["amount"]
_CASH = re.compile(
    r"\bcash\b(?! and/or| equit)|money market|trsy oblig|liquidit\w*$|barmittel|^(?:us dollar|euro)$",
    re.IGNORECASE,
)
_SURELY_CASH = re.compile(
    r"[A-Z]{3} cash|.*\b(?:money market|deposit sweep)\b.*|held in f?cash|pending activity", re.IGNORECASE
)
_IN_ONE_CURRENCY = re.compile(r"\b(?:usd|eur|gbp|chf|jpy|cad|aud|base)\b|[$€£]", re.IGNORECASE)
_WORDS_IN_A_SENTENCE = 8


@dataclass(frozen=True)
class PositionTable:
    sheet: Sheet
    rows: list[int]
    asset_column: int
    value_column: int
    headed_as: HoldingsAs | None
    header: Row

    def cells(self, column: int) -> list[str]:
        return [raw_cell(self.sheet.rows[index], column) for index in self.rows]

    @property
    def heading(self) -> str:
        return cell_at(self.header, self.value_column)

    def shorts(self) -> list[int]:
        """The positions that a column of sides calls short."""
        column = find_column(self.header, HEADINGS["side"])
        sides = [] if column is None else map(heading_words, self.cells(column))
        return [position for position, side in enumerate(sides) if side in ("short", "s")]

    def is_cash(self, position: int) -> bool:
        """By its kind of asset or, if it has no name, by any of its cells."""
        row = [asset_name(cell) for cell in self.sheet.rows[self.rows[position]]]
        if not cell_at(row, self.asset_column).strip("-"):
            return any(map(_CASH.search, filled(row)))
        kinds = (
            c
            for c, heading in enumerate(self.header)
            if heading_words(heading) in HEADINGS["kind_of_holding"]
        )
        described = any(map(_SURELY_CASH.fullmatch, filled(row)))
        return described or any(_CASH.match(cell_at(row, column)) for column in kinds)


def find_table(sheets: list[Sheet], given: HoldingsAs | None, notes: list[str]) -> PositionTable:
    with_numbers = [sheet for sheet in sheets if any(map(_is_position, sheet.rows))]
    if not with_numbers:
        raise DataError(
            "no row has an asset and a number. It needs two columns: asset, and weight or amount."
        )
    if len(with_numbers) > 1:
        names = quoted_list([sheet.name for sheet in with_numbers])
        raise DataError(f"several sheets may hold the positions ({names}). Name one with --sheet.")
    sheet = with_numbers[0]
    header, asset, value = _by_headings(sheet, given) or _by_shape(sheet)
    heading = "" if header is None else cell_at(sheet.rows[header], value)
    if header is not None:
        _refuse_quantities(sheet.rows[header], value, given)
    start = 0 if header is None else header + 1
    rows = _position_rows(sheet, start, asset, value, notes, has_header=header is not None)
    table = PositionTable(
        sheet, rows, asset, value, _headed_as(heading), () if header is None else sheet.rows[header]
    )
    if header is not None:
        asset_heading = cell_at(sheet.rows[header], asset)
        notes.append(f"Assets are in column {quoted(asset_heading)}, positions in {quoted(heading)}.")
        _check_one_portfolio(table, sheet.rows[header])
    _check_widths(table, sheet.rows[rows[0] if header is None else header])
    return table


def has_word(heading: str, kind: str) -> bool:
    """Also in brackets."""
    return not set(WORDS[kind]).isdisjoint(re.findall(r"[^\W_]+", heading.casefold()))


def _is_price(heading: str) -> bool:
    return "price" in heading_words(heading).split() or heading_words(heading) in PRICE


def _counts(heading: str) -> bool:
    is_clear = _headed_as(heading) in ("weights", "percent") or heading_words(heading) in _MONEY
    return not is_clear and has_word(heading, "quantity")


def _refuse_quantities(header: Row, value: int, given: HoldingsAs | None) -> None:
    heading = cell_at(header, value)
    if _counts(heading) and given not in ("weights", "percent"):
        raise DataError(
            f"column {quoted(heading)} holds no weights or amounts: numbers of shares are not money. Give each "
            "position's value or weight."
        )
    has_price = any(map(_is_price, header))
    has_quantity = any(_counts(cell) and not _is_price(cell) for cell in header)
    if heading_words(heading) in _AMOUNT and has_price and not has_quantity and given is None:
        raise DataError(
            f"beside a price, column {quoted(heading)} may be numbers of shares. Add each position's value or, if "
            "it is money, pass --holdings-as amounts."
        )


def _is_position(row: Row) -> bool:
    cells = filled(row)
    return len(cells) > 1 and any(map(looks_like_number, cells))


def _headed_as(heading: str) -> HoldingsAs | None:
    words = heading_words(heading)
    if "%" in heading or {"pct", "percent"} & set(words.split()):
        return "percent"
    return "weights" if words in _WEIGHT else "amounts" if words in _MONEY + _AMOUNT else None


def _by_headings(sheet: Sheet, given: HoldingsAs | None) -> tuple[int, int, int] | None:
    for index, row in enumerate(sheet.rows[:HEADER_WITHIN]):
        asset = find_column(row, ASSET)
        value = find_column(
            row, _MONEY + _AMOUNT + _WEIGHT if given == "amounts" else _WEIGHT + _MONEY + _AMOUNT
        )
        if asset is not None and value is not None:
            # Of a value in the asset's currency and one in the account's, the latter adds up.
            converted = [cell if _IN_ONE_CURRENCY.search(cell) else "" for cell in row]
            wanted = [heading_words(row[value])]
            if (in_one := only_column(converted, wanted, "Keep one")) is not None:
                return index, asset, in_one
            only_column(row, wanted, "Keep one")
            return index, asset, value
    return None


def _by_shape(sheet: Sheet) -> tuple[int | None, int, int]:
    """Without known headings, only a table of two columns is clear."""
    first = next(index for index, row in enumerate(sheet.rows) if _is_position(row))
    row = sheet.rows[first]
    columns = [column for column, cell in enumerate(row) if cell.strip()]
    if len(columns) != 2:
        raise DataError(
            f"{sheet.place(first)} has {len(columns)} cells, and no header says which to read. "
            "Head two columns 'asset' and 'weight' or 'amount', and quote numbers that have commas. Numbers of "
            "shares will not do."
        )
    asset, value = columns if looks_like_number(row[columns[1]]) else reversed(columns)
    if heading_words(row[asset]) in ("asset", "ticker", "symbol", "name"):
        return first, asset, value
    above = next((index for index in reversed(range(first)) if filled(sheet.rows[index])), None)
    heading = "" if above is None else cell_at(sheet.rows[above], value)
    # 'AAPL, n/a' and 'AAPL, 1O' are damaged positions, and must not pass for a header.
    is_header = not is_missing(heading) and not re.match(r"#|\W*\d", heading)
    # pandas heads an unnamed Series so.
    is_header |= heading == "0" and above is not None and not cell_at(sheet.rows[above], asset)
    return above if is_header else None, asset, value


def _position_rows(
    sheet: Sheet, start: int, asset: int, value: int, notes: list[str], *, has_header: bool
) -> list[int]:
    rows = [index for index in range(start, len(sheet.rows)) if filled(sheet.rows[index])]
    valued = [index for index in rows if cell_at(sheet.rows[index], value)]
    if not valued:
        raise DataError("it has a header but no positions.")
    last = max(
        (index for index in valued if looks_like_number(cell_at(sheet.rows[index], value))),
        default=valued[-1],
    )
    after_gap = next((row for row in range(last, len(sheet.rows)) if not filled(sheet.rows[row])), None)

    def is_remark(index: int) -> bool:
        row = sheet.rows[index]
        if (
            index > last
            and len(filled(row)[0].split()) >= _WORDS_IN_A_SENTENCE
            and not is_missing(cell_at(row, value) or "x")
        ):
            return True
        if cell_at(row, value):
            if after_gap is not None and index > after_gap and " " in cell_at(row, value):
                return True
            units = index == rows[0] and not cell_at(row, asset) and not re.search(r"\d", row[value])
            return has_header and units
        if index < valued[0] and not has_header:
            return len(row) == 1 or not filled(sheet.rows[index + 1]) or " " in cell_at(row, asset)
        return (after_gap is not None and index > after_gap) or bool(_REMARK.match(filled(row)[0]))

    remarks = {index for index in rows if is_remark(index)}
    if remarks:
        first = min(remarks)
        notes.append(
            f"Passed over {len(remarks)} row(s) without a position, the first at {sheet.place(first)}: "
            f"{quoted(filled(sheet.rows[first])[0])}."
        )
    if len(remarks) == len(rows):
        raise DataError("it has a header but no positions.")
    return [index for index in rows if index not in remarks]


def _check_one_portfolio(table: PositionTable, header: Row) -> None:
    def kinds(column: int) -> list[str]:
        return list(dict.fromkeys(filled(table.cells(column))))

    words = [heading_words(heading) for heading in header]
    for column in (column for column, heading in enumerate(words) if heading in _MUST_AGREE):
        if len(kinds(column)) > 1:
            raise DataError(
                f"column {quoted(header[column])} holds {quoted_list(kinds(column))}. "
                "The positions must be one portfolio, on one date."
            )
    currencies = [c for c, heading in enumerate(words) if set(heading.split()) & set(HEADINGS["currency"])]
    is_mixed = currencies and all(len(kinds(column)) > 1 for column in currencies)
    if (
        is_mixed
        and table.headed_as not in ("weights", "percent")
        and not _IN_ONE_CURRENCY.search(table.heading)
    ):
        raise DataError(
            f"column {quoted(header[currencies[0]])} holds {quoted_list(kinds(currencies[0]))}. The positions must be "
            "in one currency. If they are, say so in their heading, like 'Value (USD)'."
        )


def _check_widths(table: PositionTable, first_row: Row) -> None:
    """An unquoted 1,250 would otherwise be read as 1."""
    if table.sheet.separator is None:
        return
    last_named = max(column for column, cell in enumerate(first_row) if cell.strip())
    width = max(last_named, table.asset_column, table.value_column) + 1
    longest = max(len(first_row), min(len(table.sheet.rows[index]) for index in table.rows))
    for index in table.rows:
        row = table.sheet.rows[index]
        if filled(row[width:]) or (width > 2 and len(row) > longest):
            raise DataError(
                f"{table.sheet.place(index)} has {len(row)} cells where {width} are expected. "
                "Quote names and numbers that have commas."
            )

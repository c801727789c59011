"""Choose the one block that holds the returns, and see that the file is whole."""

import re

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.dates import date_form
from erse_engine.sources.reader.cells.numbers import is_missing, looks_like_number
from erse_engine.sources.reader.cells.sheet import HEADER_WITHIN, Sheet, cell_at, filled, quoted, quoted_list
from erse_engine.sources.reader.tables.blocks import Block, find_blocks
from erse_engine.sources.reader.tables.reshaping import reshaped
from erse_engine.sources.reader.tables.table import is_event

_WEIGHTED_RETURNS = re.compile(r"\W*(?:\w+ )?(value|equal)(?:ly)?[- ]+weight(?:ed)? returns", re.IGNORECASE)
_NOT_RETURNS = re.compile(r"number of firms|firm size|average of|market cap|sum of", re.IGNORECASE)
_RELEASE = re.compile(r"using the (\d{6}) \w+ database")


def choose_block(sheets: list[Sheet], options: ReadOptions, notes: list[str]) -> tuple[Block, ReadOptions]:
    """With the options that still apply to it."""
    blocks, options = _blocks_of_one_sheet(sheets, options, notes)
    check_not_cut_off(blocks[-1], notes)
    block = _numbered(blocks, options.block) if options.block else _monthly_returns(blocks, options)
    if block.is_annual:
        raise DataError(
            f"the rows from {block.sheet.place(block.rows[0])} on are dated by year alone. Annual returns "
            "cannot be turned into monthly ones: date each row like 2024-01, or name the --date-column. If the columns "
            "are months, head them Jan to Dec, and save the table as CSV."
        )
    if len(blocks) > 1:
        notes.append(f"Of {len(blocks)} blocks, read {_describe(blocks, block)}.")
    if block.skipped:
        first = block.skipped[0]
        notes.append(
            f"Passed over {len(block.skipped)} undated row(s), the first at {block.sheet.place(first)}: "
            f"{quoted(filled(block.sheet.rows[first])[0])}."
        )
    return block, options


def library_release(sheet: Sheet) -> str | None:
    match = _RELEASE.search(" ".join(cell for row in sheet.rows[:5] for cell in row[:5]))
    return match[1] if match else None


def _blocks_of_one_sheet(
    sheets: list[Sheet], options: ReadOptions, notes: list[str]
) -> tuple[list[Block], ReadOptions]:
    tables: dict[str, tuple[list[Block], ReadOptions] | DataError] = {}
    for sheet in sheets:
        try:
            plain, still = reshaped(sheet, options, notes)
            _check_dates_run_down(plain)
            if blocks := find_blocks(plain, still.date_column):
                tables[sheet.name] = blocks, still
        except DataError as error:
            # A faulty sheet still counts, or another one would be read in its place.
            tables[sheet.name] = error
    if not tables and options.date_column:
        raise DataError(f"--date-column {quoted(options.date_column)} is the heading of no column of dates.")
    if not tables:
        raise DataError(
            "no row has a date and a number. It needs a header, then a row for each month, "
            "dated like 2024-01, 202401, Jan 2024 or 31/01/2024. If it has them, name their --date-column."
        )
    if len(tables) > 1:
        names = quoted_list(list(tables))
        raise DataError(f"several sheets hold dated rows ({names}). Name one with --sheet.")
    ((name, found),) = tables.items()
    if isinstance(found, DataError):
        raise found
    if name:
        notes.append(f"Read sheet {name!r}.")
    return found


def _check_dates_run_down(sheet: Sheet) -> None:
    """A price such as 1995.04 can pass for a date, so a header of dates in words counts against numbers below it."""
    dates = [
        [cell for cell in row[:HEADER_WITHIN] if date_form(cell) in ("month", "day", "either")]
        for row in sheet.rows[:40]
    ]
    first = next((row for row, cells in enumerate(dates) if len(cells) > 2), None)
    if first is None:
        return
    others = [cell for row, cells in enumerate(dates) if row != first for cell in cells]
    in_words = sum(not looks_like_number(cell) for cell in dates[first]) > 2
    if not others or (in_words and all(looks_like_number(cell) for cell in others) and _heads(sheet, first)):
        raise DataError(
            f"the dates run across {sheet.place(first)}. Transpose the table, so that each month is a row."
        )


def _heads(sheet: Sheet, index: int) -> bool:
    """Whether a number stands below each date of this row, as under a header."""
    below = sheet.rows[index + 1] if index + 1 < len(sheet.rows) else ()
    cells = [cell_at(below, column) for column, cell in enumerate(sheet.rows[index]) if date_form(cell)]
    return not date_form(cell_at(below, 0)) and all(
        looks_like_number(cell) or is_missing(cell) for cell in cells
    )


def _numbered(blocks: list[Block], number: int) -> Block:
    if number > len(blocks):
        raise DataError(f"there is no --block {number}. It has {_list(blocks)}.")
    return blocks[number - 1]


def _monthly_returns(blocks: list[Block], options: ReadOptions) -> Block:
    dated = [block for block in blocks if not block.is_annual]
    if not dated:
        return blocks[0]
    weightings = [_WEIGHTED_RETURNS.match(block.title) for block in dated]
    if any(weightings) or options.weighting == "equal":
        wanted = [
            block
            for block, match in zip(dated, weightings, strict=True)
            if match and match[1].lower() == options.weighting
        ]
        # A file that was saved without its first lines has lost the title of its value-weighted block.
        if not wanted and options.weighting == "value" and not dated[0].title:
            wanted = dated[:1]
        if not wanted:
            raise DataError(
                f"no block is titled as {options.weighting}-weighted returns. It has {_list(blocks)}. "
                "Choose with --block, or change the setting weighting."
            )
        dated = wanted
    if len(dated) > 1 or _NOT_RETURNS.search(dated[0].title):
        raise DataError(f"it is unclear which block holds the returns: {_list(blocks)}. Choose with --block.")
    return dated[0]


def _describe(blocks: list[Block], block: Block) -> str:
    number = next(number for number, each in enumerate(blocks, 1) if each is block)
    title = quoted(block.title) if block.title else "untitled"
    return f"block {number} ({title}, from {block.sheet.place(block.rows[0])})"


def _list(blocks: list[Block]) -> str:
    return ", ".join(_describe(blocks, block) for block in blocks[:12]) + (", ..." if blocks[12:] else "")


def check_not_cut_off(block: Block, notes: list[str]) -> None:
    """Whichever block is read, a download that stops inside a row of the last one is not trusted."""
    sheet, last = block.sheet, block.rows[-1]
    earlier = list(block.rows[-25:-1]) or ([] if block.header is None else [block.header])
    if (
        sheet.separator is None
        or not earlier
        or is_event(sheet.rows[last])
        or any(map(filled, sheet.rows[last + 1 :]))
    ):
        return
    row = sheet.rows[last]
    cut = len(row) < min(len(sheet.rows[index]) for index in earlier) and len(row) < max(
        len(filled(sheet.rows[index])) for index in earlier
    )
    if not cut and sheet.ends_mid_line and len(earlier) >= 6:
        # A cut inside the last cell shows only where every other row has a fixed number of decimals.
        decimals = {_decimals(cell_at(sheet.rows[index], len(row) - 1)) for index in earlier}
        blank_is_usual = not row[-1].strip() and not row[block.date_column].strip().isdigit()
        numeric = re.fullmatch(r"[-\d.,]*", row[-1].strip()) and not blank_is_usual
        cut = bool(numeric) and len(decimals) == 1 and _decimals(row[-1]) < min(decimals)
        if cut and row[-1].strip() == "0":
            notes.append(f"Check the 0 that ends {sheet.place(last)}: the file may have been cut off there.")
            return
    if cut:
        raise DataError(
            f"{sheet.place(last)} stops short, so the file seems cut off. Get it again or, "
            "if it is whole, complete that line and end it with a line break."
        )


def _decimals(cell: str) -> int:
    match = re.search(r"[.,](\d+)\s*$", cell)
    return len(match[1]) if match else 0

"""The headings that say what a column holds, and the codes for a missing value. They are in vocabulary.toml."""

import re
import tomllib
from collections.abc import Sequence
from importlib.resources import files

from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.sheet import (
    Row,
    asset_name,
    filled,
    heading_words,
    quoted,
    quoted_list,
)

_VOCABULARY = tomllib.loads(
    files("erse_engine.sources.reader").joinpath("vocabulary.toml").read_text("utf-8")
)
HEADINGS: dict[str, tuple[str, ...]] = {kind: tuple(known) for kind, known in _VOCABULARY["headings"].items()}
WORDS, CODES = _VOCABULARY["words"], _VOCABULARY["codes"]

ASSET = HEADINGS["asset"]
RETURN = (*HEADINGS["total_return"], *HEADINGS["return_without_dividends"])
PRICE = (*HEADINGS["adjusted_price"], *HEADINGS["price"])
FIELDS = frozenset((*RETURN, *PRICE)).union(
    *(HEADINGS[kind] for kind in ("total_return_index", "volume", "other_price", "change_or_event"))
)
HIGH_AND_LOW: list[list[str]] = _VOCABULARY["bars"]["high_and_low"]


def is_total_return(words: str) -> bool:
    return (
        words in HEADINGS["total_return_index"] or re.search(r"\btot(?:al)? ret(?:urn)?\b", words) is not None
    )


def find_column(header: Row, headings: Sequence[str]) -> int | None:
    words = [heading_words(cell) for cell in header]
    return next((words.index(heading) for heading in headings if heading in words), None)


def only_column(header: Row, headings: Sequence[str]) -> int | None:
    """The same, but not one of several that differ only in their brackets, like Return (1M) and Return (YTD)."""
    column = find_column(header, headings)
    alike = (
        []
        if column is None
        else [cell for cell in header if heading_words(cell) == heading_words(header[column])]
    )
    if len(alike) > 1:
        raise DataError(
            f"it has the columns {quoted_list(alike)}, and it is unclear which counts. Name one with --value-column."
        )
    return column


def column_called(header: Row, name: str) -> int | None:
    """By its heading, exactly or but for case and punctuation."""
    for form in (asset_name, heading_words):
        if form(name) and form(name) in (cells := [form(cell) for cell in header]):
            return cells.index(form(name))
    return None


def named_columns(header: Row, names: str, flag: str) -> list[int]:
    """What a user's option means: a heading, a column's number from 1, or several of these with commas between."""
    if (whole := column_called(header, names)) is not None:
        return [whole]
    columns = []
    for name in map(str.strip, names.split(",")):
        column = column_called(header, name)
        if column is None and not (name.isdecimal() and 1 <= int(name) <= len(header)):
            raise DataError(
                f"{flag} {quoted(name)} is none of its headings: {quoted_list(filled(header), 12)}."
            )
        columns.append(int(name) - 1 if column is None else column)
    return columns


def note_on_field(heading: str) -> str:
    """What the choice of a column of values means for the returns."""
    words = heading_words(heading)
    if words in HEADINGS["return_without_dividends"]:
        return f"Check the column {quoted(heading)}: its returns lack dividends."
    if is_total_return(words) and words not in PRICE:
        return f"Took {quoted(heading)}, which includes the dividends."
    if words in HEADINGS["price"]:
        return (
            f"Took {quoted(heading)}, having found no adjusted close. It must allow for dividends and splits."
        )
    return f"Took {quoted(heading)}{', the adjusted price' if words in PRICE else ''}."


def notes_on_currencies(cells: Sequence[str]) -> list[str]:
    currencies = sorted(set(filled(cells)))
    return (
        [f"Check the currencies ({quoted_list(currencies)}): nothing is converted."]
        if len(currencies) > 1
        else []
    )


def on_left_out(headings: Sequence[str], advice: str = "", *, as_asked: bool = False) -> list[str]:
    """The note that names each column of numbers that was not read. It is a warning unless the user chose."""
    if not headings:
        return []
    names = ", ".join(map(quoted, dict.fromkeys(headings)))
    if as_asked:
        return [f"Left out these columns of numbers: {names}."]
    return [f"Check these columns of numbers, which were left out: {names}. {advice}".strip()]

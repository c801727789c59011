"""A wide table's header as each column's asset and field. It may have rows of names, groups, codes and fields."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from erse_engine.config.read_options import ReadOptions
from erse_engine.sources.reader.cells.column_samples import Sample
from erse_engine.sources.reader.cells.dates import is_date_heading
from erse_engine.sources.reader.cells.headings import ASSET, FIELDS, HEADINGS, PRICE, RETURN, is_total_return
from erse_engine.sources.reader.cells.sheet import heading_words
from erse_engine.sources.reader.tables.fields import LONGEST_TICKER, Fields, is_volume

_MARKS = " \t._-:|/,'\"()<>"
_MOST_WORDS_IN_A_FIELD = 5
_ASSETS_LOOKED_AT = 50
_LABELS_OF_NAMES = {*HEADINGS["row_of_names"], *ASSET}


class Heading(NamedTuple):
    """A column's `asset`, and the `field` of it that it holds. Either may be empty."""

    asset: str
    field: str


@dataclass(frozen=True)
class HeadRow:
    """A row of the header. `label` has the words above the dates, and `cells` one for each column of values."""

    label: str
    cells: list[str]
    is_likeliest: bool

    @property
    def may_name(self) -> bool:
        is_labelled_so = self.label in _LABELS_OF_NAMES or is_date_heading(self.label)
        return is_labelled_so and bool(self.cells[0].strip("-–—"))


@dataclass(frozen=True)
class Header:
    """The `rows` above these `columns` of values."""

    rows: Sequence[HeadRow]
    columns: Sequence[int]
    sample: Sample
    options: ReadOptions

    def headings(self, likeliest: list[str]) -> list[Heading]:
        """`likeliest` are the cells of the row that names the assets, unless the other rows show better."""
        fields = self._row_of_fields()
        if names := self._row_of_names(fields):
            if fields and self._are_fields_of(names, _continued(fields.cells)):
                return list(map(Heading, names, _continued(fields.cells)))
            if any(row.label in (*HEADINGS["currency"], "code") for row in self.rows):
                return self._from_one_row(names)
        return self._from_one_row(self._with_groups(likeliest))

    def is_wanted(self, field: str) -> bool:
        wanted = self.options.value_column
        return bool(wanted and field and heading_words(field) == heading_words(wanted))

    def _is_field(self, cell: str) -> bool:
        return heading_words(cell) in FIELDS or self.is_wanted(cell)

    def _count_fields(self, row: HeadRow) -> int:
        """Only if one of them has prices or returns, and the row's label does not say that they are names."""
        known = {cell for cell in row.cells if self._is_field(cell)}
        has_values = any(heading_words(cell) in (*RETURN, *PRICE) or self.is_wanted(cell) for cell in known)
        return len(known) if has_values and row.label not in ASSET else 0

    def _row_of_fields(self) -> HeadRow | None:
        """Tickers such as LOW and NAV never outrank a row with a heading such as PX_LAST."""
        rows = [row for row in reversed(self.rows) if self._count_fields(row)]
        return max(
            rows, key=lambda row: (self._has_long_field(row.cells), self._count_fields(row)), default=None
        )

    def _has_long_field(self, cells: Sequence[str]) -> bool:
        return any(len(cell) > LONGEST_TICKER and self._is_field(cell) for cell in set(cells))

    def _row_of_names(self, fields: HeadRow | None) -> list[str] | None:
        """Of several such rows, the one that tells most columns apart."""

        def spells_out_fields(row: HeadRow) -> bool:
            all_are_fields = all(self._is_field(cell) for cell in row.cells if cell)
            return bool(self._count_fields(row)) and all_are_fields and self._has_long_field(row.cells)

        def rank(row: HeadRow) -> tuple[int, ...]:
            is_preferred = row.is_likeliest and not self._are_vendors_codes(row)
            is_an_identifier = row.label in ASSET and row.label not in HEADINGS["row_of_names"]
            return (
                len(set(row.cells)),
                is_preferred,
                not is_an_identifier,
                row.label != "code",
                row.label != "",
            )

        rows = [row for row in self.rows if row.may_name and row is not fields and not spells_out_fields(row)]
        return _continued(max(rows, key=rank).cells) if rows else None

    def _are_vendors_codes(self, row: HeadRow) -> bool:
        """Datastream's, such as U:IBM(RI), which stand above its currencies and only stand in for its names."""
        is_above_currencies = self.rows[-1].label in HEADINGS["currency"]
        return row.label == "code" and (is_above_currencies or any(re.search("[(:]", c) for c in row.cells))

    def _are_fields_of(self, names: list[str], fields: list[str]) -> bool:
        """Rather than assets that are called like fields, under their groups."""
        if len(set(fields)) < len(fields):
            return True
        if len(set(names)) > 1 or not self.options.prices:
            return False
        if len(fields) == 1 or fields[0].upper().startswith("PX_"):
            return True
        if not all(map(self._is_field, fields)):
            return False
        by_column = self._by_column(fields)
        is_labelled_as_an_asset = any(row.label in ASSET for row in self.rows)
        move_together = Fields.of(by_column, self.sample).count_following() > 0
        return is_labelled_as_an_asset or move_together or self._are_one_assets(by_column, alone=True)

    def _with_groups(self, names: list[str]) -> list[str]:
        """Names that repeat, each time under another group, get the group's name too, or in their place."""
        if len(set(names)) == len(names):
            return names
        for row in reversed(self.rows):
            if row.may_name and row.cells != names:
                groups = _continued(row.cells)
                joined = groups if len(set(names)) == 1 else list(map("{} {}".format, groups, names))
                if len(set(joined)) == len(joined):
                    return joined
        return names

    def _from_one_row(self, names: list[str]) -> list[Heading]:
        """Headings such as Close or AAPL.Close are taken for fields only where they make up a price download."""
        fields = {column: name for column, name in self._by_column(names).items() if self._is_field(name)}
        if 2 * len(fields) >= len(names) and self._is_a_download(self._by_column(names), fields):
            return [Heading("", name) for name in names]
        readings = (self._taken_apart(names, field_first=first) for first in (False, True))
        headings = max(readings, key=lambda found: sum(bool(heading.field) for heading in found))
        return [
            Heading("", heading.asset) if self._is_lone_volume(column, heading) else heading
            for column, heading in zip(self.columns, headings, strict=True)
        ]

    def _is_lone_volume(self, column: int, heading: Heading) -> bool:
        if not self.options.prices or len(self.columns) == 1 or heading_words(heading.asset) != "volume":
            return False
        return is_volume(self.sample(column), [self.sample(c) for c in self.columns[:10] if c != column])

    def _is_a_download(self, headings: Mapping[int, str], fields: Mapping[int, str]) -> bool:
        """Of a single asset."""
        alone = all(c in fields or is_total_return(heading_words(heading)) for c, heading in headings.items())
        has_index = bool(Fields.of(fields, self.sample).total_return_indexes())
        return has_index or self._are_one_assets(headings if alone else fields, alone=alone)

    def _are_one_assets(self, fields: Mapping[int, str], *, alone: bool) -> bool:
        found = Fields.of(fields, self.sample)
        return (len(found.columns) > 1 and any(map(self.is_wanted, fields.values()))) or found.are_one_assets(
            alone=alone
        )

    def _taken_apart(self, names: list[str], *, field_first: bool) -> list[Heading]:
        parts = [self._parts_of(name, field_first=field_first) for name in names]
        by_asset: dict[str, dict[int, str]] = {}
        for column, (asset, field) in zip(self.columns, parts, strict=True):
            if field or self.options.prices:
                by_asset.setdefault(asset, {})[column] = field
        split = self._with_fields(by_asset)
        headings = [
            Heading(asset, field or "price") if asset in split else Heading(name, "")
            for name, (asset, field) in zip(names, parts, strict=True)
        ]
        return _with_unknown_fields(headings, split, field_first=field_first)

    def _with_fields(self, by_asset: Mapping[str, Mapping[int, str]]) -> set[str]:
        """The assets whose columns are fields. What is shown for one holds for all that have the same fields."""
        sets = {
            asset: frozenset(map(heading_words, own.values()))
            for asset, own in by_asset.items()
            if len(own) > 1
        }
        repeats = len(sets) > 1 and len(set(sets.values())) == 1
        alike: dict[frozenset[str], list[str]] = {}
        for asset, words in sets.items():
            alike.setdefault(words, []).append(asset)
        split: set[str] = set()
        for words, assets in alike.items():
            alone = repeats and "" not in words
            if any(
                self._are_one_assets(by_asset[asset], alone=alone) for asset in assets[:_ASSETS_LOOKED_AT]
            ):
                split.update(assets)
        return split

    def _parts_of(self, name: str, *, field_first: bool) -> Heading:
        """The longest field counts."""
        return next(
            (part for part in _cuts(name, field_first) if self._is_field(part.field)), Heading(name, "")
        )

    def _by_column(self, cells: list[str]) -> dict[int, str]:
        return dict(zip(self.columns, cells, strict=True))


def _cuts(name: str, field_first: bool) -> list[Heading]:
    """Each way to cut a heading into an asset and a field, the longest field first."""
    cuts = [match.start() for match in re.finditer(r"(?<=[^\W_])[\W_]", name)]
    cuts = cuts[:_MOST_WORDS_IN_A_FIELD][::-1] if field_first else cuts[-_MOST_WORDS_IN_A_FIELD:]
    halves = [(_stripped(name[:cut]), _stripped(name[cut:])) for cut in cuts]
    parts = [Heading(end, start) if field_first else Heading(start, end) for start, end in halves]
    return [part for part in parts if part.asset]


def _stripped(part: str) -> str:
    """'(RI)' as 'RI', but 'Price (USD)' with its bracket."""
    text = part.strip(_MARKS)
    return text + ")" if text.count("(") > text.count(")") and part.rstrip().endswith(")") else text


def _with_unknown_fields(headings: list[Heading], split: set[str], *, field_first: bool) -> list[Heading]:
    """Such as 'AB PE' and 'CD PE', where each of several assets with fields has one."""
    if len(split) < 2:
        return headings
    guesses = [
        None if known.field else next((p for p in _cuts(known.asset, field_first) if p.asset in split), None)
        for known in headings
    ]
    counts = Counter(guess.field for guess in guesses if guess)
    return [
        guess if guess and counts[guess.field] == len(split) else known
        for known, guess in zip(headings, guesses, strict=True)
    ]


def _continued(cells: list[str]) -> list[str]:
    """A merged cell has its text in its first column only."""
    continued: list[str] = []
    for cell in cells:
        continued.append(cell or (continued[-1] if continued else ""))
    return continued

"""Numbers by date and asset, before their units and their frequency are settled."""

from dataclasses import dataclass
from datetime import date
from typing import Protocol

from erse_engine.sources.reader.cells.numbers import Flags, Floats


class Place(Protocol):
    def __call__(self, row: int, column: int | None = None) -> str:
        """Where a row or a value stands in the file."""


@dataclass(frozen=True)
class DatedValues:
    """`values` is dates × assets, oldest first. A value that had a percent sign is already a decimal."""

    dates: list[date]
    assets: list[str]
    values: Floats
    percent_signs: Flags
    place: Place
    long: bool = False
    headed_percent: bool = False
    release: str | None = None

    def first(self, flags: Flags) -> tuple[str, float]:
        """The place and the value of the earliest flagged cell."""
        row, column = divmod(int(flags.argmax()), len(self.assets))
        return self.place(row, column), float(self.values[row, column])

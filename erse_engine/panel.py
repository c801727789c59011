"""Monthly returns of a set of assets."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np

from erse_engine.arrays import Mask, Matrix, widened
from erse_engine.days import Spells
from erse_engine.months import MonthRows


@dataclass(frozen=True, eq=False)
class Panel(MonthRows):
    """`returns` is consecutive months × assets, in decimals, with NaN in the gaps.

    Where a gap is a month of which some days are known, `parts` has their return, by month and column.
    `spells` are the days of the same months, as far as they have come. They are no part of the `vintage`.
    The `days_are_late` if they came after their months had been estimated. A panel that leaves early months empty
    has `unlisted`, which tells for each month the assets that had never had a return.
    """

    first_month: date
    assets: tuple[str, ...]
    returns: Matrix
    parts: dict[tuple[date, int], float] = field(default_factory=dict)
    spells: Spells | None = None
    days_are_late: bool = False
    unlisted: Mask | None = None

    @property
    def last_month(self) -> date:
        return self.month(len(self.returns) - 1)

    @cached_property
    def columns(self) -> dict[str, int]:
        return {asset: column for column, asset in enumerate(self.assets)}

    @cached_property
    def vintage(self) -> str:
        """A name that follows from the content alone, whatever file it came in."""
        digest = hashlib.sha256(json.dumps([self.first_month.isoformat(), self.assets]).encode())
        digest.update(np.where(np.isnan(self.returns), np.inf, self.returns + 0.0).astype("<f8").tobytes())
        if self.parts:
            digest.update(json.dumps(sorted(self.parts.items()), default=str).encode())
        return digest.hexdigest()[:12]

    def between(self, first: date | None, last: date | None) -> "Panel":
        start = max(0, self.row(first)) if first else 0
        stop = max(0, self.row(last) + 1) if last else None
        parts = {
            at: part for at, part in self.parts.items() if (first or date.min) <= at[0] <= (last or date.max)
        }
        spells = None if self.spells is None else self.spells[start:stop]
        return Panel(
            self.month(start), self.assets, self.returns[start:stop], parts, spells, self.days_are_late
        )

    def with_empty_columns(self, assets: Sequence[str]) -> "Panel":
        """Without the days."""
        return Panel(
            self.first_month, (*self.assets, *assets), widened(self.returns, len(assets)), self.parts
        )

    def as_held(self) -> "Panel":
        """What a holder earned. A part month is no observation for an estimate, but it is a gain or a loss."""
        if not self.parts:
            return self
        returns = self.returns.copy()
        for (month, column), part in self.parts.items():
            returns[self.row(month), column] = part
        return Panel(self.first_month, self.assets, returns)

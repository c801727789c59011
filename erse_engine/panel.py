"""Monthly returns of a set of assets."""

import hashlib
import json
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from erse_engine.arrays import Matrix
from erse_engine.months import add_months, months_between


@dataclass(frozen=True, eq=False)
class Panel:
    """`returns` is consecutive months × assets, in decimals, with NaN in the gaps."""

    first_month: date
    assets: tuple[str, ...]
    returns: Matrix

    @property
    def last_month(self) -> date:
        return self.month(len(self.returns) - 1)

    def month(self, row: int) -> date:
        return add_months(self.first_month, row)

    def row(self, month: date) -> int:
        return months_between(self.first_month, month)

    def rows(self, first: date, last: date) -> range:
        return range(self.row(first), self.row(last) + 1)

    @cached_property
    def columns(self) -> dict[str, int]:
        return {asset: column for column, asset in enumerate(self.assets)}

    @cached_property
    def vintage(self) -> str:
        """A name that follows from the content alone, whatever file it came in."""
        digest = hashlib.sha256(json.dumps([self.first_month.isoformat(), self.assets]).encode())
        digest.update(np.where(np.isnan(self.returns), np.inf, self.returns + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()[:12]

    def between(self, first: date | None, last: date | None) -> "Panel":
        start = max(0, self.row(first)) if first else 0
        stop = max(0, self.row(last) + 1) if last else None
        return Panel(self.month(start), self.assets, self.returns[start:stop])

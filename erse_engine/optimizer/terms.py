"""A mandate's terms: its rules, with each asset that they name as a number."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal, TypeVar

from pydantic import BaseModel, ConfigDict

from erse_engine.config.limits import MandateRules

T = TypeVar("T")


class GroupTerms(BaseModel):
    model_config = ConfigDict(frozen=True)

    assets: tuple[int, ...]
    min: float | None
    max: float | None


class Terms(BaseModel):
    """The `bounds`, `groups` and `benchmark` here replace those of the `limits`, which go by names and files.

    `no_trade` has each asset with the name that the limits call it by. In a month before the first rows of a dated
    file that the limits need, `too_early` says so.
    """

    model_config = ConfigDict(frozen=True)

    limits: MandateRules
    bounds: dict[int, tuple[float, float]]
    groups: dict[str, GroupTerms]
    benchmark: Literal["equal"] | dict[int, float] | None
    no_trade: dict[int, str] = {}
    too_early: str | None = None

    @property
    def members(self) -> dict[int, float]:
        """The benchmark's written weights. "equal" has none."""
        return self.benchmark if isinstance(self.benchmark, dict) else {}

    @property
    def limited_assets(self) -> set[int]:
        """Those that a bound or a group names."""
        return set(self.bounds).union(*(group.assets for group in self.groups.values()))

    def with_parts(self, **parts: object) -> "Terms":
        return self.model_copy(update=parts)

    def with_limits(self, **changes: object) -> "Terms":
        return self.with_parts(limits=self.limits.model_copy(update=changes))


@dataclass(frozen=True)
class WrittenTerms:
    """A mandate's terms as its settings and files have them now, by the month from which they hold.

    The first hold from `date.min`. `dated_parts` names the fields of `Terms` that come from dated rows.
    """

    by_month: Mapping[date, Terms]
    dated_parts: tuple[str, ...]
    undated_files: tuple[Path, ...]

    def at(self, month: date) -> Terms:
        terms = newest_by(self.by_month, month)
        assert terms
        return terms

    def dated_onto(self, terms: Terms, month: date) -> Terms:
        """The `terms` with what the dated rows say of that month."""
        parts = (*self.dated_parts, "too_early") if self.dated_parts else ()
        return terms.with_parts(**{part: getattr(self.at(month), part) for part in parts})

    @property
    def hindsight(self) -> str | None:
        """The warning for a walk through past months."""
        if not self.undated_files:
            return None
        names = " and ".join(path.name for path in self.undated_files)
        return (
            f"Today's contents of {names} are applied to all past months, which is hindsight. To give each month its "
            "own rows, use a dated file, with a column of two or more dates."
        )


def newest_by(dated: Mapping[date, T], month: date) -> T | None:
    """The value with the newest date that is not later than the month."""
    newest = max((since for since in dated if since <= month), default=None)
    return None if newest is None else dated[newest]

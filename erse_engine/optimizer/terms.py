"""A mandate's terms: its rules, with each asset that they name as a number."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from erse_engine.config.limits import MandateRules


class GroupTerms(BaseModel):
    model_config = ConfigDict(frozen=True)

    assets: tuple[int, ...]
    min: float | None
    max: float | None


class Terms(BaseModel):
    """The `bounds`, `groups` and `benchmark` here replace those of the `limits`, which go by names and files."""

    model_config = ConfigDict(frozen=True)

    limits: MandateRules
    bounds: dict[int, tuple[float, float]]
    groups: dict[str, GroupTerms]
    benchmark: Literal["equal"] | dict[int, float] | None

    def with_limits(self, **changes: object) -> "Terms":
        return self.model_copy(update={"limits": self.limits.model_copy(update=changes)})

"""What a user can say about a file of returns. None means: detect it, or stop if it is unclear."""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class ReadOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    units: Literal["percent", "decimal"] | None = None
    weighting: Literal["value", "equal"] = "value"
    prices: bool = False
    daily: bool = False

"""What a user can say about a file of returns. None means: detect it, or stop if it is unclear."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, PositiveInt

Units = Literal["percent", "decimal"]
Weighting = Literal["value", "equal"]
DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal["point", "comma"]
HoldingsAs = Literal["weights", "percent", "amounts"]


class ReadOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    units: Units | None = None
    weighting: Weighting = "value"
    prices: bool = False
    daily: bool = False
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    block: PositiveInt | None = None

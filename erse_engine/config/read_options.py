"""What a user can say about a file of returns. None means: detect it, or stop if it is unclear."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Units = Literal["percent", "decimal"]
Weighting = Literal["value", "equal"]
DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal["point", "comma"]
HoldingsAs = Literal["weights", "percent", "amounts"]


def described(text: str, **flag: Any) -> Any:
    """A setting's line of help, and what else the flag that is made from it needs."""
    return Field(description=text, json_schema_extra=flag)


WeightingSetting = Annotated[Weighting, described("Which returns of a Ken French file.")]


class ReadOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    units: Annotated[Units | None, described("Whether 1.5% is written 1.5 or 0.015.")] = None
    weighting: WeightingSetting = "value"
    prices: Annotated[bool, described("The values are prices or index levels.")] = False
    daily: Annotated[bool, described("The rows are days: turn them into complete months.")] = False
    date_order: Annotated[DateOrder | None, described("How to read 01/02/2024.")] = None
    decimal_mark: Annotated[DecimalMark | None, described("Which mark sets off decimals.")] = None
    encoding: Annotated[
        str | None, described("Code page of a text file, such as cp1251 or gbk.", metavar="NAME")
    ] = None
    sheet: Annotated[str | None, described("Which sheet of a workbook.", metavar="NAME")] = None
    block: Annotated[
        int | None, Field(gt=0), described("Which of several tables in the file, from 1.", metavar="N", min=1)
    ] = None

"""What a user can say about a file of returns. None means: detect it, or stop if it is unclear."""

from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

Units = Literal["percent", "decimal"]
Weighting = Literal["value", "equal"]
DateOrder = Literal["day-first", "month-first", "year-first"]
DecimalMark = Literal["point", "comma"]
HoldingsAs = Literal["weights", "percent", "amounts", "shares"]


def described(text: str, **flag: Any) -> Any:
    """A setting's line of help, and what else the flag that is made from it needs."""
    return Field(description=text, json_schema_extra=flag)


WeightingSetting = Annotated[Weighting, described("Which returns of a Ken French file.")]


def _as_texts(value: object) -> object:
    return [str(item) for item in value] if isinstance(value, list | tuple) else [str(value)]


def _check_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        raise ValueError("give a time zone such as Europe/Berlin or UTC") from None


Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]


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
    date_column: Annotated[
        str | None, described("Heading of the dates, or of their parts, like Year,Month.", metavar="NAME")
    ] = None
    asset_column: Annotated[
        str | None, described("Heading of the assets' names, in a row for each.", metavar="NAME")
    ] = None
    value_column: Annotated[str | None, described("Heading of the returns or prices.", metavar="NAME")] = None
    keep: Annotated[Texts, described("Read only this asset. Repeat for more.", metavar="ASSET")] = ()
    drop: Annotated[Texts, described("Leave this asset out. Repeat for more.", metavar="ASSET")] = ()
    missing: Annotated[Texts, described("A code for a missing value. Repeat for more.", metavar="CODE")] = ()
    accept: Annotated[
        Texts, described("Take a value that looks wrong. Repeat for more.", metavar="ASSET@YYYY-MM")
    ] = ()
    date_zone: Annotated[
        Annotated[str, AfterValidator(_check_zone)] | None,
        described("Time zone in which times in UTC are dated.", metavar="ZONE"),
    ] = None
    calendar: Annotated[
        str | None,
        described("The exchange whose trading days the rows follow, such as XNYS.", metavar="NAME"),
    ] = None

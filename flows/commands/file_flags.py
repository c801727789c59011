"""Flags that say how a file is read. Each has the name of a field of `ReadOptions`.

Give a switch the default False and any other flag None, which means: detect it, or stop.
"""

from typing import Annotated, Any

import typer

from erse_engine.read_options import DateOrder, DecimalMark, HoldingsAs, ReadOptions, Units, Weighting


def _flag(name: str, text: str, **settings: Any) -> Any:
    return typer.Option(name, help=text, rich_help_panel="Reading a file", show_default=False, **settings)


UnitsFlag = Annotated[Units | None, _flag("--units", "Whether 1.5% is written 1.5 or 0.015.")]
PricesFlag = Annotated[bool, _flag("--prices", "The values are prices or index levels.")]
DailyFlag = Annotated[bool, _flag("--daily", "The rows are days: turn them into complete months.")]
WeightingFlag = Annotated[
    Weighting | None, _flag("--weighting", "Which returns of a Ken French file (default: value).")
]
DateOrderFlag = Annotated[DateOrder | None, _flag("--date-order", "How to read 01/02/2024.")]
DecimalMarkFlag = Annotated[DecimalMark | None, _flag("--decimal-mark", "Which mark sets off decimals.")]
EncodingFlag = Annotated[
    str | None, _flag("--encoding", "Code page of a text file, such as cp1251 or gbk.", metavar="NAME")
]
SheetFlag = Annotated[str | None, _flag("--sheet", "Which sheet of a workbook.", metavar="NAME")]
BlockFlag = Annotated[
    int | None, _flag("--block", "Which of several tables in the file, from 1.", min=1, metavar="N")
]
HoldingsAsFlag = Annotated[
    HoldingsAs | None, _flag("--holdings-as", "Whether a quarter is 0.25, 25 or a sum of money.")
]


def read_options(**flags: object) -> ReadOptions:
    """The options from those flags that were given."""
    given = {name: value for name, value in flags.items() if value is not None and value is not False}
    return ReadOptions.model_validate(given)

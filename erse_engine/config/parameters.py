"""A universe's parameters, such as its window. Settings, flags and the stored definition derive from `Parameters`."""

import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_settings import NoDecode

from erse_engine.config.read_options import WeightingSetting, described
from erse_engine.months import parse_month

MIN_WINDOW = 4
PAPER_WINDOW = 120


def parse_window(window: object) -> int | Literal["expanding"]:
    """The setting `window`: a number of months, "expanding", or "rolling" for the paper's 120."""
    if window == "expanding":
        return "expanding"
    if window == "rolling":
        return PAPER_WINDOW
    if not (str(window).isdecimal() and int(str(window)) >= MIN_WINDOW):
        raise ValueError(f"give a number of months, at least {MIN_WINDOW}, or 'expanding'")
    return int(str(window))


def parse_min_history(months: object) -> int | None:
    """The setting `min_history`: a number of months, or "none" to leave young assets out."""
    if months is None or str(months).lower() == "none":
        return None
    if not (str(months).isdecimal() and int(str(months)) >= 1):
        raise ValueError("give a whole number of months, at least 1, or 'none' to leave young assets out")
    return int(str(months))


def split_on(separators: str) -> BeforeValidator:
    def split(value: object) -> object:
        return [part for part in re.split(separators, value) if part] if isinstance(value, str) else value

    return BeforeValidator(split)


MonthText = Annotated[str, BeforeValidator(lambda value: f"{parse_month(str(value)):%Y-%m}")]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Parameters(Section):
    """The defaults are the paper's, and serve new universes. A stored one keeps what is not `given`."""

    window: Annotated[
        int | Literal["expanding"],
        BeforeValidator(parse_window),
        described("Months in the window, or expanding.", metavar="N"),
    ] = PAPER_WINDOW
    first_window: Annotated[
        int, Field(ge=MIN_WINDOW), described("Months in the first expanding window.", metavar="N")
    ] = PAPER_WINDOW
    estimators: Annotated[
        tuple[str, ...],
        Field(min_length=1),
        NoDecode,
        split_on(r"[\s,]+"),
        described("Repeat for more. Default: all but erse-daily.", metavar="NAME", name="--estimator"),
    ] = ()
    delta: Annotated[float, Field(ge=0, le=1), described("ERSE's threshold, 0 to 1.", metavar="X")] = 0.25
    max_gaps: Annotated[int, Field(ge=0), described("Missing months allowed in a window.", metavar="N")] = 10
    min_history: Annotated[
        int | None,
        BeforeValidator(parse_min_history),
        described("Months of returns from which a young asset enters, or none.", metavar="N"),
    ] = None
    lag: Annotated[int, Field(ge=0, le=12), described("Months until weights can be traded.", metavar="N")] = 0
    start: Annotated[MonthText | None, described("First month of returns to use.", metavar="YYYY-MM")] = None
    weighting: WeightingSetting = "value"

    @model_validator(mode="before")
    @classmethod
    def _none_is_not_given(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return {k: v for k, v in values.items() if v is not None or k not in Parameters.model_fields}

    @property
    def given(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in Parameters.model_fields if name in self.model_fields_set
        }

    @property
    def n_months(self) -> int:
        """The length of the first window."""
        return self.first_window if self.window == "expanding" else self.window


DEFAULTS = Parameters()


class Definition(Parameters):
    """`files` are library files; None stands for a user's own file, whose path may change."""

    files: tuple[str, ...] | None

    @property
    def lead(self) -> str:
        """The estimator that alerts watch, and that commands show unless told otherwise."""
        return "erse" if "erse" in self.estimators else self.estimators[0]

"""What a universe's name stands for: its files, start, window and parameters."""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class Definition(BaseModel):
    """`files` are library files; None stands for a user's own file, whose path may change."""

    model_config = ConfigDict(frozen=True)

    files: tuple[str, ...] | None
    weighting: Literal["value", "equal"]
    start: str | None
    window: int | Literal["expanding"]
    first_window: int
    delta: float
    max_gaps: int
    lag: int
    estimators: tuple[str, ...]

    @property
    def n_months(self) -> int:
        """The length of the first window."""
        return self.first_window if self.window == "expanding" else self.window

    @property
    def lead(self) -> str:
        """The estimator that alerts watch, and that commands show unless told otherwise."""
        return "erse" if "erse" in self.estimators else self.estimators[0]

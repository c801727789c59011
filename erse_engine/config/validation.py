"""Pydantic's errors in plain words, for settings, keywords and files of groups."""

from dataclasses import dataclass

from pydantic import ValidationError

from erse_engine.config.limits import FORMS


@dataclass(frozen=True)
class Fault:
    """`place` has the keys that lead to the value. The `cause` never quotes the value, which could be a secret."""

    place: list[str]
    cause: str
    is_unknown_key: bool

    @property
    def with_place(self) -> str:
        """Such as "alerts.revision: input should be greater than 0."."""
        return f"{'.'.join(self.place)}: {self.cause[0].lower()}{self.cause[1:]}."


def first_fault(error: ValidationError) -> Fault:
    details = error.errors()[0]
    return Fault(
        place=[str(part) for part in details["loc"] if part not in ("[key]", *FORMS)],
        cause=details["msg"].removeprefix("Value error, ").rstrip("."),
        is_unknown_key=details["type"] == "extra_forbidden",
    )

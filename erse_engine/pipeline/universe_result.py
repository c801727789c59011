"""What a run has done to one universe, and which of its parts failed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from erse_engine.monitoring.notices import Notice
from erse_engine.records import OrderSet

# The parts that can fail alone, beside each mandate. They are the subjects of the alert `failed_run`.
UPDATE, DAYS, REPORT = "update", "days", "report"


@dataclass(frozen=True)
class UniverseResult:
    """`newest` is the newest stored month, `news` the changes of alerts, and `failures` the messages by subject.

    The `new_orders` are worked out, and wait for the step `publish` to issue them.
    """

    universe: str
    new_months: int
    newest: date | None
    news: Sequence[Notice]
    failures: Mapping[str, str]
    new_orders: Sequence[OrderSet] = ()


def mandate_subject(name: str) -> str:
    return f"mandate {name}"

"""What a run has done to one universe, and which of its parts failed."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from erse_engine.errors import ErseError, describe
from erse_engine.monitoring.notices import Notice

log = logging.getLogger(__name__)

# The parts that can fail alone, beside each mandate. They are the subjects of the alert `failed_run`.
UPDATE, DAYS, REPORT = "update", "days", "report"


@dataclass(frozen=True)
class UniverseResult:
    """`newest` is the newest stored month, `news` the changes of alerts, and `failures` the messages by subject."""

    universe: str
    new_months: int
    newest: date | None
    news: Sequence[Notice]
    failures: Mapping[str, str]


def mandate_subject(name: str) -> str:
    return f"mandate {name}"


def log_failure(what: str, error: Exception) -> str:
    """Log that `what` has failed, such as "Days of 30IN", and give the same words for the alert."""
    message = f"{what}: {describe(error)}"
    # A traceback is for faults of the engine, not of the input.
    is_expected = isinstance(error, ErseError | OSError)
    log.error("%s", message, exc_info=None if is_expected else error)
    return message

"""What the reader tells its user: notes, warnings, and refusals that an option would settle."""

import logging
import re
from collections.abc import Iterable, Mapping

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError

log = logging.getLogger(__name__)

# The options that can be given for a file of holdings, and what each is called there.
Offered = Mapping[str, str]
IN_A_COMMAND: Offered = {flag: flag for flag in ("--holdings-as", "--decimal-mark", "--encoding", "--sheet")}
IN_A_MANDATE: Offered = {"--holdings-as": "the mandate's holdings_as"}
NO_OPTIONS: Offered = {}

_KEYS = {f"--{key.replace('_', '-')}": key for key in ReadOptions.model_fields}


class OptionNeeded(DataError):
    """A refusal whose `advice` begins or goes on with a flag. `otherwise` is for a file that has no such option."""

    def __init__(self, cause: str, advice: str, otherwise: str) -> None:
        super().__init__(f"{cause} {advice}")
        self.cause, self.advice, self.otherwise = cause, advice, otherwise


class MayBeShares(OptionNeeded):
    """A refusal of positions that may be numbers of shares. The reader of holdings adds how to have those read."""


def worded_for(error: DataError, offered: Offered) -> str:
    """The error's message, with advice that can be followed where these options are `offered`."""
    if not isinstance(error, OptionNeeded):
        return str(error)
    flag = next((flag for flag in offered if flag in error.advice), None)
    return f"{error.cause} {error.advice.replace(flag, offered[flag]) if flag else error.otherwise}"


def with_keys(error: DataError, lead: str) -> DataError:
    """The error, which after this `lead` lists its flags as the keys or keywords that stand for them."""
    keys = [_KEYS[flag] for flag in dict.fromkeys(re.findall(r"--[a-z-]+", str(error))) if flag in _KEYS]
    return DataError(f"{error} {lead}: {', '.join(keys)}.") if keys else error


def is_warning(note: str) -> bool:
    """Stored notes are told apart by this word, those of earlier releases too."""
    return note.startswith("Check")


def log_notes(name: object, notes: Iterable[str]) -> None:
    for note in notes:
        log.log(logging.WARNING if is_warning(note) else logging.INFO, "%s: %s", name, note)

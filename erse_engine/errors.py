"""The errors that users see. Each says what was wrong, where, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class ErseError(Exception):
    """Base of every error that the engine raises on purpose."""


class DataError(ErseError, ValueError):
    """Returns or holdings that are unreadable, ambiguous or wrong."""


class SettingsError(ErseError, ValueError):
    """A setting, flag or argument that cannot be used."""


class SourceError(ErseError):
    """A file that could not be fetched."""


class StoreError(ErseError):
    """A database that cannot be opened, read or written."""


class EstimatorUnavailable(ErseError, ValueError):
    """An estimator has no valid answer for this window. The message is the reason."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> SettingsError:
    """The error for a misspelt name: it suggests the nearest known one, or lists them all."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1)
    if nearest:
        return SettingsError(f"Unknown {kind} {name!r}. Did you mean {by_lower_case[nearest[0]]!r}?")
    choices = ", ".join(by_lower_case.values()) or "none yet"
    return SettingsError(f"Unknown {kind} {name!r}. Known: {choices}.")


def describe(error: Exception) -> str:
    """One line for the user, whatever went wrong."""
    if isinstance(error, ErseError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else f"{error.strerror}."
    return f"Unexpected {type(error).__name__}: {error}"

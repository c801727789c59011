"""The errors that users see. Each says what was wrong, where, and what to do."""

import errno
import os
import re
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


class AlreadyServed(ErseError):
    """A second `erse serve`. The first goes on, so this is no failure of the home."""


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


def did_you_mean(kind: str, name: str, known: Iterable[str]) -> str:
    """Two sentences to append to a message if a known name is close to this one, and otherwise nothing."""
    hint = str(unknown_name(kind, name, known))
    return f" {hint}" if "Did you mean" in hint else ""


def without_secrets(address: str) -> str:
    """An address fit for logs and tables: no user, password or query."""
    if "://" not in address:
        # A folder, or an address whose scheme was forgotten.
        return re.sub(r"[^/\\]*:[^/\\]*@", "", address)
    scheme, _, rest = address.partition("://")
    credentials, _, place = rest.rpartition("@")
    # Either the password has a ? or the query has an @, and there is no telling which part is secret.
    return f"{scheme}://{'…' if '?' in credentials else place.partition('?')[0]}"


def is_full_disk(error: Exception) -> bool:
    """DuckDB passes the system's words on, but not its number."""
    return any(os.strerror(code) in describe(error) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG))


def describe(error: Exception) -> str:
    """One line for the user, whatever went wrong."""
    if isinstance(error, ErseError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else f"{error.strerror}."
    return f"Unexpected {type(error).__name__}: {error}"

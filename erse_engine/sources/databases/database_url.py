"""A database's URL: its parts, and what may be shown of it."""

import os
import re
from dataclasses import dataclass, field
from urllib.parse import quote, quote_plus

import sqlalchemy as sa

from erse_engine.errors import SettingsError

_IN_A_FILE = ("sqlite", "duckdb")
# The split that SQLAlchemy makes: a password ends at its first @.
_PARTS = re.compile(
    r"[\w+]+://(?P<credentials>[^:/]*(?::[^@]*)?@)?(?P<address>[^?]*)\??(?P<parameters>.*)", re.DOTALL
)
_SEVERAL_HOSTS = re.compile(r"postgres[\w+]*://(?:[^@]*@)?[^@/?,]+:\d+,[^@]*$")
_SECRET_KEY = "password|passwd|pwd|secret|token"
# Parameters that an error message needs. Any other long value could be a secret.
_PUBLIC_KEYS = ("host", "hostaddr", "sslmode", "sslrootcert", "unix_sock", "unix_socket")
_LONG_VALUE = 8
_ESCAPE_THE_AT = "write an @ in a password or a parameter as %40"


@dataclass(frozen=True)
class DatabaseUrl:
    """An `ambiguous` URL has an @ in a parameter, so that its host may really be a part of its password.

    In `//risk:p@ss?word=1@db/prices`, SQLAlchemy takes `ss` for the host.
    """

    url: sa.URL = field(repr=False)
    ambiguous: bool

    @property
    def place(self) -> str:
        """The URL without what could be secret."""
        url = self.url
        if self.ambiguous:
            return f"{url.drivername}://…"
        shown = sa.URL.create(url.drivername, host=url.host, port=url.port, database=url.database)
        return shown.render_as_string()

    def censor(self, message: str) -> str:
        """A driver's message, without the URL's secrets."""
        if self.ambiguous:
            return f"the cause could quote the password. To see it, {_ESCAPE_THE_AT}"
        for secret in sorted(filter(None, self._secrets()), key=len, reverse=True):
            for form in (secret, quote(secret, safe=""), quote_plus(secret), repr(secret)[1:-1]):
                message = message.replace(form, "***")
        return message

    def _secrets(self) -> list[str]:
        secrets = [self.url.password or ""]
        for key, values in self.url.normalized_query.items():
            if re.search(_SECRET_KEY, key, re.IGNORECASE):
                secrets += values
            elif key not in _PUBLIC_KEYS:
                secrets += [value for value in values if len(value) >= _LONG_VALUE]
        return secrets


def parse_url(setting: str) -> DatabaseUrl:
    """A SQLAlchemy URL. It, or its password, may be written ${NAME}, for that environment variable."""
    text = _from_environment(setting)
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        raise (_several_hosts() if _SEVERAL_HOSTS.match(text) else _malformed()) from None
    ambiguous = url.get_backend_name() not in _IN_A_FILE and _has_ambiguous_at(text)
    if url.password:
        url = url.set(password=_from_environment(url.password))
    return DatabaseUrl(url, ambiguous)


def _has_ambiguous_at(text: str) -> bool:
    """Refuses an @ that surely cuts a password in two. The second half would be taken for the host."""
    parts = _PARTS.fullmatch(text)
    if not parts or re.search(rf"\?.*({_SECRET_KEY})=", parts["credentials"] or "", re.IGNORECASE):
        raise _malformed()
    may_have_password = re.search("://.*:.*@", text, re.DOTALL)
    if not may_have_password:
        return False
    keys = [parameter.partition("=")[0] for parameter in parts["parameters"].split("&")]
    if any("@" in part for part in (parts["address"], *keys)):
        raise _malformed()
    return "@" in parts["parameters"]


def _malformed() -> SettingsError:
    return SettingsError(
        f"A universe's database must be a URL like postgresql://user:password@host/name. In it, {_ESCAPE_THE_AT}."
    )


def _several_hosts() -> SettingsError:
    return SettingsError(
        "A universe's database takes several hosts only as parameters. Write them as in "
        "postgresql://user:password@/name?host=first:5432&host=second:5432."
    )


def _from_environment(text: str) -> str:
    if not (match := re.fullmatch(r"\$\{(\w+)\}", text)):
        return text
    if match[1] not in os.environ:
        raise SettingsError(f"A universe's database needs the variable {match[1]}, which is not set.")
    return os.environ[match[1]]

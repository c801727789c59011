"""A query on the user's own database, as the bytes of a CSV file."""

import csv
import io
import os
import re
import ssl
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

import sqlalchemy as sa
from pydantic import SecretStr

from erse_engine.deadline import within
from erse_engine.errors import SettingsError, SourceError
from erse_engine.sources import size_limits

# What makes a session read-only, and has the server itself give up after so many milliseconds.
_GUARDS = {
    "postgresql": ("SET SESSION CHARACTERISTICS AS TRANSACTION READ ONLY", "SET statement_timeout = {}"),
    "mysql": ("SET SESSION TRANSACTION READ ONLY",),
    "mariadb": ("SET SESSION TRANSACTION READ ONLY",),
}
# No semicolon within, even in quotes, since databases differ in what they take for quoted.
_ONE_QUERY = re.compile(
    r"(?:--[^\n;]*\n|/\*[^;]*?\*/|[\s(])*(select|with|from|table|pivot)\b[^;]*;?\s*", re.IGNORECASE
)


@dataclass(frozen=True)
class Query:
    """The `database` is a SQLAlchemy URL. It, or its password, may be written ${NAME}, for that variable."""

    database: SecretStr
    sql: str
    timeout: float

    @property
    def place(self) -> str:
        """The URL without what could be secret."""
        url = self._url()
        return sa.URL.create(
            url.drivername, host=url.host, port=url.port, database=url.database
        ).render_as_string()

    def as_csv(self) -> bytes:
        """The rows are sorted, so that the same data gives the same bytes."""
        if not _ONE_QUERY.fullmatch(self.sql):
            raise SettingsError(
                "A universe's query must be one SELECT statement, with no semicolon inside it."
            )
        url = self._url()
        try:
            header, rows = within(self.timeout, lambda: self._run(url))
        except TimeoutError:
            raise self._failure(f"no result within {self.timeout:g} s; query_timeout allows more") from None
        except (ImportError, sa.exc.NoSuchModuleError) as error:
            advice = "erse-engine[postgres]" if url.get_backend_name().startswith("postgres") else "it"
            raise self._failure(f"its driver is missing ({error}); install {advice}") from None
        except Exception as error:  # Drivers raise what they like, before SQLAlchemy can wrap it.
            raise self._failure(_without(_cause(error), url)) from None
        if not rows or len(rows) > size_limits.MAX_ROWS:
            raise self._failure(f"it gave over {size_limits.MAX_ROWS:,} rows" if rows else "it gave no rows")
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([header, *sorted(rows)])
        return text.getvalue().encode()

    def _url(self) -> sa.URL:
        try:
            url = sa.make_url(_from_environment(self.database.get_secret_value()))
        except SettingsError:
            raise
        except (sa.exc.ArgumentError, ValueError):
            raise SettingsError(
                "A universe's database must be a URL like postgresql://user:password@host/name."
            ) from None
        # The rest of such a password would be shown as the host.
        if url.password and "@" in f"{url.host}{url.database}":
            raise SettingsError("In a database's URL, write an @ in the password as %40.")
        return url.set(password=_from_environment(url.password)) if url.password else url

    def _run(self, url: sa.URL) -> tuple[list[str], list[tuple[str, ...]]]:
        """Nothing that the query does is ever committed."""
        with _engine(url).connect().execution_options(no_parameters=True) as connection:
            for guard in _GUARDS.get(connection.dialect.name, ()):
                connection.exec_driver_sql(guard.format(int(1000 * self.timeout) + 1000))
            connection.commit()
            result = connection.exec_driver_sql(self.sql)
            rows = islice(result, size_limits.MAX_ROWS + 1)
            return list(result.keys()), [
                tuple("" if value is None else str(value) for value in row) for row in rows
            ]

    def _failure(self, cause: str) -> SourceError:
        return SourceError(f"The query on {self.place} failed: {cause.rstrip('.')}.")


def _from_environment(text: str) -> str:
    if not (match := re.fullmatch(r"\$\{(\w+)\}", text)):
        return text
    if match[1] not in os.environ:
        raise SettingsError(f"A universe's database needs the variable {match[1]}, which is not set.")
    return os.environ[match[1]]


def _engine(url: sa.URL) -> sa.Engine:
    arguments: dict[str, Any] = {}
    url = url.set(drivername="postgresql") if url.drivername == "postgres" else url
    if url.drivername == "postgresql" and find_spec("pg8000") and not find_spec(url.get_driver_name()):
        url = url.set(drivername="postgresql+pg8000")
    if url.drivername == "postgresql+pg8000":
        arguments = _for_pg8000(url)
        url = url.difference_update_query(["sslmode", "sslrootcert", "connect_timeout"])
    elif url.get_backend_name() == "sqlite" and "uri" not in url.query:
        url = url.set(database=Path(url.database or "").absolute().as_uri()).update_query_dict(
            {"mode": "ro", "uri": "true"}
        )
    elif url.get_backend_name() == "duckdb":
        arguments["read_only"] = True
    return sa.create_engine(url, poolclass=sa.NullPool, connect_args=arguments)


def _for_pg8000(url: sa.URL) -> dict[str, Any]:
    """It lacks the usual keys for TLS. Left to itself, it does as `prefer` does."""
    mode, root = (
        url.normalized_query.get(key, [default])[0]
        for key, default in (("sslmode", "prefer"), ("sslrootcert", ""))
    )
    if mode in ("disable", "allow", "prefer"):
        return {"ssl_context": False} if mode == "disable" else {}
    context = ssl.create_default_context(cafile=root if root not in ("", "system") else None)
    context.check_hostname = mode not in ("require", "verify-ca")
    if mode == "require" and not root:
        context.verify_mode = ssl.CERT_NONE
    return {"ssl_context": context}


def _cause(error: Exception) -> str:
    """The driver's own words. pg8000 gives the server's as a dictionary."""
    cause = getattr(error, "orig", None) or error
    with suppress(LookupError, TypeError):
        return str(cause.args[0]["M"])
    return " ".join(str(cause).split())[:300] or type(cause).__name__


def _without(text: str, url: sa.URL) -> str:
    secrets = [
        url.password or "",
        *(value for values in url.normalized_query.values() for value in values if len(value) > 7),
    ]
    for secret in filter(None, secrets):
        for form in (secret, quote(secret, safe=""), quote_plus(secret)):
            text = text.replace(form, "***")
    return text

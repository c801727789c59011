"""Connecting to PostgreSQL, so that a URL means the same under psycopg and pg8000."""

import os
import ssl
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from erse_engine.sources.databases.running_query import connect

_DRIVERS = ("psycopg", "psycopg2", "pg8000")
_ONLY_PG8000_KEYS = {"database", "tcp_keepalive", "unix_sock"}
_DEFAULT_PORT = 5432
# libpq would make these the session's settings. A time zone can move a return into another month.
_SESSION_VARIABLES = ("PGDATESTYLE", "PGGEQO", "PGOPTIONS", "PGTZ")
# These are set for other programs, and could lead a complete URL to another server, or to none.
_CONNECTION_VARIABLES = ("PGHOSTADDR", "PGREQUIRESSL", "PGSERVICE", "PGSSLMODE")
# libpq takes an empty name for ~/.postgresql/root.crt, and verifies nothing if the named file does not exist.
_NO_ROOT_CERTIFICATE = f"{os.devnull}/none"


def connect_to_postgres(url: sa.URL) -> sa.Connection:
    driver, names_driver = _driver(url), "+" in url.drivername
    url = url.set(drivername=f"postgresql+{driver}")
    if driver == "pg8000":
        return _connect_with_pg8000(url)
    if driver == "psycopg":
        return _connect_with_psycopg(url, stands_alone=not names_driver and bool(_user_of_complete(url)))
    return connect(url)


def _driver(url: sa.URL) -> str:
    named = url.drivername.partition("+")[2]
    if named and (named != "psycopg2" or find_spec(named)):
        return named
    if _ONLY_PG8000_KEYS & url.query.keys():
        return "pg8000"
    return next(filter(find_spec, _DRIVERS), _DRIVERS[0])


def _parameter(url: sa.URL, key: str, default: str = "") -> str:
    return url.normalized_query.get(key, [default])[0]


def _user_of_complete(url: sa.URL) -> str:
    """Empty if the URL leaves the user or the server to libpq's own look-up."""
    return "" if {"service", "hostaddr"} & url.query.keys() else url.username or _parameter(url, "user")


def _connect_with_psycopg(url: sa.URL, *, stands_alone: bool) -> sa.Connection:
    """A URL that `stands_alone` connects as under pg8000, which reads none of libpq's variables and files."""
    # A prepared statement would stay on a pooler's connection.
    arguments = {"prepare_threshold": None, "autocommit": False, "client_encoding": "utf8"}
    url = _with_system_authorities(_with_default_server(url))
    if stands_alone and not _parameter(url, "sslrootcert") and "verify" not in _parameter(url, "sslmode"):
        url = url.update_query_dict({"sslrootcert": _NO_ROOT_CERTIFICATE})
    with _without_variables(_SESSION_VARIABLES + (_CONNECTION_VARIABLES if stands_alone else ())):
        return connect(url, arguments, use_native_hstore=False)


def _with_default_server(url: sa.URL) -> sa.URL:
    """A URL with a user gets pg8000's defaults. libpq's could lead to another database, as through PGPORT."""
    if not (user := _user_of_complete(url)):
        return url
    return url.set(
        host=url.host or "localhost", port=url.port or _DEFAULT_PORT, database=url.database or user
    )


def _with_system_authorities(url: sa.URL) -> sa.URL:
    """Verifies against the authorities that Python trusts, if the user has named no others.

    libpq would refuse to connect, and the OpenSSL in psycopg's wheel does not know where the system keeps them.
    """
    mode, root = _parameter(url, "sslmode"), _parameter(url, "sslrootcert")
    has_own_root = "PGSSLROOTCERT" in os.environ or Path("~/.postgresql/root.crt").expanduser().exists()
    if (root == "system" and mode) or (not root and mode.startswith("verify") and not has_own_root):
        return url.update_query_dict({"sslrootcert": ssl.get_default_verify_paths().cafile or "system"})
    return url


@contextmanager
def _without_variables(names: Sequence[str]) -> Iterator[None]:
    """libpq has no parameter that overrides PGTZ or PGSERVICE."""
    hidden = {name: os.environ.pop(name) for name in names if name in os.environ}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _connect_with_pg8000(url: sa.URL) -> sa.Connection:
    """pg8000 has names of its own for libpq's usual parameters."""
    arguments = _tls_for_pg8000(_parameter(url, "sslmode", "prefer"), _parameter(url, "sslrootcert"))
    if (host := _parameter(url, "host")).startswith("/"):
        arguments["unix_sock"] = f"{host}/.s.PGSQL.{_parameter(url, 'port') or url.port or _DEFAULT_PORT}"
    if options := _parameter(url, "options"):
        arguments["startup_params"] = {"options": options}
    url = url.difference_update_query(["sslmode", "sslrootcert", "connect_timeout", "options"])
    return connect(url, arguments)


def _tls_for_pg8000(mode: str, root: str) -> dict[str, Any]:
    """Left to itself, pg8000 does as `prefer` does."""
    if mode in ("disable", "allow", "prefer"):
        return {"ssl_context": False} if mode == "disable" else {}
    context = ssl.create_default_context(cafile=root if root not in ("", "system") else None)
    context.check_hostname = mode not in ("require", "verify-ca")
    if mode == "require" and not root:
        context.verify_mode = ssl.CERT_NONE
    return {"ssl_context": context}

"""Prefect's history of our runs is for people to look at. No result depends on it, so its faults stop no run."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from erse_engine.errors import ErseError

log = logging.getLogger("erse_engine.flows")

# False while a flow runs as a plain function, because Prefect could not start it.
is_kept = ContextVar("is_kept", default=True)


@contextmanager
def at_worst(loss: str) -> Iterator[None]:
    """If the block fails, warn of the `loss`, such as "Prefect's page lacks the summary", and go on."""
    try:
        yield
    except Exception as error:
        log.warning("%s (%s). No result is lost.", loss, cause_of(error))


@contextmanager
def not_kept() -> Iterator[None]:
    token = is_kept.set(False)
    try:
        yield
    finally:
        is_kept.reset(token)


def cause_of(error: Exception) -> str:
    import httpx

    # An HTTP error's own words quote the address, which can hold a password.
    if isinstance(error, httpx.HTTPStatusError):
        return f"the Prefect server answered HTTP {error.response.status_code}"
    if isinstance(error, httpx.HTTPError):
        return f"the Prefect server stopped answering: {type(error).__name__}"
    first_line = str(error).partition("\n")[0].rstrip(".")
    return first_line if isinstance(error, ErseError) else f"{type(error).__name__}: {first_line}"

"""Calling a flow for a command: on Prefect's record if that can be done, and as a plain function if not."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Any

import httpx

from erse_engine.config.home import Home
from erse_engine.errors import ErseError

from . import crash_reporter, open_runs, run_history
from .server import OwnServerFailed, prefect_server

if TYPE_CHECKING:
    from prefect import Flow

log = logging.getLogger("erse_engine.flows")

# A flow is imported late, while our own server starts.
FlowLoader = Callable[[], "Flow[..., Any]"]


@dataclass(frozen=True)
class Outcome:
    """`result` is what the flow's function gave. `unrecorded` says why Prefect has no record of the run."""

    result: Any
    unrecorded: str | None = None


def call_flow(home: Home, load: FlowLoader, arguments: Sequence[Any], preload: Sequence[str] = ()) -> Outcome:
    """The flow's function runs once, and its own result or error counts, whatever Prefect does before or after it."""
    work: Future[Any] = Future()
    fault = "it did not start the flow"
    try:
        with prefect_server(home, preload=preload):
            _call_on_record(home, load(), arguments, work)
    except Exception as error:
        fault = run_history.cause_of(error)
        if work.done():
            log.warning("Prefect's page may lack the end of this run (%s). No result is lost.", fault)
        else:
            refuse_wrong_set_up(error)
    if work.done():
        return Outcome(work.result())
    if work.running():
        raise ErseError("Prefect stopped the run before it ended.")
    log.warning("The run goes on without Prefect, whose pages will not show it (%s).", fault)
    with run_history.not_kept():
        return Outcome(load().fn(*arguments), fault)


def refuse_wrong_set_up(error: Exception) -> None:
    """A server that the user has named must be there, and must let us in."""
    # Prefect wraps some refusals in an error of its own.
    refusal = error if isinstance(error, httpx.HTTPStatusError) else error.__cause__
    status = refusal.response.status_code if isinstance(refusal, httpx.HTTPStatusError) else None
    if status == httpx.codes.UNAUTHORIZED:
        raise ErseError(
            "The Prefect server wants a password. Set PREFECT_SERVER_API_AUTH_STRING as for `erse serve` or, for "
            "a server of your own, PREFECT_API_AUTH_STRING."
        ) from None
    if status == httpx.codes.FORBIDDEN:
        raise ErseError(
            "The Prefect server refuses us (HTTP 403). Check PREFECT_API_KEY, and any proxy."
        ) from None
    # Its own words quote a part of the address, which may be a password.
    if isinstance(error, httpx.InvalidURL):
        raise ErseError(
            "PREFECT_API_URL is no valid address. In a password, write / as %2F and @ as %40."
        ) from None
    if isinstance(error, ErseError) and not isinstance(error, OwnServerFailed):
        raise error


def has_failed(result: Any) -> bool:
    """A flow gives a failed state for the failures that it expects, and has logged them."""
    from prefect import State

    return isinstance(result, State) and not result.is_completed()


def _call_on_record(home: Home, flow: "Flow[..., Any]", arguments: Sequence[Any], work: Future[Any]) -> None:
    from prefect import Flow

    @wraps(flow.fn)
    def tracked(*given: Any, **named: Any) -> Any:
        work.set_running_or_notify_cancel()
        try:
            work.set_result(flow.fn(*given, **named))
        except Exception as error:
            work.set_exception(error)
        with run_history.at_worst("Prefect's page may show this run as crashed"):
            note.record_end(completed=not (work.exception() or has_failed(work.result())))
        return work.result()

    with crash_reporter.standing_by(home.root), open_runs.noted(home) as note:
        # Without retries, whatever Prefect's settings say: the next run makes up for a failed one.
        recorded = Flow(tracked, name=flow.name, version=note.flow_version, persist_result=False, retries=0)
        try:
            recorded(*arguments, return_state=True)
        except Exception:
            # A flow that never began was not killed.
            if not (work.running() or work.done()):
                note.remove()
            raise

"""The step `conclude`: once a run has published, announce its orders, end a failure, and ping the heartbeat."""

import logging
from collections.abc import Sequence

import httpx

from erse_engine.deadline import within
from erse_engine.monitoring.notices import Message
from erse_engine.pipeline.notify import deliver
from erse_engine.pipeline.run import Run
from erse_engine.pipeline.universe_result import REPORT
from erse_engine.store.files import database
from erse_engine.store.files.lock import is_held
from erse_engine.store.session import transaction
from erse_engine.store.tables import order_sets, outbox
from erse_engine.store.tables.outbox import Pending
from erse_engine.supervision import logbook
from erse_engine.supervision.health import SERVE_IS_DOWN
from erse_engine.supervision.logbook import Failure

log = logging.getLogger(__name__)

SECONDS_TO_PING = 10


def conclude(run: Run) -> int:
    """Gives the number of its own messages that did not reach every target."""
    with logbook.editing(run.home) as book:
        failure, book.failure = book.failure, None
    undelivered = _announce(run)
    if failure:
        serve_is_down = bool(book.served) and not is_held(run.home.serve_lock)
        undelivered += _tell_of_recovery(run, failure, serve_is_down=serve_is_down)
    is_flawless = not (run.failures or run.undelivered or undelivered)
    if run.settings.heartbeat and is_flawless and not run.request.restatement:
        _ping(run.settings.heartbeat.get_secret_value())
    return undelivered


def _announce(run: Run) -> int:
    """Send the messages about targets and orders whose files are in place."""
    with transaction(run.home.private, read_only=True) as session:
        if not any(waiting.is_announcement for waiting in outbox.pending(session)):
            return 0
    unwritten = {name for name, result in run.results.items() if REPORT in result.failures}
    with transaction(run.home.private) as session:
        outbox.drop_outdated(session, [found.order_set for found in order_sets.still_open(session).values()])
        announcements = [waiting for waiting in outbox.pending(session) if waiting.is_announcement]
    due = [waiting for waiting in announcements if waiting.order_set or waiting.universe not in unwritten]
    return _deliver_and_publish(run, due)


def _deliver_and_publish(run: Run, pending: Sequence[Pending]) -> int:
    """The published database would otherwise show these messages as undelivered."""
    undelivered = deliver(run, pending)
    database.checkpoint(run.home.private)
    database.publish(run.home)
    return undelivered


def _tell_of_recovery(run: Run, failure: Failure, *, serve_is_down: bool) -> int:
    """Through the outbox, for the sake of a target that is down. It is no all-clear while something else is wrong."""
    remaining = [*run.failures, *([SERVE_IS_DOWN] if serve_is_down else [])]
    lines = [
        f"Run {run.run_id} has published.",
        *remaining,
        f"Since {failure.since:%Y-%m-%d %H:%M} UTC it was: {failure.cause}",
    ]
    tone = "warning" if remaining else "resolved"
    title = "WARNING failed_run resolved in part" if remaining else "failed_run resolved"
    with transaction(run.home.private) as session:
        outbox.enqueue(session, run.run_id, "", Message(tone, f"[erse] {title}", "\n".join(lines)))
        newest = outbox.pending(session)[-1:]
    return _deliver_and_publish(run, newest)


def _ping(url: str) -> None:
    try:
        answer = within(
            SECONDS_TO_PING, lambda: httpx.get(url, timeout=SECONDS_TO_PING, follow_redirects=True)
        )
        fault = None if answer.is_success else f"HTTP {answer.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL, TimeoutError, ValueError) as error:
        # The error's own words could quote the address, which is a secret.
        fault = type(error).__name__
    if fault:
        log.warning("The heartbeat's address could not be pinged (%s).", fault)

"""Recording whatever stops a run from publishing, and reporting it once, without the database or Prefect."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from erse_engine.config.home import Home
from erse_engine.config.loading import salvage_settings
from erse_engine.config.settings import Settings
from erse_engine.errors import AlreadyServed, StoreError, describe
from erse_engine.monitoring.notices import Message
from erse_engine.store.files.lock import is_held, run_lock
from erse_engine.supervision import delivery, logbook, watchdog
from erse_engine.supervision.logbook import Failure

log = logging.getLogger(__name__)

_homes_in_hand: set[Path] = set()


@contextmanager
def reporting_failure(flags: Mapping[str, Any] | None = None) -> Iterator[None]:
    """The settings may be what is broken, so this takes only what it needs from them."""
    try:
        yield
    except AlreadyServed:
        raise
    except Exception as error:
        settings = salvage_settings(flags)
        report(Home(settings.home), settings.notify, describe(error))
        raise


@contextmanager
def under_way(settings: Settings) -> Iterator[None]:
    """Hold the home's lock as a run whose death will be noticed. A command and its flow both ask for this."""
    home = Home(settings.home)
    if home.root in _homes_in_hand:
        yield
        return
    with run_lock(home, settings.lock_timeout):
        _report_leftover(home, settings.notify)
        with watchdog.watched(settings), _on_record(home):
            yield


def report(
    home: Home, addresses: Sequence[SecretStr], cause: str, killed_run: datetime | None = None
) -> None:
    """Targets hear of each cause once, however often it recurs. For a kill, give the start of the `killed_run`."""
    cause, now = cause[: logbook.LONGEST_CAUSE], datetime.now(UTC)
    with logbook.editing(home) as book:
        known = book.failure
        if known is None or not _is_explained_by(known, cause, killed_run):
            known = Failure(
                cause=cause, since=known.since if known else now, last_at=now, killed=bool(killed_run)
            )
        known.last_at = now
        book.failure, book.running = known, book.running and not killed_run
    message = Message("critical", "[erse] CRITICAL failed_run", f"{known.cause}\nHome: {home.root}")
    answers = delivery.send_now(addresses, message, but_not=known.reached)
    if reached := [label for label, answer in answers.items() if answer.is_final]:
        with logbook.editing(home) as book:
            if book.failure:
                book.failure.reached += reached


def report_kill(home: Home, addresses: Sequence[SecretStr], how: str) -> None:
    """If the lock stays taken, another run has it, and that one reports what it finds."""
    with suppress(StoreError, OSError), run_lock(home, 2 * watchdog.SECONDS_TO_STOP, quiet=True):
        if (book := logbook.read(home)).running:
            report(home, addresses, book.kill_message(how), book.starts[-1])


def _report_leftover(home: Home, addresses: Sequence[SecretStr]) -> None:
    """A run that died with its watchdog, as in a power cut. This one may die too, so it tells at once."""
    if (book := logbook.read(home)).running:
        log.warning("%s", book.kill_message())
        report(home, addresses, book.kill_message(), book.starts[-1])


@contextmanager
def _on_record(home: Home) -> Iterator[None]:
    with logbook.editing(home) as book:
        book.running, book.unrecorded = True, None
        book.last_was_served = is_held(home.serve_lock)
        book.starts.append(datetime.now(UTC))
    _homes_in_hand.add(home.root)
    died = False
    try:
        yield
    except BaseException as error:
        died = not watchdog.has_witness(error)
        raise
    finally:
        _homes_in_hand.remove(home.root)
        with logbook.editing(home) as book:
            book.running = died


def _is_explained_by(known: Failure, cause: str, killed_run: datetime | None) -> bool:
    if killed_run:
        return known.killed or known.last_at >= killed_run
    return _without_numbers(known.cause) == _without_numbers(cause)


def _without_numbers(cause: str) -> str:
    """Times, process numbers and sizes differ from one attempt to the next."""
    return re.sub(r"\d+", "", cause)

"""The problems of a home as a whole, for `erse status`: a failed run, a stopped scheduler, lost messages."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from erse_engine.config.home import Home
from erse_engine.config.settings import NO_SCHEDULE, Settings
from erse_engine.errors import SettingsError
from erse_engine.store.files import order_staging
from erse_engine.store.files.lock import is_held
from erse_engine.store.session import Session
from erse_engine.store.tables import order_sets, outbox, runs
from erse_engine.supervision import logbook, missed_runs
from erse_engine.supervision.logbook import Logbook, Schedule

# Prefect may take this long to get a run going, which matters for a schedule of seconds.
STARTING = timedelta(minutes=2)
SERVE_IS_DOWN = (
    "`erse serve` has run here, but is not running now. Until it is started, nothing runs on its schedule."
)


@dataclass(frozen=True)
class Problem:
    """`run_status` is that of the last run, if this is about it."""

    severity: str
    message: str
    run_status: str | None = None


def failure(home: Home) -> Problem | None:
    book = logbook.read(home)
    # Read again, since the run may have ended between the two looks.
    if book.running and not is_held(home.lock) and (book := logbook.read(home)).running:
        return Problem("critical", book.kill_message(), "interrupted")
    if book.failure:
        message = f"failed_run, since {book.failure.since:%Y-%m-%d %H:%M} UTC. {book.failure.cause}"
        return Problem("critical", message, "interrupted" if book.failure.killed else "failed")
    return None


def stopped_scheduler(session: Session, settings: Settings) -> Problem | None:
    home, now = Home(settings.home), datetime.now(UTC)
    book, serving = logbook.read(home), is_held(home.serve_lock)
    if is_held(home.lock) or (settings.cron == NO_SCHEDULE and not serving):
        return None
    # A home that has been upgraded or restored has no logbook yet.
    book.starts = book.starts or runs.latest_starts(session, logbook.STARTS_KEPT)
    schedule = book.served if serving else _expected(settings, book)
    if schedule is None:
        return _broken_rhythm(book, now)
    last = max([schedule.since, *book.starts])
    try:
        slot = missed_runs.missed_slot(
            schedule.cron, schedule.timezone, last, now - STARTING if serving else now
        )
    except SettingsError as error:
        return Problem("warning", f"A stopped scheduler would go unnoticed. {error}")
    if slot is None:
        return Problem("ok", SERVE_IS_DOWN) if schedule is book.served and not serving else None
    advice = (
        "`erse serve` is running, but starts no runs; restart it" if serving else "Start the scheduler again"
    )
    due = f"{slot:%Y-%m-%d %H:%M %Z}" + ("" if schedule.timezone else " at the latest")
    return Problem(
        "critical",
        f"The run that '{schedule.cron}' had due at {due} did not begin, nor any since. {advice}. If this home is run "
        f"on another schedule, give that as `cron` and `timezone` in the settings, or set `cron` to '{NO_SCHEDULE}'.",
    )


def lost_history(home: Home) -> list[Problem]:
    cause = logbook.read(home).unrecorded
    return [Problem("ok", f"Prefect's pages do not show the last run ({cause}).")] if cause else []


def undelivered(session: Session) -> list[Problem]:
    messages = [
        f"The message {lost.title!r} was given up for {lost.target} on {lost.given_up_at:%Y-%m-%d}. {lost.reason}."
        for lost in outbox.given_up_lately(session)
    ]
    if waiting := len(outbox.pending(session)):
        messages.append(f"Undelivered messages: {waiting}. Try the targets with `erse alerts --test`.")
    return [Problem("warning", message) for message in messages]


def unsettled_orders(session: Session, home: Home) -> list[Problem]:
    """While a command holds the lock, it may be between the files and the database."""
    cause = None if is_held(home.lock) else order_staging.disagreement(home, order_sets.still_open(session))
    return [Problem("warning", f"{cause} `erse run` puts that right.")] if cause else []


def _expected(settings: Settings, book: Logbook) -> Schedule | None:
    """The schedule in the settings, or else that of the last `erse serve`."""
    if "cron" in settings.model_fields_set and book.starts:
        # The default of `timezone` is for `erse serve`, and says nothing about another scheduler.
        of_serve = book.served.timezone if book.served and book.last_was_served else None
        timezone = settings.timezone if "timezone" in settings.model_fields_set else of_serve
        return Schedule(cron=settings.cron, timezone=timezone, since=book.starts[-1])
    return book.served


def _broken_rhythm(book: Logbook, now: datetime) -> Problem | None:
    gap = missed_runs.broken_rhythm(book.starts, now)
    if gap is None:
        return None
    return Problem(
        "warning",
        f"No run has begun since {book.starts[-1]:%Y-%m-%d %H:%M} UTC, though earlier ones came at most "
        f"{gap.total_seconds() / 3600:.0f} hours apart. Check the scheduler, and give its schedule as `cron` in the "
        "settings.",
    )

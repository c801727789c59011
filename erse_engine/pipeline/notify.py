"""The step `notify`: deliver the outbox. No message and no target holds up another."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from time import monotonic

from erse_engine.config.home import Home
from erse_engine.monitoring.notices import Message
from erse_engine.pipeline.run import Run
from erse_engine.store.session import transaction
from erse_engine.store.tables import outbox, runs
from erse_engine.store.tables.outbox import Pending
from erse_engine.supervision import delivery
from erse_engine.supervision.delivery import Answer, Target

log = logging.getLogger(__name__)

GIVE_UP_AFTER = timedelta(days=7)
SECONDS_FOR_A_TARGET = 120


def notify(run: Run) -> int:
    """Gives the number of messages that did not reach every target. Announcements wait for their files."""
    with transaction(run.home.private) as session:
        pending = [waiting for waiting in outbox.pending(session) if not waiting.is_announcement]
    return deliver(run, pending)


def deliver(run: Run, pending: Sequence[Pending]) -> int:
    """Send each message to the targets that lack it, and give the number that did not get to all of them."""
    if not pending:
        return 0
    with transaction(run.home.private) as session:
        # A run by hand may lack the addresses that the scheduled one has, and must leave its messages to that.
        if not run.settings.notify and runs.has_notified_lately(session):
            return len(pending)
    targets = delivery.targets(run.settings.notify)
    for target in targets:
        _deliver_to(run, target, [waiting for waiting in pending if target.label not in waiting.settled])
    labels = {target.label for target in targets}
    with transaction(run.home.private) as session:
        for waiting in pending:
            if labels <= waiting.settled.keys():
                outbox.close(session, waiting.message_id)
    return sum(not all(waiting.settled.get(label) for label in labels) for waiting in pending)


def _deliver_to(run: Run, target: Target, pending: Sequence[Pending]) -> None:
    stop = monotonic() + SECONDS_FOR_A_TARGET
    for waiting in pending:
        answer = target.send(_as_sent(waiting, run.run_id))
        _record(run.home, target, waiting, answer)
        # What is left waits for the next run, where it is sure not to have arrived yet.
        if answer is Answer.SILENT or monotonic() > stop:
            return


def _as_sent(waiting: Pending, run_id: int) -> Message:
    if waiting.run_id == run_id:
        return waiting.message
    late = f"Delivered late: this was written on {waiting.written_at:%Y-%m-%d %H:%M} UTC."
    return replace(waiting.message, body=f"{late}\n\n{waiting.message.body}")


def _record(home: Home, target: Target, waiting: Pending, answer: Answer) -> None:
    delivered, expired = answer is Answer.TAKEN, runs.now() - waiting.written_at > GIVE_UP_AFTER
    with transaction(home.private) as session:
        outbox.record_attempt(session, waiting.message_id, target.label, delivered)
        if not delivered and (answer.is_final or expired):
            outbox.give_up(session, waiting.message_id, target.label, f"The target {answer.value}")
            log.warning("The message %r is given up for %s.", waiting.message.title, target.label)
    if answer.is_final or expired:
        waiting.settled[target.label] = delivered

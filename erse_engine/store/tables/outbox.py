"""Messages about alerts, and the attempts to deliver them."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import false, func, select, true, union_all

from erse_engine.monitoring.notices import Message
from erse_engine.store.schema import deliveries, given_up, outbox, runs
from erse_engine.store.session import Session
from erse_engine.store.tables.runs import now

GIVEN_UP_SHOWS_FOR = timedelta(days=7)


@dataclass(frozen=True)
class Pending:
    """`settled` has each target that has the message (True), or for which it was given up (False)."""

    message_id: int
    run_id: int
    universe: str
    written_at: datetime
    order_set: str | None
    message: Message
    settled: dict[str, bool]

    @property
    def is_announcement(self) -> bool:
        """Of new targets or orders, rather than of an alert."""
        return self.message.tone == "info"


class GivenUp(NamedTuple):
    title: str
    target: str
    given_up_at: datetime
    reason: str


def enqueue(
    session: Session, run_id: int, universe: str, message: Message, order_set: str | None = None
) -> None:
    """A message about an `order_set` is sent only while that set is open."""
    message_id = (session.value(select(func.max(outbox.c.message_id))) or 0) + 1
    row = asdict(message) | {"order_set": order_set}
    session.insert(outbox, [row], message_id=message_id, run_id=run_id, universe=universe, pending=True)


def pending(session: Session) -> list[Pending]:
    """Oldest first."""
    row, attempt = outbox.c, deliveries.c
    query = select(
        row.message_id,
        row.run_id,
        row.universe,
        runs.c.started_at,
        row.order_set,
        row.tone,
        row.title,
        row.body,
    )
    query = query.where(row.pending, row.run_id == runs.c.run_id).order_by(row.message_id)
    found = {
        number: Pending(number, run_id, universe, time, order_set, Message(*text), {})
        for number, run_id, universe, time, order_set, *text in session.rows(query)
    }
    settled = union_all(
        select(attempt.message_id, attempt.target, true()).where(
            attempt.delivered, attempt.message_id.in_(found)
        ),
        select(given_up.c.message_id, given_up.c.target, false()).where(given_up.c.message_id.in_(found)),
    )
    for number, target, delivered in session.rows(settled) if found else ():
        found[number].settled[target] = delivered
    return list(found.values())


def give_up(session: Session, message_id: int, target: str, reason: str) -> None:
    session.insert(
        given_up, [{"message_id": message_id, "target": target, "given_up_at": now(), "reason": reason}]
    )


def given_up_lately(session: Session) -> list[GivenUp]:
    row = given_up.c
    query = select(outbox.c.title, row.target, row.given_up_at, row.reason).order_by(row.given_up_at)
    recent = row.given_up_at > now() - GIVEN_UP_SHOWS_FOR
    return session.records(GivenUp, query.where(row.message_id == outbox.c.message_id, recent))


def record_attempt(session: Session, message_id: int, target: str, delivered: bool) -> None:
    row = {"message_id": message_id, "target": target, "attempted_at": now(), "delivered": delivered}
    session.insert(deliveries, [row])


def close(session: Session, message_id: int) -> None:
    session.execute(outbox.update().where(outbox.c.message_id == message_id).values(pending=False))


def drop_outdated(session: Session, open_sets: Collection[str]) -> None:
    """Close the messages about sets of orders other than these."""
    is_outdated = outbox.c.pending, outbox.c.order_set.is_not(None), outbox.c.order_set.not_in(open_sets)
    session.execute(outbox.update().where(*is_outdated).values(pending=False))

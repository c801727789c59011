"""Messages about alerts, and the attempts to deliver them."""

from dataclasses import asdict, dataclass

from sqlalchemy import func, select

from erse_engine.monitoring.notices import Message
from erse_engine.store.runs import now
from erse_engine.store.session import Session
from erse_engine.store.tables import deliveries, outbox


@dataclass(frozen=True)
class Pending:
    """`reached` are the targets that already have the message."""

    message_id: int
    universe: str
    message: Message
    reached: set[str]


def enqueue(session: Session, run_id: int, universe: str, message: Message) -> None:
    message_id = (session.value(select(func.max(outbox.c.message_id))) or 0) + 1
    session.insert(
        outbox, [asdict(message)], message_id=message_id, run_id=run_id, universe=universe, pending=True
    )


def pending(session: Session) -> list[Pending]:
    """Oldest first."""
    row, attempt = outbox.c, deliveries.c
    query = select(row.message_id, row.universe, row.tone, row.title, row.body).where(row.pending)
    found = {
        number: Pending(number, universe, Message(*text), set())
        for number, universe, *text in session.rows(query.order_by(row.message_id))
    }
    reached = select(attempt.message_id, attempt.target).where(
        attempt.delivered, attempt.message_id.in_(found)
    )
    for number, target in session.rows(reached) if found else ():
        found[number].reached.add(target)
    return list(found.values())


def record_attempt(session: Session, message_id: int, target: str, delivered: bool) -> None:
    row = {"message_id": message_id, "target": target, "attempted_at": now(), "delivered": delivered}
    session.insert(deliveries, [row])


def close(session: Session, message_id: int) -> None:
    session.execute(outbox.update().where(outbox.c.message_id == message_id).values(pending=False))

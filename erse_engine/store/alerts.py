"""Alert episodes, and the outbox of messages about them."""

from collections.abc import Sequence
from dataclasses import asdict

from erse_engine.monitoring.episodes import OPERATIONAL_RULES, Episode
from erse_engine.monitoring.notices import Message
from erse_engine.store.runs import now
from erse_engine.store.session import Row, Session

_OPEN = "universe = :universe AND (edition = :edition OR edition IS NULL) AND resolved_as_of IS NULL"


def open_episodes(session: Session, universe: str, edition: int | None) -> list[Episode]:
    rows = session.rows(
        f"SELECT * EXCLUDE (universe, edition) FROM internal.alerts WHERE {_OPEN} ORDER BY rule, subject",
        universe=universe,
        edition=edition or 0,
    )
    return [Episode(**row._asdict()) for row in rows]


def replace_open(session: Session, universe: str, edition: int | None, episodes: Sequence[Episode]) -> None:
    """`episodes` are the ones that were open, as they are now, and any that have begun since."""
    session.execute(f"DELETE FROM internal.alerts WHERE {_OPEN}", universe=universe, edition=edition)
    rows = [asdict(e) | {"edition": None if e.rule in OPERATIONAL_RULES else edition} for e in episodes]
    session.insert("alerts", rows, universe=universe)


def episodes(session: Session, universes: Sequence[str] = (), *, only_open: bool = False) -> list[Row]:
    """Of these universes or of all, newest first, with the open ones and among them the critical on top."""
    rows = session.rows(
        "SELECT * FROM alerts ORDER BY current_severity NULLS LAST, opened_as_of DESC, universe, rule, subject"
    )
    wanted = [row for row in rows if not universes or row.universe in universes]
    return [row for row in wanted if not (only_open and row.resolved_as_of)]


def enqueue(session: Session, run_id: int, universe: str, message: Message) -> None:
    message_id = session.value("SELECT coalesce(max(message_id), 0) + 1 FROM internal.outbox")
    session.insert(
        "outbox", [asdict(message)], message_id=message_id, run_id=run_id, universe=universe, pending=True
    )


def pending(session: Session) -> list[tuple[int, Message, set[str]]]:
    """Each undelivered message with its number and the targets that already have it, oldest first."""
    rows = session.rows(
        """SELECT message_id, tone, title, body, list(target) FILTER (delivered) AS reached
           FROM internal.outbox LEFT JOIN internal.deliveries USING (message_id)
           WHERE pending GROUP BY ALL ORDER BY message_id"""
    )
    return [(r.message_id, Message(r.tone, r.title, r.body), set(r.reached or ())) for r in rows]


def count_pending(session: Session) -> int:
    return int(session.value("SELECT count(*) FROM internal.outbox WHERE pending"))


def record_attempt(session: Session, message_id: int, target: str, delivered: bool) -> None:
    row = {"message_id": message_id, "target": target, "attempted_at": now(), "delivered": delivered}
    session.insert("deliveries", [row])


def close(session: Session, message_id: int) -> None:
    session.execute("UPDATE internal.outbox SET pending = false WHERE message_id = :id", id=message_id)

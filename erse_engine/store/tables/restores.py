"""The times at which a home went on from a backup, which may lack orders that had been issued."""

from datetime import datetime

from sqlalchemy import func, select

from erse_engine.store.schema import restores
from erse_engine.store.session import Session
from erse_engine.store.tables import runs


def record(session: Session) -> None:
    session.insert(restores, [{"last_run_id": runs.newest_id(session), "restored_at": runs.now()}])


def latest_after(session: Session, run_id: int) -> datetime | None:
    """When the home was last restored, if that was after this run."""
    query = select(func.max(restores.c.restored_at)).where(restores.c.last_run_id >= run_id)
    time: datetime | None = session.value(query)
    return time

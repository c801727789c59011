"""Each mandate's values and flows, as its nav file gave them."""

from collections.abc import Collection, Sequence
from datetime import date

from sqlalchemy import select

from erse_engine.evaluation.time_weighted import NavEntry
from erse_engine.store.schema import nav
from erse_engine.store.session import Session, columns_of, matching


def current(session: Session, name: str) -> list[NavEntry]:
    """Oldest first."""
    query = select(*columns_of(NavEntry, nav)).where(
        matching(nav, {"mandate": name, "superseded_run_id": None})
    )
    return session.records(NavEntry, query.order_by(nav.c.day))


def add(session: Session, name: str, entries: Sequence[NavEntry], run_id: int) -> None:
    session.insert(nav, entries, mandate=name, run_id=run_id)


def supersede(session: Session, name: str, days: Collection[date], run_id: int) -> None:
    is_current = matching(nav, {"mandate": name, "superseded_run_id": None})
    session.execute(nav.update().where(is_current, nav.c.day.in_(days)).values(superseded_run_id=run_id))

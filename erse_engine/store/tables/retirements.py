"""Universes that are no longer run."""

from sqlalchemy import select

from erse_engine.store.schema import retirements
from erse_engine.store.session import Session, matching


def retired(session: Session) -> set[str]:
    query = select(retirements.c.universe).where(retirements.c.resumed_run_id.is_(None))
    return {universe for (universe,) in session.rows(query)}


def retire(session: Session, universe: str, run_id: int) -> None:
    session.insert(retirements, [{"universe": universe, "run_id": run_id}])


def resume(session: Session, universe: str, run_id: int) -> None:
    is_retired = matching(retirements, {"universe": universe, "resumed_run_id": None})
    session.execute(retirements.update().where(is_retired).values(resumed_run_id=run_id))

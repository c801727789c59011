"""The stored alert episodes."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from datetime import date, datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, Select, func, or_, select

from erse_engine.monitoring.episodes import Episode
from erse_engine.monitoring.rule_kinds import OPERATIONAL_RULES
from erse_engine.store.schema import alerts, editions
from erse_engine.store.session import Session, columns_of
from erse_engine.store.tables.editions import Edition


class Alert(NamedTuple):
    """A row of the view `alerts`. The fields are also the columns that `erse alerts` gives as CSV or JSON."""

    universe: str
    rule: str
    subject: str
    severity: str
    current_severity: str | None
    opened_as_of: date
    resolved_as_of: date | None
    message: str
    acknowledged_at: datetime | None
    muted: bool

    @property
    def is_quiet(self) -> bool:
        return self.muted or self.acknowledged_at is not None


def open_episodes(session: Session, universe: str, edition: int) -> list[Episode]:
    query = select(*(alerts.c[field.name] for field in fields(Episode))).where(_is_open(universe, edition))
    return [Episode(*row) for row in session.rows(query.order_by(alerts.c.rule, alerts.c.subject))]


def replace_open(session: Session, universe: str, edition: int, episodes: Sequence[Episode]) -> None:
    """`episodes` are the ones that were open, as they are now, and any that have begun since."""
    session.execute(alerts.delete().where(_is_open(universe, edition)))
    rows = [asdict(e) | {"edition": None if e.rule in OPERATIONAL_RULES else edition} for e in episodes]
    session.insert(alerts, rows, universe=universe)


def acknowledge(session: Session, alert: Alert, time: datetime) -> None:
    """As it is now, so that a return to an earlier, worse state is news."""
    row, stored = alerts.c, editions.c
    edition = select(func.max(stored.edition)).where(stored.universe == alert.universe).scalar_subquery()
    is_it = _is_open(alert.universe, edition) & (row.rule == alert.rule) & (row.subject == alert.subject)
    values = {"acknowledged_at": time, "acknowledged_sizes": row.sizes, "announced": row.current_severity}
    session.execute(alerts.update().where(is_it).values(values))


def current(session: Session, universes: Sequence[str] = (), *, only_open: bool = False) -> list[Alert]:
    """Of these universes or of all, newest first, with the open ones and among them the critical on top."""
    its_edition = (editions.c.universe == alerts.c.universe) & (editions.c.edition == alerts.c.edition)
    query = _ordered().outerjoin(editions, its_edition).where(editions.c.superseded_run_id.is_(None))
    if only_open:
        query = query.where(alerts.c.resolved_as_of.is_(None))
    return [alert for alert in session.records(Alert, query) if not universes or alert.universe in universes]


def of_edition(session: Session, edition: Edition) -> list[Alert]:
    if not edition.superseded_run_id:
        return current(session, [edition.universe])
    return session.records(Alert, _ordered().filter_by(**edition.key))


def _ordered() -> Select[tuple[object, ...]]:
    row = alerts.c
    return select(*columns_of(Alert, alerts)).order_by(
        row.current_severity.nulls_last(), row.opened_as_of.desc(), row.universe, row.rule, row.subject
    )


def _is_open(universe: str, edition: int | ColumnElement[int]) -> ColumnElement[bool]:
    of_edition = or_(alerts.c.edition == edition, alerts.c.edition.is_(None))
    return (alerts.c.universe == universe) & of_edition & alerts.c.resolved_as_of.is_(None)

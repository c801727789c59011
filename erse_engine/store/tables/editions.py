"""Editions of universes: the definition that each name is bound to."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from sqlalchemy import func, select

from erse_engine.config.parameters import Definition
from erse_engine.errors import SettingsError, unknown_name
from erse_engine.months import MonthRows, add_months
from erse_engine.store import schema
from erse_engine.store.session import Session, matching
from erse_engine.store.tables import retirements


@dataclass(frozen=True)
class Edition(MonthRows):
    """A universe under one definition. A restatement begins the next edition.

    `first_month` is the first month of the returns. `newest` is the last month of the estimates, if there are any yet.
    """

    universe: str
    number: int
    definition: Definition
    first_month: date
    run_id: int
    superseded_run_id: int | None = None
    newest: date | None = None

    @property
    def key(self) -> dict[str, Any]:
        return {"universe": self.universe, "edition": self.number}

    @property
    def oldest(self) -> date:
        """The month of the first estimate."""
        return self.month(self.definition.n_months - 1)

    @property
    def next_month(self) -> date:
        return add_months(self.newest, 1) if self.newest else self.oldest

    def has(self, month: date) -> bool:
        return self.oldest <= month < self.next_month

    def stored_month(self, month: date | None) -> date:
        """`month` if it is stored, or by default the newest."""
        newest = add_months(self.next_month, -1)
        if month and not self.has(month):
            raise SettingsError(
                f"{self.universe} has estimates from {self.oldest:%Y-%m} to {newest:%Y-%m}, not for {month:%Y-%m}."
            )
        return month or newest

    def stored_estimator(self, name: str | None) -> str:
        """`name` if it is stored, or by default the lead estimator."""
        if name and name not in self.definition.estimators:
            raise unknown_name("stored estimator", name, self.definition.estimators)
        return name or self.definition.lead


def ever(session: Session) -> list[Edition]:
    """All editions, the smallest universes first."""
    edition, months = schema.editions.c, schema.diagnostics.c
    query = (
        select(schema.editions, func.max(months.as_of))
        .join(schema.diagnostics, (months.universe == edition.universe) & (months.edition == edition.edition))
        .group_by(*edition)
        .order_by(func.max(months.n_assets), edition.universe)
    )
    return [
        Edition(universe, number, Definition.model_validate_json(definition), *rest)
        for universe, number, definition, *rest in session.rows(query)
    ]


def current(session: Session) -> dict[str, Edition]:
    return {edition.universe: edition for edition in ever(session) if not edition.superseded_run_id}


def of_universe(session: Session, universe: str) -> list[Edition]:
    """Oldest first."""
    return sorted((e for e in ever(session) if e.universe == universe), key=lambda edition: edition.number)


def named(session: Session, universe: str | None, number: int | None = None) -> Edition:
    """Without a name, the only universe that is stored or in use. Without a `number`, its current edition."""
    stored = current(session)
    if universe is None:
        candidates = stored.keys() - retirements.retired(session) or stored.keys()
        if len(candidates) != 1:
            raise SettingsError(
                f"Choose a universe with --universe. Stored: {', '.join(stored) or 'none yet'}."
            )
        (universe,) = candidates
    if universe not in stored:
        raise unknown_name("stored universe", universe, stored)
    if number is None:
        return stored[universe]
    require_edition(universe, number, stored[universe].number)
    return of_universe(session, universe)[number - 1]


def require_edition(owner: str, number: int, last: int) -> None:
    if not 1 <= number <= last:
        span = "only edition 1" if last == 1 else f"editions 1 to {last}"
        raise SettingsError(f"{owner} has {span}, not {number}.")


def begin(session: Session, universe: str, definition: Definition, first_month: date, run_id: int) -> Edition:
    """Start a universe's first edition, or one that supersedes the current and all that rests on it."""
    for table in (schema.editions, schema.mandates):
        is_current = matching(table, {"universe": universe, "superseded_run_id": None})
        session.execute(table.update().where(is_current).values(superseded_run_id=run_id))
    count = session.value(select(func.count()).where(schema.editions.c.universe == universe))
    edition = Edition(universe, count + 1, definition, first_month, run_id)
    row = {"definition": definition.model_dump_json(), "first_month": first_month, "run_id": run_id}
    session.insert(schema.editions, [row], **edition.key)
    return edition


def redefine(session: Session, edition: Edition, definition: Definition) -> Edition:
    """For a definition that only adds estimators, and so leaves all stored rows true."""
    if definition != edition.definition:
        change = schema.editions.update().where(matching(schema.editions, edition.key))
        session.execute(change.values(definition=definition.model_dump_json()))
    return replace(edition, definition=definition)

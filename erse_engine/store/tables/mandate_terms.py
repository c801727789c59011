"""A mandate's stored terms, each with the month from which it is in force."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from sqlalchemy import select

from erse_engine.optimizer.terms import Terms
from erse_engine.store.schema import mandate_terms
from erse_engine.store.session import Session, matching
from erse_engine.store.tables.mandates import MandateEdition


@dataclass(frozen=True)
class DatedTerms:
    since: date
    terms: Terms
    run_id: int


def in_force(schedule: Sequence[DatedTerms], as_of: date) -> Terms:
    """A restated universe may begin earlier than the first terms did."""
    return next((dated for dated in reversed(schedule) if dated.since <= as_of), schedule[0]).terms


def schedule(session: Session, mandate: MandateEdition) -> list[DatedTerms]:
    """Oldest first."""
    row = mandate_terms.c
    query = select(row.since, row.definition, row.numbered, row.run_id).where(
        matching(mandate_terms, mandate.key)
    )
    return [
        DatedTerms(since, Terms.model_validate({"limits": json.loads(rules), **json.loads(numbered)}), run_id)
        for since, rules, numbered, run_id in session.rows(query.order_by(row.since, row.run_id))
    ]


def add(session: Session, mandate: MandateEdition, schedule: Sequence[DatedTerms]) -> None:
    rows = [
        {
            "since": dated.since,
            "definition": json.dumps(dated.terms.model_dump(mode="json")["limits"]),
            "numbered": dated.terms.model_dump_json(exclude={"limits"}),
            "run_id": dated.run_id,
        }
        for dated in schedule
    ]
    session.insert(mandate_terms, rows, **mandate.key)

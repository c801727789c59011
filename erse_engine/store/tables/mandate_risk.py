"""Each mandate's stored figures of risk, a row a month."""

from collections.abc import Sequence
from datetime import date

from erse_engine.records import MandateRisk
from erse_engine.store import schema
from erse_engine.store.session import Session, in_months, matching
from erse_engine.store.tables.mandates import MandateEdition


def stored(
    session: Session, mandate: MandateEdition, first: date = date.min, last: date = date.max
) -> list[MandateRisk]:
    return session.records(MandateRisk, in_months(MandateRisk, schema.mandate_risk, mandate.key, first, last))


def add(session: Session, mandate: MandateEdition, months: Sequence[MandateRisk]) -> None:
    session.insert(schema.mandate_risk, months, **mandate.key)


def remove(session: Session, mandate: MandateEdition, as_of: date) -> None:
    is_that_month = matching(schema.mandate_risk, mandate.key | {"as_of": as_of})
    session.execute(schema.mandate_risk.delete().where(is_that_month))

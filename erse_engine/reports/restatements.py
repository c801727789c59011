"""Telling a reader which edition of a month this is, and where the others are."""

from collections.abc import Sequence
from datetime import date

from erse_engine.store.session import Session
from erse_engine.store.tables import editions, mandates, runs
from erse_engine.store.tables.editions import Edition
from erse_engine.store.tables.mandates import MandateEdition


def first_published(session: Session, edition: Edition, as_of: date) -> list[MandateEdition]:
    """Of each mandate on this edition of a universe, the edition that first had the month."""
    found: dict[str, MandateEdition] = {}
    for mandate in mandates.ever(session):
        if mandate.rests_on(edition) and mandates.months(session, mandate, as_of, as_of):
            found.setdefault(mandate.mandate, mandate)
    return list(found.values())


def remarks(session: Session, edition: Edition, shown: Sequence[MandateEdition], as_of: date) -> list[str]:
    found = [
        of_universe(session, edition, as_of),
        *(of_mandate(session, mandate, as_of) for mandate in shown),
    ]
    return [remark for remark in found if remark]


def of_universe(session: Session, edition: Edition, as_of: date) -> str | None:
    earlier = [e.number for e in editions.of_universe(session, edition.universe) if e.has(as_of)]
    return _remark(
        session, edition.universe, edition, edition, earlier, f"--universe {edition.universe}", as_of
    )


def of_mandate(session: Session, mandate: MandateEdition, as_of: date) -> str | None:
    """An edition that begins at a later month has only a copy of this one."""
    name, solved_in = mandate.mandate, dict[int, MandateEdition]()
    for edition in mandates.of_name(session, name)[: mandate.number]:
        for month in mandates.months(session, edition, as_of, as_of):
            solved_in.setdefault(month.run_id, edition)
    solvers = list(solved_in.values()) or [mandate]
    earlier = [edition.number for edition in solvers]
    return _remark(session, f"mandate {name}", mandate, solvers[-1], earlier, f"--mandate {name}", as_of)


def _remark(
    session: Session,
    owner: str,
    shown: Edition | MandateEdition,
    solver: Edition | MandateEdition,
    with_month: list[int],
    flag: str,
    as_of: date,
) -> str | None:
    """`solver` is the edition that computed the month as it is `shown`."""
    if shown.superseded_run_id:
        day = runs.started_at(session, shown.superseded_run_id).date()
        return f"This is edition {shown.number} of {owner}, which a restatement superseded on {day}."
    if with_month and (first := with_month[0]) < solver.number:
        return (
            f"This month was restated on {runs.started_at(session, solver.run_id).date()}, in edition {solver.number} "
            f"of {owner}. `erse weights {flag} --month {as_of:%Y-%m} --edition {first}` shows what was first published."
        )
    return None

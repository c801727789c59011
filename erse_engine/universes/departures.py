"""Which assets dropped out of a universe's estimates from one month to the next."""

from datetime import date

from erse_engine.months import add_months
from erse_engine.records import Exclusion
from erse_engine.store.session import Session
from erse_engine.store.tables import history
from erse_engine.store.tables.vintages import Timeline


def departures(session: Session, timeline: Timeline, first: date, last: date) -> list[Exclusion]:
    """Each exclusion in these months of an asset that had entered the month before."""
    rows = history.exclusions(session, timeline.edition, add_months(first, -1), last)
    excluded = {(row.as_of, timeline.of(row.as_of).roster.ids[row.asset]): row for row in rows}

    def had_entered(month: date, asset: int) -> bool:
        if (month, asset) in excluded or month < timeline.edition.oldest:
            return False
        return asset in timeline.of(month).roster.columns

    return [
        row
        for (as_of, asset), row in excluded.items()
        if as_of >= first and had_entered(add_months(as_of, -1), asset)
    ]

"""Which of a fund's past sets of orders a file of holdings does not show."""

from collections.abc import Iterator, Sequence

from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.book.order_identity import Issued
from erse_engine.records import OrderSet
from erse_engine.store.session import Session
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.point_in_time import growth_since

# The search for trades that are roughly missing goes back so many sets at most.
MOST_SETS = 12


def sets_not_shown(
    session: Session, timeline: Timeline, sets: Sequence[OrderSet], file: HoldingsFile
) -> list[Issued]:
    """`sets` are the fund's, oldest first."""
    found = [
        *_since_the_last_shown(session, timeline, sets, file),
        *_from_same_positions(session, timeline, sets, file),
    ]
    return list({past.record.order_set: past for past in found}.values())


def _since_the_last_shown(
    session: Session, timeline: Timeline, sets: Sequence[OrderSet], file: HoldingsFile
) -> Iterator[Issued]:
    """A later set may have reversed an earlier one, so the search ends at one that was traded."""
    for record in reversed(sets[-MOST_SETS:]):
        past = _named_as_today(session, timeline, record)
        if not past.trades:
            continue
        growth = growth_since(session, timeline, record.rebalance.held_month).tolist()
        if past.is_missing_from(file, dict(zip(timeline.latest.roster.names, growth, strict=True))):
            yield past
        elif record.state == "done" or (record.state != "cancelled" and past.explains(file)):
            return


def _from_same_positions(
    session: Session, timeline: Timeline, sets: Sequence[OrderSet], file: HoldingsFile
) -> Iterator[Issued]:
    """Sets that began from exactly these positions, whatever came after them.

    Those of the last month count, and done ones of the last month that has any. An older done one needs the same file.
    """
    done = [record for record in sets if record.state == "done" and record.rebalance.turnover]
    for record in sets:
        made = record.rebalance
        is_recent = made.held_month == sets[-1].rebalance.held_month
        counts_as_done = record in done and (
            made.held_month == done[-1].rebalance.held_month or made.sha256 == file.sha256
        )
        if is_recent or counts_as_done:
            past = _named_as_today(session, timeline, record)
            if past.trades and past.came_from(file):
                yield past


def _named_as_today(session: Session, timeline: Timeline, record: OrderSet) -> Issued:
    issued = Issued.load(session, record)
    is_same_universe = record.rebalance.universe == timeline.edition.universe
    return issued.under(timeline.latest.roster.names) if is_same_universe else issued

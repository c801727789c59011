"""What the book holds about one fund: its rebalances and sets of orders, also those under a former name."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from datetime import date, datetime

from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.book.missing_trades import sets_not_shown
from erse_engine.book.order_identity import Issued, new_id
from erse_engine.book.orders import Proposal
from erse_engine.records import OrderSet, Rebalance
from erse_engine.store.session import Session
from erse_engine.store.tables import order_sets, rebalances, restores
from erse_engine.store.tables.vintages import Timeline
from erse_engine.wording import first_few


@dataclass(frozen=True)
class FundRecord:
    """The book beside one file of holdings. `made` are the fund's rebalances on the mandate's universe.

    `ordered_for` is the held month of the mandate's own last set, unless that no longer counts. `last` is the fund's
    last set, and `done` are the newest month's that are marked so. `not_shown` are those whose trades the file lacks.
    `of_other_names` are the newest month's sets that another mandate got from the same file. `restored_at` is known
    if the home was restored from a backup after the last set.
    """

    made: Sequence[Rebalance]
    ordered_for: date
    last: Issued | None
    done: Sequence[OrderSet]
    not_shown: Sequence[Issued]
    of_other_names: Sequence[OrderSet]
    restored_at: datetime | None

    def next_set(self, proposal: Proposal) -> OrderSet:
        """The record under which the `proposal` is issued, with all that its files must warn of."""
        made, previous = proposal.rebalance, self.last.record if self.last else None
        replaces = previous.order_set if previous and not previous.is_marked else None
        warnings = [*filter(None, [made.doubt]), *proposal.warnings, *self._on_repetition(made)]
        return OrderSet(new_id(proposal, previous), made, replaces, warnings)

    def _on_repetition(self, made: Rebalance) -> list[str]:
        warnings = []
        not_shown = [past.record for past in self.not_shown if past.record.state != "cancelled"]
        if not_shown:
            warnings.append(
                f"These holdings do not show the trades of the orders {_listed(not_shown)}. If those were carried "
                "out, the file is out of date, and the new ones would trade twice."
            )
        elif done_since := [
            past.order_set for past in self.done if past.closed_at and past.closed_at > made.saved_at
        ]:
            warnings.append(
                f"These holdings were saved before the orders {first_few(done_since)} were marked done. Check "
                "that they show all that was traded."
            )
        if others := [past for past in self.of_other_names if past not in not_shown]:
            warnings.append(
                f"The same holdings file has had orders for this month under another name: {_listed(others)}. "
                "Check that these are wanted too."
            )
        if self.restored_at:
            warnings.append(
                f"The home was restored from a backup on {self.restored_at:%Y-%m-%d}, so these orders may repeat "
                "earlier ones that the backup lacks. Check that the holdings show all that was traded."
            )
        return warnings


def load(
    session: Session, timeline: Timeline, name: str, file: HoldingsFile | None, configured: Container[str]
) -> FundRecord:
    made, issued = rebalances.ever(session), order_sets.ever(session)
    sharing = _sharing(made, file, configured) - {name} if file else set()
    names = {name, *(other for other in sharing if other not in configured)}
    sets = [past for past in issued if past.rebalance.mandate in names]
    latest = {past.rebalance.mandate: past for past in issued}
    own = latest.get(name)
    # A mandate's last set is replaced only by one of another name.
    is_counted = own is not None and own.state != "replaced" and not own.was_withdrawn
    has_had_orders = own is not None and is_counted and own.rebalance.held_month >= timeline.newest_held
    others = [] if has_had_orders else [latest[other] for other in sorted(sharing & latest.keys())]
    return FundRecord(
        made=[past for past in made if past.mandate in names and past.universe == timeline.edition.universe],
        ordered_for=own.rebalance.held_month if own and is_counted else date.min,
        last=Issued.load(session, sets[-1]) if sets else None,
        done=[
            past
            for past in sets
            if past.state == "done" and past.rebalance.held_month >= timeline.newest_held
        ],
        not_shown=sets_not_shown(session, timeline, sets, file) if file else [],
        of_other_names=[past for past in others if past.rebalance.held_month >= timeline.newest_held],
        restored_at=restores.latest_after(session, sets[-1].rebalance.run_id if sets else 0),
    )


def _sharing(made: Sequence[Rebalance], file: HoldingsFile, configured: Container[str]) -> set[str]:
    """The mandates that have read this file. One that is no longer `configured` is this fund under a former name.

    It is also known by the content that it read last, since the file may have been renamed with it.
    """
    last_read = {past.mandate: past.sha256 for past in made if past.mandate not in configured}
    by_path = {past.mandate for past in made if past.file == str(file.path.absolute())}
    return by_path | {name for name, sha256 in last_read.items() if sha256 == file.sha256}


def _listed(sets: Sequence[OrderSet]) -> str:
    return first_few([past.order_set + (f" ({past.state})" if past.is_marked else "") for past in sets])

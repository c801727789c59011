"""What the book holds about one fund: its rebalances and sets of orders, also those under a former name."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from datetime import date, datetime

from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.book.order_identity import Issued, new_id
from erse_engine.book.orders import Proposal
from erse_engine.records import OrderSet, Rebalance
from erse_engine.store.session import Session
from erse_engine.store.tables import order_sets, rebalances, restores

_TWICE = "If those were carried out, the file is out of date, and the new ones would trade twice."


@dataclass(frozen=True)
class FundRecord:
    """`made` are the rebalances on the mandate's universe, and `recent` the sets of the last month that had any.

    `rivals` are the latest sets of other mandates of the settings that read the same file. `restored_at` is known if
    the home was restored from a backup after the last set. `ordered_for` is the held month of the mandate's own last
    set, unless that was withdrawn.
    """

    ordered_for: date
    made: Sequence[Rebalance]
    recent: Sequence[Issued]
    rivals: Sequence[OrderSet]
    restored_at: datetime | None

    @property
    def last(self) -> Issued | None:
        return self.recent[-1] if self.recent else None

    def missing_from(self, file: HoldingsFile) -> list[Issued]:
        """The recent sets whose trades the file does not show."""
        return [past for past in self.recent if past.is_missing_from(file)]

    def next_set(self, proposal: Proposal, file: HoldingsFile) -> OrderSet:
        """The record under which the `proposal` is issued, with all that its files must warn of."""
        made, previous = proposal.rebalance, self.last.record if self.last else None
        is_settled = previous is None or previous.state in ("done", "cancelled")
        replaces = previous.order_set if previous and not is_settled else None
        warnings = [*filter(None, [made.doubt]), *proposal.warnings, *self._on_repetition(made, file)]
        return OrderSet(new_id(proposal, previous), made, replaces, warnings)

    def _on_repetition(self, made: Rebalance, file: HoldingsFile) -> list[str]:
        warnings = []
        rivals = [past for past in self.rivals if past.rebalance.held_month >= made.held_month]
        earlier = [*(past.record for past in self.missing_from(file)), *rivals]
        # Whoever cancels orders and asks for new ones knows of them.
        if names := [
            f"{past.order_set} ({past.state})"
            for past in earlier
            if past.state != "cancelled" or past.rebalance.mandate != made.mandate
        ]:
            warnings.append(
                f"These holdings do not show the trades of the orders {', '.join(names)}. {_TWICE}"
            )
        if self.restored_at:
            warnings.append(
                f"The home was restored from a backup on {self.restored_at:%Y-%m-%d}, so these orders may repeat "
                "earlier ones that the backup lacks. Check that the holdings show all that was traded."
            )
        return warnings


def load(
    session: Session, name: str, universe: str, file: HoldingsFile | None, configured: Container[str]
) -> FundRecord:
    """A mandate that is no longer `configured`, and read the same holdings, is this fund under its former name."""

    made, issued = rebalances.ever(session), order_sets.ever(session)
    last_read = {past.mandate: past.sha256 for past in made}

    def is_same_file(past: Rebalance) -> bool:
        return file is not None and (
            past.file == str(file.path.absolute()) or last_read[past.mandate] == file.sha256
        )

    sharing = {past.mandate for past in made if is_same_file(past)} - {name}
    names = {name, *(other for other in sharing if other not in configured)}
    sets = [past for past in issued if past.rebalance.mandate in names]
    latest = {past.rebalance.mandate: past for past in issued}
    own = latest.get(name)
    return FundRecord(
        ordered_for=own.rebalance.held_month if own and own.state != "withdrawn" else date.min,
        made=[past for past in made if past.mandate in names and past.universe == universe],
        recent=[
            Issued.load(session, past)
            for past in sets
            if past.rebalance.held_month == sets[-1].rebalance.held_month
        ],
        rivals=[
            past
            for other, past in latest.items()
            if other in sharing - names and is_same_file(past.rebalance)
        ],
        restored_at=restores.latest_after(session, sets[-1].rebalance.run_id if sets else 0),
    )

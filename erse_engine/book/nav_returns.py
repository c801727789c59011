"""Live returns from the fund's books: keeping the nav file's values and flows, and putting their returns in place."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import isclose
from pathlib import Path

import numpy as np

from erse_engine.errors import DataError
from erse_engine.evaluation.ledger import TRAILING_MONTHS, trailing_variance
from erse_engine.evaluation.time_weighted import NavEntry, monthly_returns
from erse_engine.months import add_months
from erse_engine.records import Performance
from erse_engine.sources.reader.advice import is_warning, log_notes
from erse_engine.sources.reader.holdings.nav_reader import read_nav
from erse_engine.store.session import Session
from erse_engine.store.tables import mandates, nav_entries
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.wording import first_few

log = logging.getLogger(__name__)

# Dividends, fees and the timing of trades move a return by less than this. A flow that is not recorded may not.
MOST_APART = 0.02
# A value that differs by this factor from the one before, after flows, is in another unit.
OTHER_UNIT = 5
# Values that differ by less than this share are the same, but for rounding.
SAME_VALUE = 1e-6


@dataclass(frozen=True)
class FromBooks:
    """`replaced` are the rows as they were before this run changed their return, and `trouble` is for an alert."""

    replaced: Sequence[Performance] = ()
    trouble: str | None = None


def update(session: Session, mandate: MandateEdition, path: Path | None, run_id: int) -> FromBooks:
    """A file that cannot be read holds nothing up. The values that were stored before still count."""
    fault = None
    try:
        if path:
            _take_in(session, mandate.mandate, path, run_id)
    except DataError as error:
        fault = f"{error} Until then, new months have the return that the holdings imply."
    entries = nav_entries.current(session, mandate.mandate)
    if not entries:
        return FromBooks(trouble=fault)
    stored = mandates.performance(session, mandate)
    rows = with_booked(stored, monthly_returns(entries))
    changed = [(before, after) for before, after in zip(stored, rows, strict=True) if before != after]
    mandates.update_returns(session, mandate, [after for _, after in changed])
    replaced = [before for before, after in changed if before.realized_return != after.realized_return]
    if corrected := [f"{row.held_month:%Y-%m}" for row in replaced if row.inferred_return is not None]:
        log.warning(
            "Mandate %s: its corrected nav file changes the return of %s.",
            mandate.mandate,
            first_few(corrected),
        )
    return FromBooks(replaced, fault or (_trouble(path, rows, entries[0].day) if path else None))


def with_booked(rows: Sequence[Performance], booked: Mapping[date, float]) -> list[Performance]:
    """Each live row gets the return that is `booked` for its month or, without one, the one that was inferred."""
    found, returns, has_changed = [], {}, False
    for stored in rows:
        row = _with_return(stored, booked.get(stored.held_month) if stored.live else None)
        returns[row.held_month] = row.realized_return
        has_changed |= row.realized_return != stored.realized_return
        if has_changed:
            months = (add_months(row.held_month, count + 1) for count in range(-TRAILING_MONTHS, 0))
            trailing = np.array([returns.get(month, np.nan) for month in months])
            row = row._replace(realized_variance=trailing_variance(trailing))
        found.append(row)
    return found


def _with_return(row: Performance, booked: float | None) -> Performance:
    """A return from the books is net of costs, and is not assumed."""
    inferred = as_inferred(row)
    if booked is None:
        return inferred
    return row._replace(
        realized_return=booked,
        cost=0.0,
        assumed=False,
        inferred_return=inferred.realized_return,
        inferred_cost=inferred.cost,
        inferred_assumed=inferred.assumed,
    )


def as_inferred(row: Performance) -> Performance:
    """The row as it was before the books gave its return."""
    if row.inferred_return is None:
        return row
    return row._replace(
        realized_return=row.inferred_return,
        cost=row.inferred_cost or 0.0,
        assumed=bool(row.inferred_assumed),
        inferred_return=None,
        inferred_cost=None,
        inferred_assumed=None,
    )


def _take_in(session: Session, name: str, path: Path, run_id: int) -> None:
    """The file counts from its first date on, so that it may hold only the recent ones."""
    nav = read_nav(path)
    log_notes(path.name, filter(is_warning, nav.notes))
    known = nav_entries.current(session, name)
    if valued := [entry.day for entry in known if entry.value]:
        _require_joined(path, nav.entries[0].day, nav.entries[-1].day, valued[-1])
    entries = [_first_entry(path, nav.entries[0], known), *nav.entries[1:]]
    stored = {entry for entry in known if entry.day >= entries[0].day}
    nav_entries.supersede(session, name, [entry.day for entry in stored - set(entries)], run_id)
    nav_entries.add(session, name, [entry for entry in entries if entry not in stored], run_id)


def _require_joined(path: Path, first: date, last: date, stored_through: date) -> None:
    """Days that no file has covered may have had flows. A file that ends early may be an old one."""
    if np.busday_count(stored_through + timedelta(1), first) > 0:
        raise DataError(
            f"{path} begins on {first}, but the stored values end on {stored_through}, so the flows between are "
            f"unknown. Give the rows from {stored_through} on."
        )
    if last < stored_through:
        raise DataError(
            f"{path} ends on {last}, but the stored values go on to {stored_through}. Give the rows up to that date "
            "or a later one."
        )


def _first_entry(path: Path, first: NavEntry, known: Sequence[NavEntry]) -> NavEntry:
    """Where the file joins the stored rows. An opening value need not repeat its day's flow."""
    earlier = [entry for entry in known if entry.day < first.day and entry.value]
    if not (earlier and first.value):
        return first
    flow = first.flow or _stored_flow(path, first.day, first.value, known)
    before = earlier[-1]
    flows = flow + sum(entry.flow for entry in known if before.day < entry.day < first.day)
    if not 1 / OTHER_UNIT < (first.value - flows) / (before.value or 1) < OTHER_UNIT:
        raise DataError(
            f"{path} begins with a value of {first.value:,.2f}, which does not go on from the stored "
            f"{before.value:,.2f} of {before.day}. If its unit has changed, give the whole history in the new one."
        )
    return first._replace(flow=flow)


def _stored_flow(path: Path, day: date, value: float, known: Sequence[NavEntry]) -> float:
    """With another value than the stored one, the flow may as well have been moved or taken back."""
    stored = next((entry for entry in known if entry.day == day and entry.flow), None)
    if stored and not isclose(stored.value or 0, value, rel_tol=SAME_VALUE):
        raise DataError(
            f"{path} begins on {day} with a new value, but without that day's flow of "
            f"{stored.flow:,.2f}. Give the flow or, if there was none, begin on an earlier date."
        )
    return stored.flow if stored else 0.0


def _trouble(path: Path, rows: Sequence[Performance], first_day: date) -> str | None:
    """The newest month's value may be late without anything being wrong."""
    live = [row for row in rows if row.live and add_months(row.held_month, -1) >= add_months(first_day, 0)]
    if lacking := [f"{row.held_month:%Y-%m}" for row in live[:-1] if row.inferred_return is None]:
        return (
            f"{path} gives no return for {first_few(lacking)}. A month needs a value at its end, and one at the end "
            "of the month before. Until then it has the return that the holdings imply."
        )
    for row in live[-2:]:
        if row.inferred_return is not None and abs(row.realized_return - row.inferred_return) > MOST_APART:
            return (
                f"{path} gives a return of {row.realized_return:.2%} for {row.held_month:%Y-%m}, but the holdings "
                f"imply {row.inferred_return:.2%}. Check that it has all flows, with an outflow as a negative number."
            )
    return None

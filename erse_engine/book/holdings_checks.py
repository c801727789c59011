"""Whether a file of holdings is stale, or looks cut off or not revalued, beside the holdings that came before it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from erse_engine.arrays import Vector, as_vector
from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.book.quotes_file import days_since
from erse_engine.evaluation.holdings_change import FAR_OFF, MISSING_MATTERS, SinceLastOrders
from erse_engine.records import Order, Rebalance
from erse_engine.store.session import Session
from erse_engine.store.tables import rebalances
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.point_in_time import growth_since
from erse_engine.wording import first_few

# A quote may be of another day than the holdings' own values, but not of another currency or share class.
MOST_APART = 1.25
# From this day on, holdings have much of their month's price moves.
LATE_DAY = 15


def staleness(
    file: HoldingsFile, made: Sequence[Rebalance], held_month: date, most_days: float
) -> str | None:
    """Why no orders for `held_month` may follow from the file, if so. `made` are the fund's rebalances."""
    if (age := days_since(file.saved_at)) > most_days:
        return (
            f"{file.path.absolute()} was last saved on {file.saved_at:%Y-%m-%d}, {age:.0f} days ago, which is more "
            f"than alerts.stale_holdings_days = {most_days:g}."
        )
    earlier = [past for past in made if past.held_month < held_month]
    for saved in (file, file.quotes):
        if earlier and saved and saved.saved_at <= earlier[-1].made_at:
            return f"{saved.path.absolute()} has not been saved since {_ordered(earlier[-1])}."
    return None


def repetition(file: HoldingsFile, made: Sequence[Rebalance], held_month: date) -> str | None:
    """A warning for amounts or weights that are the same as in an earlier month."""
    same = [past for past in made if past.held_month < held_month and past.sha256 == file.sha256]
    if not same or file.shares is not None:
        return None
    return (
        f"{file.path.absolute()} has been saved anew, but holds the same as when {_ordered(same[-1])}. "
        "Check its source."
    )


def doubt(session: Session, timeline: Timeline, file: HoldingsFile, made: Sequence[Rebalance]) -> str | None:
    """Why the file may not show what the fund holds now, if so."""
    if mispriced := _mispriced(file):
        return mispriced
    if not made:
        return None
    last, orders, names = made[-1], rebalances.orders(session, made[-1]), timeline.latest.roster.names
    growth = growth_since(session, timeline, last.held_month)
    since = _since(last, orders, file.weights, file.value, growth)
    odd = replace(since, may_lack_rows=not file.adds_up).unexplained_assets(in_shares=file.shares is not None)
    odd = odd or _repriced(file, orders, growth, names)
    if missing := [names[asset] for asset in odd if not file.weights[asset]]:
        return (
            f"{file.path.absolute()} looks cut off: it lacks {first_few(missing)}, and what those were worth is not "
            "in its other rows or its cash."
        )
    if odd:
        return (
            f"{file.path.absolute()}: the value of {first_few([names[asset] for asset in odd])} has changed by far "
            "more than the returns, the last orders and the cash explain. Is a row cut off, a price in another unit, "
            "or a split in only one of the holdings and the quotes?"
        )
    if last.held_month >= timeline.newest_held or not since.lacks_the_price_moves():
        return None
    is_same_file = file.shares is None and file.sha256 == last.sha256
    if is_same_file or not _is_late_in_its_month(session, made, since.untraded):
        valued_by = file.quotes if file.shares is not None and file.quotes else file
        return (
            f"{valued_by.path.absolute()} looks not revalued: the positions are still worth what they were when "
            f"{_ordered(last)}, though they are for a later month."
        )
    return None


def _since(
    then: Rebalance, orders: Sequence[Order], weights: Vector, value: float | None, growth: Vector
) -> SinceLastOrders:
    ratio = value / then.value if value and then.value else None
    return SinceLastOrders(
        now=weights * (ratio or 1),
        untraded=as_vector({order.asset_id: order.current_weight for order in orders}, len(weights)),
        ordered=as_vector({order.asset_id: order.target_weight for order in orders}, len(weights)),
        growth=growth,
        value=ratio,
        cost=then.cost,
    )


def _is_late_in_its_month(session: Session, made: Sequence[Rebalance], weights: Vector) -> bool:
    """Whether the last holdings, which had these `weights`, may have had their month's price moves already."""
    last = made[-1]
    if last.held_month.replace(day=LATE_DAY) <= last.saved_at.date() <= last.held_month:
        return True
    first = next(past for past in made if past.held_month == last.held_month)
    return _since(
        first, rebalances.orders(session, first), weights, last.value, np.ones(len(weights))
    ).has_moved()


def _repriced(file: HoldingsFile, orders: Sequence[Order], growth: Vector, names: Sequence[str]) -> list[int]:
    """The assets whose quote is far from the last one and its returns, though no split shows in their shares."""
    if file.shares is None or file.quotes is None:
        return []
    found = []
    for order in orders:
        held, quote = file.shares.get(names[order.asset_id]), file.quotes.by_name.get(names[order.asset_id])
        if not (held and quote and order.price and growth[order.asset_id]):
            continue
        ratio = quote.price / (order.price * growth[order.asset_id])
        before = order.shares or 0
        after = before + (order.signed_quantity or 0)
        matters = abs(file.weights[order.asset_id] * (1 - 1 / ratio)) > MISSING_MATTERS
        is_as_ordered = after and _is_within(MOST_APART, held * ratio / after)
        shows_split = is_as_ordered or not min(before, after) <= held <= max(before, after)
        if matters and not shows_split and not _is_within(FAR_OFF, ratio):
            found.append(order.asset_id)
    return found


def _is_within(factor: float, ratio: float) -> bool:
    return 1 / factor < ratio < factor


def _mispriced(file: HoldingsFile) -> str | None:
    ratios = {
        name: file.by_name[name] * (file.value or 0) / stated
        for name, stated in file.stated_values.items()
        if stated and name in file.by_name
    }
    apart = [name for name, ratio in ratios.items() if not _is_within(MOST_APART, ratio)]
    if not (apart and file.quotes):
        return None
    return (
        f"{file.path.absolute()} has other values for {first_few(apart)} than their shares are worth at the prices in "
        f"{file.quotes.path}. Are those in another currency or unit, or from before a split?"
    )


def _ordered(past: Rebalance) -> str:
    return f"the orders for {past.held_month:%Y-%m} were worked out on {past.made_at:%Y-%m-%d}"

"""The message that a mandate's new targets or orders are ready, which the setting `announce_targets` asks for."""

from collections.abc import Sequence
from datetime import date

from erse_engine.book import risk_figures
from erse_engine.book.order_identity import Issued
from erse_engine.monitoring.notices import Message
from erse_engine.optimizer.breaches import listed
from erse_engine.records import Breach, MandateMonth, Order
from erse_engine.store.session import Session
from erse_engine.store.tables import mandates
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline

TRADES_NAMED = 5


def about_orders(issued: Issued) -> Message:
    record, made = issued.record, issued.rebalance
    lines = [
        _summary("real", made.as_of, made.turnover, made.volatility),
        *record.warnings,
        *_trades(issued.orders, made.value, made.breaches),
        f"These are the orders {record.order_set}"
        + (f", which replace {record.replaces}." if record.replaces else "."),
    ]
    return _message(made.mandate, made.held_month, lines)


def about_new_targets(
    session: Session, timeline: Timeline, mandate: MandateEdition, run_id: int
) -> Message | None:
    """For a mandate without new orders. None unless this run has given its newest month new targets."""
    month = mandates.months(session, mandate)[-1]
    if month.run_id != run_id or month.reason or month.as_of != timeline.latest.through:
        return None
    if mandate.run_id == run_id and _repeats_previous_edition(session, mandate, month):
        return None
    volatility = risk_figures.of_month(session, timeline, mandate, month.as_of).volatility
    lines = [_summary("real" if month.live else "simulated", month.as_of, month.turnover or 0, volatility)]
    if month.live:
        lines.append("These are restated from the stored holdings, and are no orders.")
    else:
        rows = mandates.targets(session, mandate, month.as_of, month.as_of)
        lines += _trades(
            [Order(row.asset_id, row.asset, 0, row.trade or 0) for row in rows], None, month.breaches
        )
    return _message(mandate.mandate, month.held_month, lines)


def _repeats_previous_edition(session: Session, mandate: MandateEdition, month: MandateMonth) -> bool:
    def targets_of(edition: MandateEdition) -> list[tuple[int, float]]:
        rows = mandates.targets(session, edition, month.as_of, month.as_of)
        return [(row.asset_id, round(row.weight, 6)) for row in rows]

    editions = mandates.of_name(session, mandate.mandate)
    return len(editions) > 1 and targets_of(editions[-2]) == targets_of(editions[-1])


def _summary(holdings: str, as_of: date, turnover: float, volatility: float) -> str:
    return (
        f"From {holdings} holdings and the returns to {as_of:%Y-%m}: turnover {turnover:.1%}, volatility "
        f"{volatility:.1%} a year."
    )


def _trades(orders: Sequence[Order], value: float | None, breaches: Sequence[Breach]) -> list[str]:
    traded = sorted(
        (order for order in orders if order.trade_weight), key=lambda order: -abs(order.trade_weight)
    )
    lines = []
    for order in traded[:TRADES_NAMED]:
        money = f" ({abs(order.trade_weight) * value:,.0f})" if value else ""
        shares = (
            f": {abs(order.signed_quantity):,.12g} shares at {order.price:,.12g}"
            if order.signed_quantity
            else ""
        )
        lines.append(f"{order.side.title()} {abs(order.trade_weight):.2%}{money} of {order.asset}{shares}.")
    if len(traded) > TRADES_NAMED:
        lines.append(f"And {len(traded) - TRADES_NAMED} smaller trades.")
    if breaches:
        lines.append(f"Limits that are still broken: {listed(breaches)}.")
    return lines


def _message(name: str, held_month: date, lines: Sequence[str]) -> Message:
    return Message("info", f"[erse] {name}: new targets are ready for {held_month:%Y-%m}", "\n".join(lines))

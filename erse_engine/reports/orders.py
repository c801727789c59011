"""A rebalance as a document: what `erse rebalance` shows, and what is written beside the targets."""

from collections.abc import Sequence

from erse_engine.portfolio.breaches import as_documents
from erse_engine.records import Order, Rebalance

_OF_THE_WHOLE = ("mandate", "rebalance_id", "made_at", "as_of", "held_month")
_OF_AN_ORDER = ("asset", "current_weight", "target_weight", "trade_weight")
# What lies beyond these is the solver's rounding.
WEIGHT_DIGITS, AMOUNT_DIGITS = 14, 6


def trades_of(made: Rebalance, orders: Sequence[Order]) -> tuple[list[str], list[tuple[object, ...]]]:
    """In money too, if the holdings were."""
    columns = [*_OF_AN_ORDER, *(["trade_amount"] if made.value else [])]
    rows = [
        (
            order.asset,
            *(round(getattr(order, name), WEIGHT_DIGITS) for name in _OF_AN_ORDER[1:]),
            round(order.trade_weight * (made.value or 0), AMOUNT_DIGITS),
        )
        for order in orders
        if order.trade_weight
    ]
    return columns, [row[: len(columns)] for row in rows]


def table(made: Rebalance, orders: Sequence[Order]) -> tuple[list[str], list[tuple[object, ...]]]:
    columns, rows = trades_of(made, orders)
    whole = tuple(getattr(made, name) for name in _OF_THE_WHOLE)
    return [*columns, *_OF_THE_WHOLE], [row + whole for row in rows]


def document(made: Rebalance, orders: Sequence[Order]) -> dict[str, object]:
    columns, rows = trades_of(made, orders)
    fields = made._asdict()
    for name in ("reason", "edition", "run_id"):
        del fields[name]
    for name in ("holdings_breaches", "breaches"):
        fields[name] = as_documents(fields[name])
    return fields | {
        "weights": {order.asset: order.target_weight for order in orders if order.target_weight},
        "trades": [dict(zip(columns, row, strict=True)) for row in rows],
    }

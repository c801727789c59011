"""The columns of the order files, NAME@orders.csv and .json, which `erse rebalance` also prints."""

from collections.abc import Sequence

from erse_engine.optimizer.breaches import as_documents
from erse_engine.records import Order, Rebalance

Table = tuple[list[str], list[tuple[object, ...]]]

# Fields of the `Rebalance` that the CSV file repeats on each row, after the columns of the trade.
_REPEATED_FIELDS = ("mandate", "rebalance_id", "made_at", "as_of", "held_month")
# The JSON file has every field of the `Rebalance` but these.
_INTERNAL_FIELDS = ("reason", "edition", "run_id")
# Further digits are the solver's rounding.
WEIGHT_DIGITS, AMOUNT_DIGITS = 14, 6


def _trade(rebalance: Rebalance, order: Order) -> dict[str, object]:
    """The columns of one trade, in both files."""
    columns: dict[str, object] = {
        "asset": order.asset,
        "current_weight": round(order.current_weight, WEIGHT_DIGITS),
        "target_weight": round(order.target_weight, WEIGHT_DIGITS),
        "trade_weight": round(order.trade_weight, WEIGHT_DIGITS),
    }
    if rebalance.value:
        columns["trade_amount"] = round(order.trade_weight * rebalance.value, AMOUNT_DIGITS)
    return columns


def trades(rebalance: Rebalance, orders: Sequence[Order]) -> Table:
    """A row for each asset that is traded. A file without any trade still has its header."""
    header = list(_trade(rebalance, Order(asset_id=0, asset="", current_weight=0.0, target_weight=0.0)))
    return header, [tuple(_trade(rebalance, order).values()) for order in orders if order.trade_weight]


def csv_table(rebalance: Rebalance, orders: Sequence[Order]) -> Table:
    header, rows = trades(rebalance, orders)
    repeated = tuple(getattr(rebalance, name) for name in _REPEATED_FIELDS)
    return [*header, *_REPEATED_FIELDS], [row + repeated for row in rows]


def json_document(rebalance: Rebalance, orders: Sequence[Order]) -> dict[str, object]:
    fields = {name: value for name, value in rebalance._asdict().items() if name not in _INTERNAL_FIELDS}
    return fields | {
        "holdings_breaches": as_documents(rebalance.holdings_breaches),
        "breaches": as_documents(rebalance.breaches),
        "weights": {order.asset: order.target_weight for order in orders if order.target_weight},
        "trades": [_trade(rebalance, order) for order in orders if order.trade_weight],
    }

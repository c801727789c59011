"""The columns of the order files, NAME@orders.csv and .json, which `erse rebalance` and `erse orders` also print."""

from erse_engine.book.order_identity import Issued
from erse_engine.optimizer.breaches import as_documents
from erse_engine.records import Order, Rebalance

Table = tuple[list[str], list[tuple[object, ...]]]

# Each is a column of `_trade`, or one of `_of_the_set` that all rows repeat. A new one goes at the end, since programs
# may read the file by position.
_CSV_COLUMNS = (
    "asset",
    "current_weight",
    "target_weight",
    "trade_weight",
    "trade_amount",
    "mandate",
    "rebalance_id",
    "made_at",
    "as_of",
    "held_month",
    "order_set",
    "replaces",
    "side",
    "quantity",
    "price",
    "saved_at",
    "warnings",
)
# The JSON file has every field of the `Rebalance` but these.
_INTERNAL_FIELDS = ("reason", "edition", "run_id", "own_cap", "doubt")
# Further digits are the solver's rounding.
WEIGHT_DIGITS, AMOUNT_DIGITS = 14, 6


def _trade(rebalance: Rebalance, order: Order) -> dict[str, object]:
    """The columns of one trade. It has an amount only if the fund's value is known."""
    columns: dict[str, object] = {
        "asset": order.asset,
        "current_weight": round(order.current_weight, WEIGHT_DIGITS),
        "target_weight": round(order.target_weight, WEIGHT_DIGITS),
        "trade_weight": round(order.trade_weight, WEIGHT_DIGITS),
    }
    if rebalance.value:
        columns["trade_amount"] = round(order.trade_weight * rebalance.value, AMOUNT_DIGITS)
    quantity = order.signed_quantity and abs(order.signed_quantity)
    return columns | {
        "side": order.side,
        "quantity": int(quantity) if quantity and quantity.is_integer() else quantity,
        "price": order.price,
    }


def _of_the_set(issued: Issued) -> dict[str, object]:
    record = issued.record
    fields = {
        name: value for name, value in record.rebalance._asdict().items() if name not in _INTERNAL_FIELDS
    }
    return {
        "order_set": record.order_set,
        "replaces": record.replaces,
        "warnings": list(record.warnings),
    } | fields


def trades(issued: Issued) -> Table:
    """A row for each asset that is traded. Without any trade there is still a header."""
    rebalance = issued.rebalance
    header = list(_trade(rebalance, Order(asset_id=0, asset="", current_weight=0.0, target_weight=0.0)))
    return header, [tuple(_trade(rebalance, order).values()) for order in issued.orders if order.trade_weight]


def csv_table(issued: Issued) -> Table:
    of_trade, rows = trades(issued)
    repeated = _of_the_set(issued) | {"warnings": " ".join(issued.record.warnings)}
    header = [name for name in _CSV_COLUMNS if name in of_trade or name in repeated]
    records = (repeated | dict(zip(of_trade, row, strict=True)) for row in rows)
    return header, [tuple(record[name] for name in header) for record in records]


def json_document(issued: Issued) -> dict[str, object]:
    rebalance, orders = issued.rebalance, issued.orders
    return _of_the_set(issued) | {
        "holdings_breaches": as_documents(rebalance.holdings_breaches),
        "breaches": as_documents(rebalance.breaches),
        "weights": {order.asset: order.target_weight for order in orders if order.target_weight},
        "trades": [_trade(rebalance, order) for order in orders if order.trade_weight],
    }

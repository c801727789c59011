"""The columns of the order files, NAME@orders.csv and .json, which `erse rebalance` also prints."""

from collections.abc import Sequence

from erse_engine.optimizer.breaches import as_documents
from erse_engine.records import Order, Rebalance

Table = tuple[list[str], list[tuple[object, ...]]]

# Each is a column of `_trade`, or a field of the `Rebalance` that all rows repeat. A new one goes at the end, since
# programs may read the file by position.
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
)
# The JSON file has every field of the `Rebalance` but these.
_INTERNAL_FIELDS = ("reason", "edition", "run_id")
# Further digits are the solver's rounding.
WEIGHT_DIGITS, AMOUNT_DIGITS = 14, 6


def _trade(rebalance: Rebalance, order: Order) -> dict[str, object]:
    """The columns of one trade. It has an amount only if the holdings were amounts."""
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
    """A row for each asset that is traded. Without any trade there is still a header."""
    header = list(_trade(rebalance, Order(asset_id=0, asset="", current_weight=0.0, target_weight=0.0)))
    return header, [tuple(_trade(rebalance, order).values()) for order in orders if order.trade_weight]


def csv_table(rebalance: Rebalance, orders: Sequence[Order]) -> Table:
    of_trade, rows = trades(rebalance, orders)
    repeated = rebalance._asdict()
    header = [name for name in _CSV_COLUMNS if name in of_trade or name in repeated]
    records = (repeated | dict(zip(of_trade, row, strict=True)) for row in rows)
    return header, [tuple(record[name] for name in header) for record in records]


def json_document(rebalance: Rebalance, orders: Sequence[Order]) -> dict[str, object]:
    fields = {name: value for name, value in rebalance._asdict().items() if name not in _INTERNAL_FIELDS}
    return fields | {
        "holdings_breaches": as_documents(rebalance.holdings_breaches),
        "breaches": as_documents(rebalance.breaches),
        "weights": {order.asset: order.target_weight for order in orders if order.target_weight},
        "trades": [_trade(rebalance, order) for order in orders if order.trade_weight],
    }

"""What makes two sets of orders the same, and the id that follows from that."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Self

from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.book.orders import Proposal
from erse_engine.records import Order, OrderSet, Rebalance
from erse_engine.store.session import Session
from erse_engine.store.tables import rebalances

# Positions and trades that differ by less than this share of the fund are the same. The solver is no more exact.
SAME = 1e-7


@dataclass(frozen=True)
class Issued:
    """A set of orders with its rows."""

    record: OrderSet
    orders: Sequence[Order]

    @classmethod
    def load(cls, session: Session, record: OrderSet) -> Self:
        return cls(record, rebalances.orders(session, record.rebalance))

    def came_from(self, file: HoldingsFile) -> bool:
        """Whether the file has the positions that these orders began from, whatever its cash or today's prices."""
        then = self.record.rebalance
        if then.sha256 == file.sha256:
            return True
        if file.shares is not None:
            return file.shares == {order.asset: order.shares for order in self.orders if order.current_weight}
        amounts = {name: weight * (file.value or 1) for name, weight in file.by_name.items()}
        return _are_close(_positions(then, self.orders), amounts, SAME * (file.value or 1))


def have_same_positions(one: Issued, other: Issued) -> bool:
    """Whether two sets began from the same positions."""
    then, now = one.record.rebalance, other.record.rebalance
    return _are_close(_positions(then, one.orders), _positions(now, other.orders), _tolerance(now))


def have_same_trades(issued: Issued, proposal: Proposal) -> bool:
    """Whether they are one mandate's same trades from the same positions, for the same month."""
    then, now = issued.record.rebalance, proposal.rebalance
    if (then.mandate, then.held_month, bool(then.quotes)) != (now.mandate, now.held_month, bool(now.quotes)):
        return False
    return all(
        _are_close(sizes(then, issued.orders), sizes(now, proposal.orders), _tolerance(now))
        for sizes in (_positions, _trades)
    )


def new_id(proposal: Proposal, previous: OrderSet | None) -> str:
    """A hash of the trades, the positions and the `previous` set, such as core-2024-06-3f9a1c2b7d4e.

    Unlike a counter it is safe in a restored home: other trades get another id, and the same trades get the id that
    they had, which a broker has seen. The previous set tells a second issue of cancelled trades from the first.
    """
    made, orders = proposal.rebalance, proposal.orders
    content = [
        sorted((name, f"{size:.10g}") for name, size in sizes(made, orders).items())
        for sizes in (_positions, _trades)
    ]
    digest = sha256(json.dumps([previous and previous.order_set, content]).encode()).hexdigest()
    return f"{made.mandate}-{made.held_month:%Y-%m}-{digest[:12]}"


def _positions(rebalance: Rebalance, orders: Sequence[Order]) -> dict[str, float]:
    """In shares, money or weights, as the holdings file had them."""
    value = rebalance.value or 1
    return {
        order.asset: order.shares or order.current_weight * value for order in orders if order.current_weight
    }


def _trades(rebalance: Rebalance, orders: Sequence[Order]) -> dict[str, float]:
    """In shares, money or weights, as the order files have them."""
    value = rebalance.value or 1
    return {
        order.asset: order.signed_quantity or order.trade_weight * value
        for order in orders
        if order.trade_weight
    }


def _are_close(one: Mapping[str, float], other: Mapping[str, float], tolerance: float) -> bool:
    return all(abs(one.get(name, 0) - other.get(name, 0)) <= tolerance for name in one.keys() | other.keys())


def _tolerance(rebalance: Rebalance) -> float:
    """With quotes, a single share is a difference."""
    return SAME if rebalance.quotes else SAME * (rebalance.value or 1)

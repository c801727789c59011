"""What makes two sets of orders the same, and the id that follows from that."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Self

import numpy as np

from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.book.orders import Proposal
from erse_engine.records import Order, OrderSet, Rebalance
from erse_engine.store.session import Session
from erse_engine.store.tables import rebalances

# Positions and trades that differ by less than this share of the fund are the same. The solver is no more exact.
SAME = 1e-7
# Holdings show next to none of a set's trades below these shares of them. Weights also move with prices.
FEW_SHARES, FEW_WEIGHTS = 0.01, 0.25
# Shares that differ from every filling of a set by more than this share of its trades have another cause.
MOST_ASTRAY = 0.25


@dataclass(frozen=True)
class Issued:
    """A set of orders with its rows."""

    record: OrderSet
    orders: Sequence[Order]

    @classmethod
    def load(cls, session: Session, record: OrderSet) -> Self:
        return cls(record, rebalances.orders(session, record.rebalance))

    @property
    def rebalance(self) -> Rebalance:
        return self.record.rebalance

    @property
    def trades(self) -> list[Order]:
        return [order for order in self.orders if order.trade_weight]

    @property
    def shares(self) -> dict[str, float]:
        """Those held before the trades, if the holdings file counted them."""
        return {order.asset: order.shares for order in self.orders if order.shares}

    def came_from(self, file: HoldingsFile) -> bool:
        """Whether the file has the positions that these orders began from, whatever its cash or today's prices."""
        then = self.rebalance
        if then.sha256 == file.sha256:
            return True
        if file.shares is not None:
            return file.shares == {order.asset: order.shares for order in self.orders if order.current_weight}
        amounts = {name: weight * (file.value or 1) for name, weight in file.by_name.items()}
        return _are_close(_positions(then, self.orders), amounts, SAME * (file.value or 1))

    def under(self, names: Sequence[str]) -> Self:
        """With these names for the assets, by number."""
        return replace(self, orders=[order._replace(asset=names[order.asset_id]) for order in self.orders])

    def is_missing_from(self, file: HoldingsFile, growth: Mapping[str, float]) -> bool:
        """Whether the file shows next to none of these trades, though prices or other positions may have moved.

        `growth` is what the months since have done to each asset's price.
        """
        if self.came_from(file):
            return True
        if file.shares is not None and self.shares:
            return self._is_missing_from_shares(file.shares)
        # The weights now, as a multiple of the weights then plus a share of the trades.
        parts = np.array([(order.current_weight, order.trade_weight) for order in self.orders])
        now = np.array(
            [file.by_name.get(order.asset, 0.0) / (growth.get(order.asset) or 1) for order in self.orders]
        )
        (scale, filled), _, rank, _ = np.linalg.lstsq(parts, now, rcond=None)
        misfit = np.abs(now - scale * parts[:, 0]).sum()
        return bool(
            rank == 2 and abs(filled) < FEW_WEIGHTS and misfit < FEW_WEIGHTS * np.abs(parts[:, 1]).sum()
        )

    def explains(self, file: HoldingsFile) -> bool:
        """Whether some filling of these orders leads to about the file's shares. Amounts are too rough to deny it."""
        if file.shares is None or not self.shares:
            return True
        astray = 0.0
        for order in self.trades:
            moved = file.shares.get(order.asset, 0) - (order.shares or 0)
            least, most = sorted([0, order.signed_quantity or 0])
            astray += max(least - moved, moved - most, 0) * (order.price or 0)
        return astray < MOST_ASTRAY * self._size()

    def is_missing_from_start_of(self, later: Self) -> bool:
        """Whether the holdings that a `later` set began from lacked these trades."""
        if self.shares and later.shares:
            return self._is_missing_from_shares(later.shares)
        return self.has_same_start(later)

    def has_same_start(self, other: Self) -> bool:
        then, now = self.rebalance, other.rebalance
        return _are_close(_positions(then, self.orders), _positions(now, other.orders), _tolerance(now))

    def _is_missing_from_shares(self, shares: Mapping[str, float]) -> bool:
        moved = sum(abs(shares.get(o.asset, 0) - (o.shares or 0)) * (o.price or 0) for o in self.trades)
        return moved < FEW_SHARES * self._size()

    def _size(self) -> float:
        """Of orders in shares, in money."""
        return sum(abs((order.signed_quantity or 0) * (order.price or 0)) for order in self.trades)


def have_same_trades(earlier: Issued | Proposal, proposal: Proposal) -> bool:
    """Whether they are one mandate's same trades from the same positions, for the same month."""
    then, now = earlier.rebalance, proposal.rebalance
    if _subject(then) != _subject(now):
        return False
    return all(
        _are_close(sizes(then, earlier.orders), sizes(now, proposal.orders), _tolerance(now))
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


def _subject(rebalance: Rebalance) -> tuple[object, ...]:
    return rebalance.mandate, rebalance.universe, rebalance.held_month, bool(rebalance.quotes)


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

"""Turning orders in weights into whole lots at a mandate's quotes."""

from collections.abc import Sequence

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.optimizer.constraints import Constraints
from erse_engine.optimizer.lots import whole_lots
from erse_engine.records import Order
from erse_engine.wording import first_few

# An amount is that of a whole number of shares if it is off by at most this much money, as after rounding to cents.
A_CENT = 0.01


def to_be_rounded(orders: Sequence[Order], constraints: Constraints) -> list[Order]:
    """Rounding may also sell a position in shares that has no trade of its own, but never one of `no_trade`."""
    kept = constraints.terms.no_trade
    return [order for order in orders if order.asset_id not in kept and (order.trade_weight or order.shares)]


def in_shares(
    orders: Sequence[Order], file: HoldingsFile, constraints: Constraints
) -> tuple[list[Order], list[str]]:
    """The rounded orders, and any warnings. Each asset that is to be traded must have a quote."""
    assert file.quotes
    assert file.value
    quotes, value, limits = file.quotes.by_name, file.value, constraints.limits
    quoted = to_be_rounded(orders, constraints)
    assets = [order.asset_id for order in quoted]
    prices, lots = np.array([quotes[order.asset][:2] for order in quoted]).reshape(-1, 2).T
    targets = np.array([order.target_weight for order in quoted])
    held = np.array(
        [
            order.shares or _shares_worth(order.current_weight * value, quotes[order.asset].price)
            for order in quoted
        ]
    )
    # An amount does not say how many shares it is. No fraction is sold on the strength of it.
    unsold = np.where((targets == 0) & (file.shares is None), held - np.trunc(held), 0.0)
    lower, upper = constraints.bounds
    quantities = whole_lots(
        _buying_less(targets, file.weights[assets], float(unsold @ prices) / value),
        held - unsold,
        prices,
        lots,
        value,
        cost_bps=limits.cost_bps,
        bounds=(lower[assets], upper[assets]),
        min_trade=limits.min_trade,
        max_turnover=limits.max_turnover,
    )
    is_closed = held + quantities == 0
    weights = np.where(is_closed, 0.0, file.weights[assets] + quantities * prices / value)
    rounded = {
        order.asset_id: order._replace(
            target_weight=float(weight),
            signed_quantity=float(quantity),
            price=float(price),
            unrounded_weight=order.target_weight,
        )
        for order, weight, quantity, price in zip(quoted, weights, quantities, prices, strict=True)
    }
    estimated = [quoted[index].asset for index in np.flatnonzero(unsold)]
    return [rounded.get(order.asset_id, order) for order in orders], _on_estimated_sales(estimated)


def _shares_worth(amount: float, price: float) -> float:
    whole = round(amount / price)
    return whole if abs(whole * price - amount) <= A_CENT else amount / price


def _buying_less(targets: Vector, holdings: Vector, lacking: float) -> Vector:
    """The targets, with all purchases cut in proportion for the share of the fund that sales will be `lacking`."""
    purchases = np.maximum(targets - holdings, 0)
    if lacking <= 0 or not purchases.any():
        return targets
    smaller: Vector = targets - purchases * min(lacking / purchases.sum(), 1)
    return smaller


def _on_estimated_sales(names: Sequence[str]) -> list[str]:
    if not names:
        return []
    return [
        f"The amounts held of {first_few(names)} are no whole numbers of shares at the quotes, so the quantities that "
        "close them are rounded down. Check them, or give the holdings in shares."
    ]

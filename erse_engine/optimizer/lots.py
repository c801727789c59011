"""Rounding a rebalance to whole lots: from target weights to the numbers of shares to trade."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.optimizer.lot_search import Budget, Choices, nearest_within
from erse_engine.records import NO_TRADE

# Rounding errors, as shares of the fund's value: of the cash, and of a limit that a solver has met.
_CASH_NOISE, _LIMIT_NOISE = 1e-14, 1e-12
# A bound may always move a weight this far from its target, and a larger position by its own size.
_SMALL_WEIGHT = 0.01


def whole_lots(
    targets: Vector,
    held: Vector,
    prices: Vector,
    lots: Vector,
    value: float,
    *,
    cost_bps: float = 0.0,
    bounds: tuple[Vector, Vector] | None = None,
    min_trade: float = 0.0,
    max_turnover: float | None = None,
) -> Vector:
    """The signed number of shares to trade in each asset, in whole lots, to come near to `targets`.

    `targets` are shares of `value`, the fund's value before trading, and what they lack of 1 is the cash to keep.
    `held` and `lots` are numbers of shares. An asset that is neither held nor wanted needs no price or lot.
    Nearness is the sum of the squared differences between the weights and their targets.

    A position whose target is 0 is closed whole. The cash is kept after costs, unless selling all whole lots does
    not raise it, and no asset is sold short unless its target is negative. A trade has the direction of the
    unrounded trade, unless the cash cannot be kept otherwise.

    `bounds` (on each weight), `min_trade` and `max_turnover` are kept where those rules allow. If the targets
    themselves pass a bound or `max_turnover`, the targets' own figure is the limit.
    """
    weights = np.where(held == 0, 0.0, held * prices / value)
    wanted = np.where(np.abs(targets - weights) <= NO_TRADE, 0.0, targets - weights)
    shares = np.where(targets == 0, -held, 0.0)
    kept = targets != 0
    if wanted.any() and kept.any():
        cost, closed = cost_bps / 10_000, float(np.abs(wanted[~kept]).sum())
        lower, upper = bounds or (np.full(len(targets), -np.inf), np.full(len(targets), np.inf))
        rebalance = _Rebalance(
            targets=targets[kept],
            wanted=wanted[kept],
            lot_weight=lots[kept] * prices[kept] / value,
            lots_held=held[kept] / lots[kept],
            lower=np.minimum(lower, targets)[kept],
            upper=np.maximum(upper, targets)[kept],
            min_trade=min_trade,
            cost=cost,
            spendable=float(wanted[kept].sum()) - cost * closed + _CASH_NOISE,
        )
        turnover = np.inf if max_turnover is None else max(max_turnover, float(np.abs(wanted).sum()))
        shares[kept] = _lots_to_trade(rebalance, turnover - closed + _LIMIT_NOISE) * lots[kept]
        # A sale of all of a holding must leave exactly 0, also in lots such as 0.1 that no float states exactly.
        shares = np.where(np.abs(held + shares) <= 1e-15 * np.abs(held), -held, shares)
    return shares + 0.0  # Turns −0 into 0.


@dataclass(frozen=True, eq=False)
class _Rebalance:
    """The assets whose target is not 0. All but `lots_held` and the rate `cost` are shares of the fund's value.

    `spendable` is the most that their purchases and costs may exceed their sales.
    """

    targets: Vector
    wanted: Vector
    lot_weight: Vector
    lots_held: Vector
    lower: Vector
    upper: Vector
    min_trade: float
    cost: float
    spendable: float

    def cash(self, choices: Choices) -> Budget:
        return Budget(1 + self.cost * choices.sides, self.spendable)

    def choices(self, *, bounded: bool, of_minimum_size: bool, sell_any: bool = False) -> Choices:
        """With `sell_any`, an asset may be sold although its unrounded trade is a purchase or none."""
        # Further than any trade needs to go. It keeps the numbers finite.
        reach = 2 * (1 + np.abs(self.wanted).sum()) / max(1 - self.cost, 0.01)
        most = np.ceil(reach / self.lot_weight)
        sellable = np.where(self.targets < 0, most, np.floor(np.maximum(self.lots_held, 0) * (1 + 4e-16)))
        lowest = np.where((self.wanted < 0) | sell_any, -sellable, 0.0)
        highest = np.where(self.wanted > 0, most, 0.0)
        choices = Choices(self.wanted, self.lot_weight, lowest, highest, np.ones(len(lowest)))
        if bounded:
            choices = self._within_bounds(choices)
        return self._of_minimum_size(choices) if of_minimum_size else choices

    def _within_bounds(self, choices: Choices) -> Choices:
        """An asset is exempt if no whole lot within its bounds is near its target."""
        weights = self.targets - self.wanted
        narrowed = choices.between(
            np.maximum(choices.lowest, (self.lower - weights - _LIMIT_NOISE) / self.lot_weight),
            np.minimum(choices.highest, (self.upper - weights + _LIMIT_NOISE) / self.lot_weight),
        )
        size = np.maximum(np.maximum(np.abs(self.targets), np.abs(weights)), _SMALL_WEIGHT)
        is_near = np.abs(narrowed.misses(narrowed.nearest)) <= size + _LIMIT_NOISE
        return _either(is_near & (narrowed.lowest <= narrowed.highest), narrowed, choices)

    def _of_minimum_size(self, choices: Choices) -> Choices:
        """An asset is exempt if its bounds need a smaller trade."""
        fewest = np.maximum(np.ceil((self.min_trade - _LIMIT_NOISE) / self.lot_weight), 1)
        narrowed = replace(choices, fewest=fewest).between(choices.lowest, choices.highest)
        return _either(narrowed.lowest <= narrowed.highest, narrowed, choices)


def _either(condition: np.ndarray, where_true: Choices, otherwise: Choices) -> Choices:
    return replace(
        otherwise,
        lowest=np.where(condition, where_true.lowest, otherwise.lowest),
        highest=np.where(condition, where_true.highest, otherwise.highest),
        fewest=np.where(condition, where_true.fewest, otherwise.fewest),
    )


def _lots_to_trade(rebalance: _Rebalance, turnover: float) -> Vector:
    choices = rebalance.choices(bounded=True, of_minimum_size=True)
    choices = _affordable(rebalance, choices)
    lots = nearest_within(choices, rebalance.cash(choices))
    if lots is None:
        return choices.lowest
    if np.abs(lots) @ choices.lot_weight <= turnover:
        return lots
    capped = _within_turnover(rebalance, choices, turnover)
    return min(capped, key=choices.deviation, default=lots)


def _affordable(rebalance: _Rebalance, choices: Choices) -> Choices:
    """`choices`, widened just enough to keep the cash. If nothing keeps it, their lowest lots come nearest."""
    if rebalance.cash(choices).allows(choices, choices.lowest):
        return choices
    for looser in _concessions(rebalance):
        further = replace(looser, lowest=np.minimum(looser.lowest, choices.lowest), highest=choices.lowest)
        further = _either(further.lowest < further.highest, further, _fixed(choices, choices.lowest))
        further = further.between(further.lowest, further.highest)
        if (lots := nearest_within(further, rebalance.cash(further))) is not None:
            return _down_to(choices, lots)
        choices = _down_to(choices, further.lowest)
    return choices


def _concessions(rebalance: _Rebalance) -> Iterator[Choices]:
    """What gives way to the cash, in order: `min_trade`, the bounds, and last the trades' directions."""
    yield rebalance.choices(bounded=True, of_minimum_size=False)
    yield rebalance.choices(bounded=False, of_minimum_size=False)
    yield rebalance.choices(bounded=True, of_minimum_size=True, sell_any=True)
    yield rebalance.choices(bounded=True, of_minimum_size=False, sell_any=True)
    yield rebalance.choices(bounded=False, of_minimum_size=False, sell_any=True)


def _fixed(choices: Choices, lots: Vector) -> Choices:
    return replace(choices, lowest=lots, highest=lots)


def _down_to(choices: Choices, lots: Vector) -> Choices:
    """With `lots` as the lowest choices. An asset that is sold there is not bought."""
    return replace(
        choices,
        lowest=lots,
        highest=np.where(lots < 0, np.minimum(choices.highest, 0), choices.highest),
        fewest=np.where(lots == 0, choices.fewest, np.minimum(choices.fewest, np.abs(lots))),
    )


def _within_turnover(rebalance: _Rebalance, choices: Choices, turnover: float) -> Iterator[Vector]:
    """Candidates that keep both the cash and the cap on turnover."""
    cash, cost, is_sale = rebalance.cash(choices), rebalance.cost, choices.sides < 0
    if (lots := nearest_within(choices, Budget(choices.sides, turnover))) is None:
        return
    if cash.allows(choices, lots):
        yield lots
        return
    # Both limits bind. Sales of `balanced` would leave the most for purchases, so they are rounded either way.
    balanced = (turnover * (1 + cost) - rebalance.spendable) / 2
    sales = _either(is_sale, choices, _fixed(choices, choices.nearest))
    sale_rates = is_sale.astype(float)
    at_most = nearest_within(sales, Budget(-sale_rates, balanced))
    at_least = nearest_within(sales, Budget(sale_rates, -balanced))
    for candidate in (lots, at_most, at_least):
        if candidate is None:
            continue
        sold = -float((candidate * is_sale) @ choices.lot_weight)
        most_bought = min(turnover - sold, (rebalance.spendable + sold * (1 - cost)) / (1 + cost))
        purchases = _either(is_sale, _fixed(choices, candidate), choices)
        if (found := nearest_within(purchases, Budget(1 - sale_rates, most_bought))) is not None:
            yield found

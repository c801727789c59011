"""Inferring what a real fund held in a month from its next holdings, since orders may be filled only in part."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from erse_engine.arrays import Vector

# Holdings were not revalued if taking the month's returns out moves them this much further from a known portfolio.
MUCH_FURTHER = 10
# What is left of a position that has crashed, at most.
CRASHED = 0.5
# A change in value of up to this share needs no flow to explain it.
FEES = 0.003


@dataclass(frozen=True, eq=False)
class RealHoldings:
    """What the `weights` lack of 1 is cash. The `value` is known if the holdings were amounts.

    `max_turnover` is the cap that orders on request were given.
    """

    rebalance_id: int
    weights: Vector
    value: float | None
    max_turnover: float | None = None


@dataclass(frozen=True, eq=False)
class LiveMonth:
    """The holdings that were first read for a month close the one before. A restatement may solve from later ones.

    `ordered` are the targets of the month's last orders, which no restatement changes.
    """

    opening: RealHoldings
    solved_from: RealHoldings
    ordered: Vector | None = None


class Held(NamedTuple):
    """It is `guessed` if the value does not tell how much was held of a position that is gone, and that matters."""

    weights: Vector
    guessed: bool = False


def really_held(targets: Vector, before: RealHoldings | None, after: RealHoldings, returns: Vector) -> Held:
    """The weights at the start of a month whose `returns` turn them into the holdings `after` it.

    `before` are the holdings that the `targets` were to be traded from.
    """
    growth, cash, guessed = 1 + np.nan_to_num(returns), 1 - after.weights.sum(), False
    # In units of the portfolio's value at the month's end.
    positions = np.divide(after.weights, growth, out=np.zeros(len(growth)), where=growth > 0)
    opening_value = before.value / after.value if before and before.value and after.value else None
    untraded = before.weights if before else targets
    if (gone := (after.weights == 0) & (untraded != 0)).any():
        closed, guessed = _closed_later(_Month(untraded, targets, positions, returns, gone, opening_value))
        positions, cash = positions + closed, cash - closed @ growth
    total = positions.sum() + cash
    if opening_value:
        total -= _idle_flow(total - opening_value, cash / total, 1 - targets.sum(), total)
    held: Vector = positions / total
    for known in (targets, untraded):
        if np.abs(held - known).sum() > MUCH_FURTHER * np.abs(after.weights - known).sum():
            return Held(after.weights)
    return Held(held, guessed)


@dataclass(frozen=True, eq=False)
class _Month:
    """The `positions` that are not `gone` and the `given_value` are at its start, as shares of the closing value."""

    untraded: Vector
    targets: Vector
    positions: Vector
    returns: Vector
    gone: NDArray[np.bool_]
    given_value: float | None

    @cached_property
    def likely(self) -> Vector:
        """As far towards the targets as the other positions went, in tenths, or else all the way."""
        kept = np.column_stack([self.targets, self.untraded - self.targets])[~self.gone]
        (size, undone), _, rank, _ = np.linalg.lstsq(kept, self.positions[~self.gone], rcond=1e-6)
        share = np.clip(round(undone / size, 1), 0, 1) if rank == 2 and size > 0 else 0.0
        likely: Vector = (1 - share) * self.targets + share * self.untraded
        return likely

    @cached_property
    def value(self) -> float:
        rest = np.abs(self.likely[~self.gone]).sum()
        return self.given_value or (float(np.abs(self.positions).sum() / rest) if rest else 1.0)

    def flow(self, closed: Vector) -> float:
        """What must have been paid in, if the `closed` positions were held through the month."""
        return float(1 - self.value - (self.positions + closed) @ np.nan_to_num(self.returns))

    def had_money_for(self, closed: Vector) -> bool:
        """Not if the money was in the other positions. Weights alone show no flow, so there the closing cash tells."""
        cash = self.value - (self.positions + closed).sum() + (0 if self.given_value else self.flow(closed))
        least = self.value * (1 - max(self.targets.sum(), self.untraded.sum()))
        return bool(cash >= least - np.abs(closed).sum() / 2)


def _closed_later(month: _Month) -> tuple[Vector, bool]:
    """The positions that are gone, but were held through the month, as before a delisting; and whether it is a guess.

    The one that matters most was held as ordered, as it was, or not at all. The change in value tells which, unless
    money was paid in or out too. Then the likely one counts, if it has crashed or there was money for it.
    """
    moves = np.abs(np.nan_to_num(month.returns, nan=1.0))
    stakes = month.gone * moves * np.maximum(np.abs(month.targets), np.abs(month.untraded))
    likely, asset = np.where(month.gone, month.value * month.likely, 0.0), int(stakes.argmax())
    if not month.had_money_for(likely):
        likely = np.where(month.returns < CRASHED - 1, likely, 0.0)
    possible = [likely]
    for size in {0.0, month.targets[asset], month.untraded[asset]} if month.gone[asset] else ():
        closed = np.where(np.arange(len(likely)) == asset, month.value * size, likely)
        if closed[asset] != likely[asset] and (
            size in (0, month.targets[asset]) or month.had_money_for(closed)
        ):
            possible.append(closed)
    best = min(possible, key=lambda closed: round(abs(month.flow(closed)), 9))
    if abs(month.flow(best)) < FEES:
        return best, False
    return likely, bool(np.ptp([closed[asset] for closed in possible]) * moves[asset] > FEES)


def _idle_flow(flow: float, cash_share: float, target_cash_share: float, total: float) -> float:
    """The part of an inflow or outflow that still shows in the cash. It was no part of the month's portfolio."""
    beyond_target = total * (cash_share - target_cash_share) / (1 - target_cash_share)
    return float(np.clip(beyond_target, min(flow, 0), max(flow, 0)))

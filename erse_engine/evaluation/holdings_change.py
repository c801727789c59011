"""How a fund's positions have changed since its last orders, and whether returns and trades can explain that."""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Vector

# Missing positions, and price moves that a file lacks, matter from these shares of the fund.
MISSING_MATTERS, MOVE_MATTERS = 0.01, 0.003
# A position is worth quite another sum if it is off by this factor, as after a split of two for one.
FAR_OFF = 1.8
# An inflow may multiply a position, but seldom by as much as a slipped decimal point does.
OTHER_UNIT = 8
# A file lacks the price moves if it fits the last holdings this many times better without them.
MUCH_BETTER = 5
# Within this share of the fund, and the cost of the last orders, a figure has not changed.
UNCHANGED = 1e-4


@dataclass(frozen=True, eq=False)
class SinceLastOrders:
    """The positions `now`, and as they were if the last orders were left `untraded` or filled as `ordered`.

    All are shares of the fund's value then, which is now `value` times as large. Where a value is unknown, `value` is
    None and each is a share of its own portfolio. `growth` is what the months that are known have done to each price.
    """

    now: Vector
    untraded: Vector
    ordered: Vector
    growth: Vector
    value: float | None
    cost: float
    may_lack_rows: bool = False

    def unexplained_assets(self, in_shares: bool) -> list[int]:
        """Those that are gone, or worth quite another sum, while the fund's value has changed with them.

        After a trade or a payout it has not, since the money is in the cash or in other positions. Only holdings
        `in_shares` can rise through a split that their quotes lack.
        """
        present, scale = self.now != 0, self._common_scale()
        likely = self._likely(scale)
        expected = np.where(present, self._nearest(self.growth * scale), scale * self._grown(likely))
        ratios = np.divide(self.now, expected, out=np.ones(len(expected)), where=expected != 0)
        is_far_off = (ratios < 1 / FAR_OFF) | (ratios > (FAR_OFF if in_shares else OTHER_UNIT))
        gaps = np.where(is_far_off, expected - self.now, 0.0)
        if self.value is None:
            shortfall = self._grown(likely).sum() - self.now.sum() if self.may_lack_rows else 0.0
        else:
            shortfall = scale * self._grown(likely).sum() + 1 - likely.sum() - self.value
        # Where the returns are not known yet, a position that was paid out may have lost much of its worth first.
        least = 0.75 if (self.growth == 1).all() else 0.5
        is_short = abs(gaps.sum()) > MISSING_MATTERS and shortfall / gaps.sum() > least
        # A lost long and a lost short position cancel in the value.
        lost = gaps[~present & (self.untraded * self.ordered > 0)]
        cancel = min(lost[lost > 0].sum(), -lost[lost < 0].sum()) > MISSING_MATTERS
        return np.flatnonzero(gaps).tolist() if is_short or cancel else []

    def lacks_the_price_moves(self) -> bool:
        allowance = UNCHANGED + self.cost
        has_same_value = self.value is not None and abs(self.value - 1) <= allowance
        without_moves = self._misfit(np.ones(len(self.now)))
        if (self.growth == 1).all():
            # Under a lag the month's returns are not known yet. Any would have moved the positions.
            apart = min(np.abs(self.now - weights).sum() for weights in (self.ordered, self.untraded))
            return bool(
                (without_moves if has_same_value else apart) <= allowance and np.count_nonzero(self.now) > 1
            )
        before = np.divide(self.now, self.growth, out=self.now.copy(), where=self.growth > 0)
        if has_same_value and abs((self.now - before).sum()) > MOVE_MATTERS + allowance:
            return True
        return self._misfit(self.growth) > max(MOVE_MATTERS, MUCH_BETTER * without_moves)

    def has_moved(self) -> bool:
        """Whether anything but the orders has changed the positions."""
        return self._misfit(np.ones(len(self.now))) > MOVE_MATTERS

    def _grown(self, weights: Vector, growth: Vector | None = None) -> Vector:
        growth = self.growth if growth is None else growth
        whole = 1 + weights @ (growth - 1) if self.value is None else 1
        grown: Vector = weights * growth / (whole if whole > 0 else 1)
        return grown

    def _likely(self, scale: float) -> Vector:
        """The weights after the orders. Each side counts as filled unless the positions now speak against it."""
        off_if_filled, off_if_not = (
            np.abs(self.now - scale * self._grown(weights)) * (self.now != 0)
            for weights in (self.ordered, self.untraded)
        )
        likely = self.ordered.copy()
        for side in (self.ordered > self.untraded, self.ordered < self.untraded):
            if off_if_not[side].sum() < off_if_filled[side].sum():
                likely[side] = self.untraded[side]
        return likely

    def _nearest(self, growth: Vector) -> Vector:
        """The positions nearest to those `now` that any partial filling of the orders leads to, after this `growth`."""
        untraded, ordered = self._grown(self.untraded, growth), self._grown(self.ordered, growth)
        nearest: Vector = np.clip(self.now, np.minimum(untraded, ordered), np.maximum(untraded, ordered))
        return nearest

    def _misfit(self, growth: Vector) -> float:
        """A position that is gone says nothing about prices."""
        return float(np.abs(self.now - self._nearest(growth))[self.now != 0].sum())

    def _common_scale(self) -> float:
        """What a flow, or a market move that is not known yet, has done to the typical position."""
        nearest = self._nearest(self.growth)
        alike = self.now * nearest > 0
        if self.value is None or alike.sum() < 2:
            return 1.0
        ratios = np.sort(self.now[alike] / nearest[alike])
        return float(np.clip(1, ratios[(len(ratios) - 1) // 2], ratios[len(ratios) // 2]))

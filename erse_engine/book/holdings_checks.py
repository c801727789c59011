"""Whether a file of holdings is stale, or looks cut off or not revalued, beside the holdings that came before it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from erse_engine.arrays import Vector, as_vector
from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.book.quotes_file import days_since
from erse_engine.records import Rebalance
from erse_engine.store.session import Session
from erse_engine.store.tables import rebalances, returns
from erse_engine.store.tables.vintages import Timeline
from erse_engine.wording import first_few

# Missing positions, and price moves that a file lacks, matter from these shares of the fund.
MISSING_MATTERS, MOVE_MATTERS = 0.01, 0.003
# A position is worth quite another sum if it is off by this factor, as after a split of two for one.
FAR_OFF = 1.8
# A file lacks the price moves if it fits the last holdings this many times better without them.
MUCH_BETTER = 5
# Within this share of the fund, and the cost of the last orders, a figure has not changed.
UNCHANGED = 1e-4
# A quote may be of another day than the holdings' own values, but not of another currency or share class.
MOST_APART = 1.25


def staleness(
    file: HoldingsFile, made: Sequence[Rebalance], held_month: date, most_days: float
) -> str | None:
    """Why no orders for `held_month` may follow from the file, if so. `made` are the fund's rebalances."""
    if (age := days_since(file.saved_at)) > most_days:
        return (
            f"{file.path.absolute()} was last saved on {file.saved_at:%Y-%m-%d}, {age:.0f} days ago, which is more "
            f"than alerts.stale_holdings_days = {most_days:g}."
        )
    earlier = [past for past in made if past.held_month < held_month]
    for saved in (file, file.quotes):
        if earlier and saved and saved.saved_at <= earlier[-1].made_at:
            return f"{saved.path.absolute()} has not been saved since {_ordered(earlier[-1])}."
    return None


def repetition(file: HoldingsFile, made: Sequence[Rebalance], held_month: date) -> str | None:
    """A warning for a file that is the same as in an earlier month. Shares are, rightly, if nothing was ordered."""
    earlier = [past for past in made if past.held_month < held_month and past.sha256 == file.sha256]
    same = [past for past in earlier if past.turnover or file.shares is None]
    if not same:
        return None
    return (
        f"{file.path.absolute()} has been saved anew, but holds the same as when {_ordered(same[-1])}. "
        "Check its source."
    )


def doubt(session: Session, timeline: Timeline, file: HoldingsFile, made: Sequence[Rebalance]) -> str | None:
    """Why the file may not show what the fund holds now, if so."""
    if mispriced := _mispriced(file):
        return mispriced
    if not made:
        return None
    since = _since(session, timeline, made[-1], file)
    if odd := since.unexplained_assets():
        names = timeline.latest.roster.names
        if missing := [names[asset] for asset in odd if not file.weights[asset]]:
            return (
                f"{file.path.absolute()} looks cut off: it lacks {first_few(missing)}, and what those were worth is "
                "not in its other rows or its cash."
            )
        return (
            f"{file.path.absolute()}: the value of {first_few([names[asset] for asset in odd])} has changed by far "
            "more than the returns, the last orders and the cash explain. Is a row cut off, a price in another unit, "
            "or a split in only one of the holdings and the quotes?"
        )
    if made[-1].held_month < timeline.newest_held and since.lacks_the_price_moves():
        valued_by = file.quotes if file.shares is not None and file.quotes else file
        return (
            f"{valued_by.path.absolute()} looks not revalued: the positions are still worth what they were when "
            f"{_ordered(made[-1])}, though prices have moved since."
        )
    return None


@dataclass(frozen=True, eq=False)
class _SinceLastOrders:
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
    may_lack_rows: bool

    def unexplained_assets(self) -> list[int]:
        """Those that are gone, or worth quite another sum, while the fund's value has changed with them.

        After a trade or a payout it has not, since the money is in the cash or in other positions.
        """
        present, scale = self.now != 0, self._common_scale()
        likely = min(
            (self.ordered, self.untraded),
            key=lambda weights: np.abs(self.now - scale * self._grown(weights))[present].sum(),
        )
        expected = np.where(present, self._nearest(self.growth * scale), scale * self._grown(likely))
        ratios = np.divide(self.now, expected, out=np.ones(len(expected)), where=expected != 0)
        gaps = np.where((ratios < 1 / FAR_OFF) | (ratios > FAR_OFF), expected - self.now, 0.0)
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
        if has_same_value and abs(self.now @ (self.growth - 1)) > MOVE_MATTERS:
            return True
        return self._misfit(self.growth) > max(MOVE_MATTERS, MUCH_BETTER * without_moves)

    def _grown(self, weights: Vector, growth: Vector | None = None) -> Vector:
        growth = self.growth if growth is None else growth
        whole = 1 + weights @ (growth - 1) if self.value is None else 1
        grown: Vector = weights * growth / (whole if whole > 0 else 1)
        return grown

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
        if self.value is None or not alike.any():
            return 1.0
        ratios = np.sort(self.now[alike] / nearest[alike])
        return float(np.clip(1, ratios[(len(ratios) - 1) // 2], ratios[len(ratios) // 2]))


def _since(session: Session, timeline: Timeline, last: Rebalance, file: HoldingsFile) -> _SinceLastOrders:
    orders, n_assets, through = rebalances.orders(session, last), timeline.n_assets, timeline.latest.through
    growth = np.ones(n_assets)
    if last.held_month <= through:
        months = returns.as_published(session, timeline, last.held_month, through).between(
            last.held_month, None
        )
        growth = np.nanprod(1 + months.returns, axis=0)
    value = file.value / last.value if file.value and last.value else None
    return _SinceLastOrders(
        now=file.weights * (value or 1),
        untraded=as_vector({order.asset_id: order.current_weight for order in orders}, n_assets),
        ordered=as_vector({order.asset_id: order.target_weight for order in orders}, n_assets),
        growth=growth,
        value=value,
        cost=last.cost,
        may_lack_rows=not file.adds_up,
    )


def _mispriced(file: HoldingsFile) -> str | None:
    ratios = {
        name: file.by_name[name] * (file.value or 0) / stated
        for name, stated in file.stated_values.items()
        if stated and name in file.by_name
    }
    apart = [name for name, ratio in ratios.items() if not 1 / MOST_APART < ratio < MOST_APART]
    if not (apart and file.quotes):
        return None
    return (
        f"{file.path.absolute()} has other values for {first_few(apart)} than their shares are worth at the prices in "
        f"{file.quotes.path}. Are those in another currency or unit, or from before a split?"
    )


def _ordered(past: Rebalance) -> str:
    return f"the orders for {past.held_month:%Y-%m} were worked out on {past.made_at:%Y-%m-%d}"

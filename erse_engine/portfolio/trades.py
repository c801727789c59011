"""From current holdings to a list of trades."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from erse_engine.errors import DataError, unknown_name
from erse_engine.estimators.form import LowRank
from erse_engine.records import NO_TRADE


@dataclass(frozen=True)
class Trade:
    asset: str
    current: float
    target: float

    @property
    def change(self) -> float:
        return self.target - self.current


def current_weights(
    positions: Mapping[str, float], *, amounts: bool
) -> tuple[dict[str, float], float | None]:
    """The weights, and the portfolio's value if `positions` are amounts. What weights lack of 1 is cash."""
    total = sum(positions.values())
    if not amounts:
        return dict(positions), None
    if total <= 0:
        raise DataError(f"The holdings are worth {total:,.2f} in all, so they have no weights.")
    return {asset: amount / total for asset, amount in positions.items()}, total


def refuse_unknown(held: Collection[str], known: Collection[str], universe: str) -> None:
    unknown = [asset for asset in held if asset not in known]
    if unknown:
        hint = str(unknown_name("asset", unknown[0], known))
        suggestion = f" {hint}" if "Did you mean" in hint else ""
        raise DataError(
            f"The holdings have assets that are not in {universe}: {', '.join(unknown)}.{suggestion} Correct "
            "the names, name any cash 'cash', or sell these with --sell-unknown."
        )


def trade_list(current: Mapping[str, float], targets: Mapping[str, float]) -> list[Trade]:
    """Largest first."""
    trades = [
        Trade(asset, current.get(asset, 0.0), targets.get(asset, 0.0)) for asset in {**targets, **current}
    ]
    return sorted((t for t in trades if abs(t.change) > NO_TRADE), key=lambda trade: -abs(trade.change))


def variance_of(weights: Mapping[str, float], assets: Sequence[str], covariance: LowRank) -> float | None:
    """None if some of the weight is in assets that the covariance does not cover."""
    covered = set(assets)
    if any(weight and asset not in covered for asset, weight in weights.items()):
        return None
    return covariance.variance_of(np.array([weights.get(asset, 0.0) for asset in assets]))

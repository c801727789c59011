"""The report's view of a portfolio: its largest weights, trades and risks, and its record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from statistics import fmean, variance

import numpy as np

from erse_engine.months import add_months
from erse_engine.panel import Panel
from erse_engine.portfolio.drift import drifted
from erse_engine.reports import targets
from erse_engine.reports.targets import Portfolio
from erse_engine.store import history, mandates, vintages
from erse_engine.store.editions import Edition
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Row, Session

LARGEST = 10
# Smaller ones would be shown as 0.00%.
VISIBLE = 5e-5


@dataclass(frozen=True)
class Positions:
    """`portfolio` is None, with a `reason`, in a month without weights. `decided` and `realized` are its rows."""

    title: str
    portfolio: Portfolio | None
    reason: str | None
    trades: Mapping[str, float | None]
    decided: Sequence[Row]
    realized: Sequence[Row]

    @property
    def largest(self) -> dict[str, list[tuple[str, float]]]:
        assert self.portfolio is not None
        found = {
            "weights": self.portfolio.weights,
            "trades": self.trades,
            "risks": self.portfolio.risk_contributions,
        }
        return {name: _largest(values) for name, values in found.items()}

    @property
    def n_held(self) -> int:
        return sum(weight != 0 for weight in self.portfolio.weights.values()) if self.portfolio else 0

    @property
    def previous(self) -> Row | None:
        return self.decided[-2] if len(self.decided) > 1 else None

    @property
    def latest(self) -> Row | None:
        """The realization of the report's own month."""
        return (
            self.realized[-1]
            if self.realized and self.realized[-1].held_month == self.decided[-1].as_of
            else None
        )

    @property
    def record(self) -> dict[str, float] | None:
        """A mandate's mean yearly return and cost, and its monthly variance net of costs."""
        if len(self.realized) < 2 or not hasattr(self.realized[0], "cost"):
            return None
        net = [row.realized_return - row.cost for row in self.realized]
        return {
            "net": 12 * fmean(net),
            "cost": 12 * fmean(row.cost for row in self.realized),
            "variance": variance(net),
        }


def of_mandate(session: Session, mandate: MandateEdition, as_of: date) -> Positions | None:
    decided = mandates.months(session, mandate, as_of)
    if not decided or decided[-1].as_of != as_of:
        return None
    portfolio = None if decided[-1].reason else targets.of_mandate(session, mandate, as_of)
    trades = {row.asset: row.trade for row in mandates.weights(session, mandate, as_of)}
    realized = mandates.performance(session, mandate, as_of)
    return Positions(f"Mandate {mandate.mandate}", portfolio, decided[-1].reason, trades, decided, realized)


def unconstrained(
    session: Session, edition: Edition, panel: Panel, decided: Sequence[Row], realized: Sequence[Row]
) -> Positions:
    month, lead = decided[-1], edition.definition.lead
    portfolio = None if month.reason else targets.unconstrained(session, edition, lead, month.as_of)
    before = add_months(month.as_of, -1)
    previous = history.weights(session, edition, before, before).get((lead, before))
    trades = {}
    if portfolio and previous:
        names = vintages.renames(session, edition, decided[-2].run_id)
        since = {old: new for old, new in names.items() if old not in panel.columns}
        trades = _trades(edition, panel, vintages.renamed(previous, since), portfolio)
    return Positions(f"Unconstrained {lead} weights", portfolio, month.reason, trades, decided, realized)


def _trades(
    edition: Edition, panel: Panel, previous: Mapping[str, float], portfolio: Portfolio
) -> dict[str, float]:
    panel = panel.including(previous)
    old, new = (
        np.array([weights.get(asset, 0.0) for asset in panel.assets])
        for weights in (previous, portfolio.weights)
    )
    holdings = old if edition.definition.lag else drifted(old, panel.returns[panel.row(portfolio.as_of)])
    return {} if holdings is None else dict(zip(panel.assets, (new - holdings).tolist(), strict=True))


def _largest(values: Mapping[str, float | None]) -> list[tuple[str, float]]:
    known = [(asset, value) for asset, value in values.items() if value and abs(value) >= VISIBLE]
    return sorted(known, key=lambda item: -abs(item[1]))[:LARGEST]

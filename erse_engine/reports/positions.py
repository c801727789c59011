"""The report's view of a portfolio: its largest weights, trades and risks, and its record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from statistics import fmean, variance
from typing import Self

import numpy as np

from erse_engine.evaluation.track import resume
from erse_engine.evaluation.wealth import annual_return, wealth
from erse_engine.portfolio.drift import as_vector
from erse_engine.records import EstimatorMonth, MandateMonth, Performance
from erse_engine.reports import targets
from erse_engine.reports.targets import Portfolio
from erse_engine.store import mandates, returns, tracks
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Session
from erse_engine.store.vintages import Timeline

LARGEST = 10
# Smaller ones would be shown as 0.00%.
VISIBLE = 5e-5


@dataclass(frozen=True)
class Record:
    """Returns are compounded, and after costs. Under a year they are the whole span's, and otherwise a year's."""

    live: bool
    n_months: int
    n_assumed: int
    net_return: float
    cost: float
    variance: float | None

    @classmethod
    def of(cls, rows: Sequence[Performance]) -> Self:
        net = np.array([row.realized_return - row.cost for row in rows])
        return cls(
            rows[0].live,
            len(rows),
            sum(row.assumed for row in rows),
            annual_return(net) if len(rows) >= 12 else float(wealth(net)[-1] - 1),
            min(len(rows), 12) * fmean(row.cost for row in rows),
            variance(net.tolist()) if len(rows) >= 12 else None,
        )


@dataclass(frozen=True)
class Positions:
    """`portfolio` is None, with a `reason`, in a month without weights. `decided` and `realized` are its rows."""

    title: str
    portfolio: Portfolio | None
    reason: str | None
    trades: Mapping[str, float | None]
    decided: Sequence[EstimatorMonth | MandateMonth]
    realized: Sequence[Performance]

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
    def previous(self) -> EstimatorMonth | MandateMonth | None:
        return self.decided[-2] if len(self.decided) > 1 else None

    @property
    def latest(self) -> Performance | None:
        """The realization of the report's own month."""
        return (
            self.realized[-1]
            if self.realized and self.realized[-1].held_month == self.decided[-1].as_of
            else None
        )

    @property
    def records(self) -> list[Record]:
        """A mandate's live months, and apart from them its simulated ones."""
        if not isinstance(self.decided[-1], MandateMonth):
            return []
        spans = ([row for row in self.realized if row.live == live] for live in (True, False))
        return [Record.of(rows) for rows in spans if rows]


def of_mandate(session: Session, mandate: MandateEdition, as_of: date) -> Positions | None:
    decided = mandates.months(session, mandate, last=as_of)
    if not decided or decided[-1].as_of != as_of:
        return None
    portfolio = None if decided[-1].reason else targets.of_mandate(session, mandate, as_of)
    trades = {row.asset: row.trade for row in mandates.targets(session, mandate, as_of, as_of)}
    realized = mandates.performance(session, mandate, as_of)
    return Positions(f"Mandate {mandate.mandate}", portfolio, decided[-1].reason, trades, decided, realized)


def unconstrained(
    session: Session, timeline: Timeline, decided: Sequence[EstimatorMonth], realized: Sequence[Performance]
) -> Positions:
    month, lead = decided[-1], timeline.edition.definition.lead
    portfolio = None if month.reason else targets.unconstrained(session, timeline.edition, lead, month.as_of)
    trades = _trades(session, timeline, month.as_of)
    return Positions(f"Unconstrained {lead} weights", portfolio, month.reason, trades, decided, realized)


def _trades(session: Session, timeline: Timeline, as_of: date) -> dict[str, float]:
    """The lead estimator's, which are not stored, from the holdings that its ledger had."""
    definition = timeline.edition.definition
    published = returns.as_published(session, timeline, as_of, as_of)
    track = tracks.of_estimators(session, timeline, [definition.lead], as_of, as_of)[definition.lead]
    holdings = resume(published, definition.lag, track, as_of).holdings(published.row(as_of))
    if holdings is None or as_of not in track.weights:
        return {}
    weights = as_vector(track.weights[as_of], len(published.assets))
    return dict(zip(timeline.of(as_of).roster.names, (weights - holdings).tolist(), strict=False))


def _largest(values: Mapping[str, float | None]) -> list[tuple[str, float]]:
    known = [(asset, value) for asset, value in values.items() if value and abs(value) >= VISIBLE]
    return sorted(known, key=lambda item: -abs(item[1]))[:LARGEST]

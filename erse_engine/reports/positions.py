"""The report's view of a portfolio: its largest weights, trades and risks, and its record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from statistics import fmean, variance
from typing import Self

import numpy as np

from erse_engine.arrays import as_vector
from erse_engine.book.mandate_walk import stored_constraints
from erse_engine.evaluation.track import resume
from erse_engine.evaluation.wealth import annual_return, wealth
from erse_engine.forecasting.portfolio_risk import PortfolioRisk
from erse_engine.forecasting.stress import scenarios
from erse_engine.months import add_months
from erse_engine.records import EstimatorMonth, MandateMonth, MandateRisk, Performance, Rebalance
from erse_engine.reports import mandate_details, targets
from erse_engine.reports.mandate_details import Limit, TailTest
from erse_engine.reports.risk_sheet import Part, RiskSheet
from erse_engine.reports.targets import Portfolio
from erse_engine.store import tracks
from erse_engine.store.session import Session
from erse_engine.store.tables import mandate_risk, mandates, rebalances, returns
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.risk_model import RiskModel

LARGEST = 8
# Smaller ones would be shown as 0.00%.
VISIBLE = 5e-5


@dataclass(frozen=True)
class TrackRecord:
    """Returns are compounded, and after costs. Under a year they are the whole span's, and otherwise a year's."""

    live: bool
    n_months: int
    n_assumed: int
    n_from_books: int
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
            sum(row.inferred_return is not None for row in rows),
            annual_return(net) if len(rows) >= 12 else float(wealth(net)[-1] - 1),
            min(len(rows), 12) * fmean(row.cost for row in rows),
            variance(net.tolist()) if len(rows) >= 12 else None,
        )


@dataclass(frozen=True)
class Positions:
    """`portfolio` is None, with a `reason`, in a month without weights. `decided` and `realized` are its rows.

    The fields from `forecasts` on are a mandate's.
    """

    title: str
    portfolio: Portfolio | None
    reason: str | None
    sheet: RiskSheet | None
    trades: Mapping[str, float | None]
    decided: Sequence[EstimatorMonth | MandateMonth]
    realized: Sequence[Performance]
    forecasts: Sequence[MandateRisk] = ()
    limits: Sequence[Limit] = ()
    causes: Mapping[str, float] | None = None
    rebalance: Rebalance | None = None

    @property
    def is_mandate(self) -> bool:
        return isinstance(self.decided[-1], MandateMonth)

    @property
    def largest_weights(self) -> list[Part]:
        return sorted(self.sheet.assets(), key=lambda part: -abs(part.weight))[:LARGEST] if self.sheet else []

    @property
    def largest_risks(self) -> list[tuple[str, float]]:
        return _largest({part.name: part.share for part in self.sheet.assets()}) if self.sheet else []

    @property
    def risks_by_group(self) -> list[tuple[str, float]]:
        return [(part.name, part.share) for part in self.sheet.by_group()] if self.sheet else []

    @property
    def largest_trades(self) -> list[tuple[str, float]]:
        return _largest(self.trades)

    @property
    def n_held(self) -> int:
        return sum(weight != 0 for weight in self.portfolio.weights.values()) if self.portfolio else 0

    @property
    def previous(self) -> EstimatorMonth | MandateMonth | None:
        return self.decided[-2] if len(self.decided) > 1 else None

    @property
    def latest(self) -> Performance | None:
        """The realization of the report's own month."""
        is_known = self.realized and self.realized[-1].held_month == self.decided[-1].as_of
        return self.realized[-1] if is_known else None

    @property
    def records(self) -> list[TrackRecord]:
        """A mandate's live months, and apart from them its simulated ones."""
        spans = ([row for row in self.realized if row.live == live] for live in (True, False))
        return [TrackRecord.of(rows) for rows in spans if rows]

    @property
    def tail_tests(self) -> list[TailTest]:
        return mandate_details.tail_tests(self.forecasts, self.realized)


def of_mandate(
    session: Session, timeline: Timeline, mandate: MandateEdition, as_of: date
) -> Positions | None:
    decided = mandates.months(session, mandate, last=as_of)
    if not decided or decided[-1].as_of != as_of:
        return None
    month, realized = decided[-1], mandates.performance(session, mandate, as_of)
    forecasts = mandate_risk.stored(session, mandate, last=as_of)
    found = Positions(
        f"Mandate {mandate.mandate}", None, month.reason, None, {}, decided, realized, forecasts
    )
    if month.reason:
        return found
    portfolio = targets.of_month(session, timeline, mandate, month)
    rows = mandates.targets(session, mandate, as_of, as_of)
    constraints = stored_constraints(session, timeline, mandate, month)
    weights = mandate_details.weights_of(rows, timeline.n_assets)
    risk = RiskModel(session, timeline, as_of).for_mandate(mandate)(weights)
    groups = {name: group.assets for name, group in constraints.terms.groups.items()}
    return replace(
        found,
        portfolio=portfolio,
        sheet=_sheet(timeline, portfolio, risk, groups),
        trades={row.asset: row.trade for row in rows},
        limits=mandate_details.limits(constraints, month, weights),
        causes=mandate_details.causes_of_trades(session, timeline, mandate, decided, constraints),
        rebalance=rebalances.latest(session, mandate, as_of),
    )


def unconstrained(
    session: Session, timeline: Timeline, decided: Sequence[EstimatorMonth], realized: Sequence[Performance]
) -> Positions:
    month, lead = decided[-1], timeline.edition.definition.lead
    portfolio = sheet = None
    if not month.reason:
        portfolio = targets.unconstrained(session, timeline, lead, month.as_of)
        weights = {portfolio.assets[name]: weight for name, weight in portfolio.weights.items()}
        vector = as_vector(weights, timeline.n_assets)
        sheet = _sheet(
            timeline, portfolio, RiskModel(session, timeline, month.as_of).for_universe(vector), {}
        )
    trades = _trades(session, timeline, month.as_of)
    return Positions(
        f"Unconstrained {lead} weights", portfolio, month.reason, sheet, trades, decided, realized
    )


def _sheet(
    timeline: Timeline, portfolio: Portfolio, risk: PortfolioRisk, groups: Mapping[str, Sequence[int]]
) -> RiskSheet:
    names, as_of = timeline.of(portfolio.as_of).roster.names_beside(timeline.latest.roster), portfolio.as_of
    past = scenarios(risk.history, risk.weights, timeline.edition.first_month)
    outside = timeline.latest.roster.outside
    return RiskSheet(
        portfolio.universe, None, as_of, add_months(as_of, 1), names, outside, None, risk, groups, past
    )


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

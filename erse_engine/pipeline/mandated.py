"""The policy of holding a mandate's targets, solved from the stored estimates, and the records that it leaves."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import date

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.evaluation.ledger import Choice, Step
from erse_engine.evaluation.track import performance, resume
from erse_engine.months import add_months
from erse_engine.portfolio.constrained import NoSolution
from erse_engine.portfolio.rebalance import rebalance, risk_contributions
from erse_engine.records import MandateMonth, MandateWeight, Performance
from erse_engine.store import covariances, history, returns, tracks
from erse_engine.store.covariances import StoredEstimate
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Session
from erse_engine.store.vintages import Timeline

MONTHS_IN_MEMORY = 36


@dataclass(frozen=True, eq=False)
class _Solution(Choice):
    """`risk_shares` has each asset that entered a month with targets."""

    estimator: str = ""
    status: str = "ok"
    reason: str | None = None
    fallback_reason: str | None = None
    note: str | None = None
    risk_shares: dict[int, float] | None = None


@dataclass(frozen=True)
class Solved:
    """A month's targets, and how earlier ones did in it."""

    decided: MandateMonth
    targets: list[MandateWeight]
    realized: Performance | None


class MandatedPortfolio:
    """A mandate's ledger, taken up at `first` and good until `last`."""

    def __init__(
        self, session: Session, timeline: Timeline, mandate: MandateEdition, first: date, last: date
    ) -> None:
        self._session, self._timeline, self._mandate = session, timeline, mandate
        self._published = returns.as_published(session, timeline, first, last)
        self._rows, self._lag = self._published.rows(first, last), timeline.edition.definition.lag
        track = tracks.of_mandate(session, timeline, mandate, first, first)
        self._ledger = resume(self._published, self._lag, track, first)
        diagnostics = history.diagnostics(session, timeline.edition, first, last)
        self._critical = {month.as_of for month in diagnostics if month.severity == "critical"}
        self._loaded: dict[str, dict[date, StoredEstimate]] = {}

    def carry(self, run_id: int) -> Iterator[Solved]:
        for step in self._ledger.carry(self._rows, self._choose):
            as_of, solution, realized = self._published.month(step.row), step.choice, None
            if step.realization:
                vintage, cost_bps = self._timeline.of(as_of).name, self._mandate.settings.cost_bps
                realized = performance(self._published, step.row, step.realization, vintage, cost_bps)
            decided = MandateMonth(
                as_of=as_of,
                held_month=add_months(as_of, 1 + self._lag),
                status=solution.status,
                reason=solution.reason,
                estimator=solution.estimator,
                fallback_reason=solution.fallback_reason,
                note=solution.note,
                predicted_variance=solution.predicted_variance,
                **asdict(step.decision),
                run_id=run_id,
            )
            yield Solved(decided, self._targets(as_of, step), realized)

    def _choose(self, row: int, holdings: Vector | None) -> _Solution:
        as_of = self._published.month(row)
        estimator, fallback_reason = self._estimator(as_of)
        # Without targets nothing is traded, so the holdings carry on.
        untraded = _Solution(holdings, estimator=estimator, fallback_reason=fallback_reason)
        if reason := self._estimate(estimator, as_of).reason:
            return replace(untraded, status="unavailable", reason=f"{estimator} is unavailable: {reason}")
        try:
            return self._solve(as_of, untraded)
        except NoSolution as error:
            return replace(untraded, status="infeasible", reason=str(error))

    def _estimator(self, as_of: date) -> tuple[str, str | None]:
        """The month's estimator and, if that is the fallback, why."""
        settings = self._mandate.settings
        if settings.fallback and (reason := self._estimate(settings.estimator, as_of).reason):
            return settings.fallback, f"{settings.estimator} is unavailable: {reason}"
        if settings.fallback and settings.fallback_on_critical and as_of in self._critical:
            return settings.fallback, "the positive_correlation alert is critical"
        return settings.estimator, None

    def _solve(self, as_of: date, untraded: _Solution) -> _Solution:
        settings, roster = self._mandate.settings, self._timeline.of(as_of).roster
        estimate = self._estimate(untraded.estimator, as_of)
        included = np.array([roster.ids[name] for name in estimate.assets])
        names = roster.names_beside(self._timeline.latest.roster)
        bounds = {names[self._mandate.assets[name]]: pair for name, pair in settings.bounds.items()}
        limits = settings.model_copy(update={"bounds": bounds})
        targets = rebalance(names, included, estimate.covariance, limits, untraded.weights)

        # 1/n has no covariance of its own, so the mandate's other estimator measures its risk.
        others = (
            self._estimate(name, as_of).covariance for name in (settings.estimator, settings.fallback) if name
        )
        covariance, weights = (
            estimate.covariance or next(filter(None, others), None),
            targets.weights[included],
        )
        shares = risk_contributions(covariance, weights) if covariance else np.zeros(len(included))
        return replace(
            untraded,
            weights=targets.weights,
            predicted_variance=covariance.variance_of(weights) if covariance else None,
            note=targets.note,
            risk_shares=dict(zip(included.tolist(), shares.tolist(), strict=True)),
        )

    def _estimate(self, estimator: str, as_of: date) -> StoredEstimate:
        if as_of not in self._loaded.get(estimator, {}):
            last = min(add_months(as_of, MONTHS_IN_MEMORY - 1), self._published.last_month)
            self._loaded[estimator] = covariances.load(
                self._session, self._timeline.edition, estimator, as_of, last
            )
        return self._loaded[estimator][as_of]

    def _targets(self, as_of: date, step: Step[_Solution]) -> list[MandateWeight]:
        """Each asset that entered the month or was held, under the name that the month was published with."""
        if step.choice.weights is None:
            return []
        roster, shares = self._timeline.of(as_of).roster, step.choice.risk_shares or {}
        weights, held = (
            step.choice.weights.tolist(),
            None if step.holdings is None else step.holdings.tolist(),
        )
        in_order = dict.fromkeys([*roster.columns, *range(len(roster.names))])
        return [
            MandateWeight(
                as_of=as_of,
                position=position,
                asset_id=asset,
                asset=roster.names[asset],
                weight=weights[asset],
                trade=None if held is None else weights[asset] - held[asset],
                risk_contribution=None if step.choice.predicted_variance is None else shares.get(asset, 0.0),
            )
            for position, asset in enumerate(in_order)
            if asset in shares or (held and held[asset])
        ]

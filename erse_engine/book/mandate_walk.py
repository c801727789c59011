"""A mandate's walk through the stored estimates, and the records that each month leaves."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from erse_engine.arrays import Vector
from erse_engine.evaluation.ledger import Step
from erse_engine.evaluation.track import Track, performance, resume
from erse_engine.months import add_months
from erse_engine.optimizer.constraints import Constraints
from erse_engine.optimizer.terms import Terms
from erse_engine.rebalancing.mandate_policy import MandatePolicy, Solution
from erse_engine.records import MandateMonth, Performance
from erse_engine.store import tracks
from erse_engine.store.session import Session
from erse_engine.store.tables import mandate_terms
from erse_engine.store.tables.mandate_terms import DatedTerms, in_force
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.stored_markets import StoredMarkets


@dataclass(frozen=True, eq=False)
class SolvedMonth:
    """One month of a mandate, ready for the store.

    `targets` has rows of `MandateWeight`. `realized` says how the targets of an earlier month did in this one.
    """

    decided: MandateMonth
    targets: pa.Table
    realized: Performance | None
    solution: Solution


class MandateWalk:
    """Walks a mandate through the stored months from `first` to `last`, going on from its earlier `track`."""

    def __init__(
        self,
        session: Session,
        timeline: Timeline,
        schedule: Sequence[DatedTerms],
        track: Track,
        first: date,
        last: date,
        *,
        before_days: bool = False,
    ) -> None:
        self._timeline = timeline
        self._schedule = schedule
        self._lag = timeline.edition.definition.lag
        self._published = tracks.returns_for(session, timeline, track, first, last)
        self._rows = self._published.rows(first, last)
        self._ledger = resume(self._published, self._lag, track, first)
        markets = StoredMarkets(session, timeline, first, last, before_days=before_days)
        self._policy = MandatePolicy(markets, self._terms, self._ledger)

    def carry(self, run_id: int) -> Iterator[SolvedMonth]:
        for step in self._ledger.carry(self._rows, self._policy):
            as_of = self._published.month(step.row)
            decided = self._decided(as_of, step, run_id)
            yield SolvedMonth(decided, self._targets(as_of, step), self._realized(as_of, step), step.choice)

    def constraints(self, as_of: date) -> Constraints:
        """The constraints of the month that the walk has reached."""
        return self._policy.month(self._published.row(as_of))

    def _terms(self, row: int) -> Terms:
        """The terms in force, with the cap on turnover that `erse rebalance` was given for the month."""
        terms = in_force(self._schedule, self._published.month(row))
        live = self._ledger.live.get(row)
        cap = live.solved_from.own_cap if live else None
        return terms if cap is None else terms.with_limits(max_turnover=cap)

    def _realized(self, as_of: date, step: Step[Solution]) -> Performance | None:
        if step.realization is None:
            return None
        cost_bps = self._terms(step.realization.as_of_row).limits.cost_bps
        vintage = self._timeline.of(as_of).name
        return performance(self._published, step.row, step.realization, vintage, cost_bps)

    def _decided(self, as_of: date, step: Step[Solution], run_id: int) -> MandateMonth:
        solution, real = step.choice, self._ledger.live.get(step.row)
        return MandateMonth(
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
            live=step.row in self._ledger.live,
            rebalance_id=real.solved_from.rebalance_id if real else None,
            opening_id=real.opening.rebalance_id if real else None,
            active_variance=solution.active_variance,
            active_factor=solution.active_factor,
            tracking_error=solution.tracking_error,
            binding=list(solution.binding),
            breaches=list(solution.breaches),
        )

    def _targets(self, as_of: date, step: Step[Solution]) -> pa.Table:
        """Each asset that entered the month or was held, under the name that the month was published with."""
        solution = step.choice
        roster, latest = self._timeline.of(as_of).roster, self._timeline.latest.roster
        shown = np.zeros(len(latest.names), dtype=bool)
        if solution.weights is not None:
            shown[solution.included if solution.included is not None else []] = True
            for weights in (step.holdings, solution.benchmark):
                shown |= False if weights is None else weights != 0
        in_order = np.array(list(dict.fromkeys([*roster.columns, *range(len(latest.names))])))
        positions = np.flatnonzero(shown[in_order])
        assets = in_order[positions]

        def column(values: Vector | None) -> pa.Array:
            return pa.nulls(len(assets), pa.float64()) if values is None else pa.array(values[assets])

        traded = (
            None if solution.weights is None or step.holdings is None else solution.weights - step.holdings
        )
        return pa.table(
            {
                "as_of": np.full(len(assets), np.datetime64(as_of)),
                "position": positions,
                "asset_id": assets,
                "asset": pa.array(roster.names_beside(latest), pa.string()).take(assets),
                "weight": column(solution.weights),
                "trade": column(traded),
                "risk_contribution": column(solution.risk_shares),
                "benchmark_weight": column(solution.benchmark),
            }
        )


def stored_constraints(
    session: Session, timeline: Timeline, mandate: MandateEdition, month: MandateMonth
) -> Constraints:
    """The constraints that a stored month was solved under."""
    markets = StoredMarkets(session, timeline, month.as_of, month.as_of)
    market = markets.market(month.estimator, timeline.edition.row(month.as_of), month.active_factor or 1.0)
    return Constraints(in_force(mandate_terms.schedule(session, mandate), month.as_of), market)

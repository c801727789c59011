"""A mandate's ledger on the stored estimates, and the records that it leaves."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from erse_engine.arrays import Vector
from erse_engine.evaluation.ledger import Step
from erse_engine.evaluation.track import Track, performance, resume
from erse_engine.months import add_months
from erse_engine.portfolio.terms import Terms
from erse_engine.rebalancing.policy import MandatePolicy, Solution
from erse_engine.records import MandateMonth, Performance
from erse_engine.store import returns
from erse_engine.store.markets import StoredMarkets
from erse_engine.store.session import Session
from erse_engine.store.terms import DatedTerms, in_force
from erse_engine.store.vintages import Timeline


@dataclass(frozen=True, eq=False)
class Solved:
    """A month's targets, as rows of `MandateWeight`, and how earlier ones did in it."""

    decided: MandateMonth
    targets: pa.Table
    realized: Performance | None


class MandatedPortfolio:
    """Taken up at `first` and good until `last`. Once carried, `newest` is the last month's step."""

    newest: Step[Solution]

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
        self._timeline, self._schedule = timeline, schedule
        self._published = returns.as_published(session, timeline, first, last)
        self._rows, self._lag = self._published.rows(first, last), timeline.edition.definition.lag
        self._ledger = resume(self._published, self._lag, track, first)
        self.policy = MandatePolicy(
            StoredMarkets(session, timeline, first, last, before_days=before_days), self._terms, self._ledger
        )

    def carry(self, run_id: int) -> Iterator[Solved]:
        for step in self._ledger.carry(self._rows, self.policy):
            self.newest, as_of, realized = step, self._published.month(step.row), None
            if held := step.realization:
                vintage, cost_bps = self._timeline.of(as_of).name, self._terms(held.as_of_row).limits.cost_bps
                realized = performance(self._published, step.row, held, vintage, cost_bps)
            yield Solved(self._decided(as_of, step, run_id), self._targets(as_of, step), realized)

    def _terms(self, row: int) -> Terms:
        terms, real = in_force(self._schedule, self._published.month(row)), self._ledger.live.get(row)
        cap = real.solved_from.max_turnover if real else None
        return terms if cap is None else terms.with_limits(max_turnover=cap)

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
        solution, roster, latest = step.choice, self._timeline.of(as_of).roster, self._timeline.latest.roster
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

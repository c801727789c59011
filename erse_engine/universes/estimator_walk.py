"""The estimators' unconstrained minimum-variance portfolios through time, and the records that they leave."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import date

import numpy as np

from erse_engine.arrays import Indices, Vector
from erse_engine.evaluation.ledger import Choice, Step
from erse_engine.evaluation.track import performance, resume
from erse_engine.records import EstimatorMonth, Fill, Performance
from erse_engine.store import tracks
from erse_engine.store.session import Session
from erse_engine.store.tables import returns
from erse_engine.store.tables.vintages import Timeline, Vintage
from erse_engine.universes.batches import Batch, Minimum


@dataclass
class Carried:
    """`realized` is by estimator. `unpriced` are the assets that were held in a month without a return."""

    decided: list[EstimatorMonth] = field(default_factory=list)
    realized: dict[str, list[Performance]] = field(default_factory=dict)
    unpriced: set[Fill] = field(default_factory=set)


class EstimatorWalk:
    """Walks each estimator's portfolio through the months from `first` to `last`, going on from the stored ones."""

    def __init__(
        self,
        session: Session,
        timeline: Timeline,
        estimators: Sequence[str],
        first: date,
        last: date,
        run_id: int,
    ) -> None:
        self._published = returns.as_published(session, timeline, first, last)
        self._run_id = run_id
        self._ledgers = {
            name: resume(self._published, timeline.edition.definition.lag, track, first)
            for name, track in tracks.of_estimators(session, timeline, estimators, first, first).items()
        }

    def carry(self, batch: Batch, vintage: Vintage) -> Carried:
        """Go through the batch's months, which are the next ones and belong to `vintage`."""
        carried, month = Carried(), self._published.month
        for name, minima in batch.minima.items():
            carried.realized[name] = []
            for step in self._steps(name, minima, np.array(vintage.roster.columns)):
                carried.decided.append(self._record(name, minima[month(step.row)], step, vintage))
                if held := step.realization:
                    carried.realized[name].append(performance(self._published, step.row, held, vintage.name))
                    carried.unpriced |= {
                        Fill(month(held.as_of_row), vintage.roster.names[asset], month(step.row), "held")
                        for asset in held.unpriced
                    }
        return carried

    def _steps(
        self, estimator: str, minima: Mapping[date, Minimum], assets: Indices
    ) -> Iterator[Step[Choice]]:
        by_row = {self._published.row(as_of): minimum for as_of, minimum in minima.items()}

        def hold_minimum(row: int, _holdings: Vector | None) -> Choice:
            minimum = by_row[row]
            if minimum.weights is None:
                return Choice(None)
            weights = np.zeros(len(self._published.assets))
            weights[assets[minimum.included]] = minimum.weights
            return Choice(weights, minimum.predicted_variance)

        return self._ledgers[estimator].carry(by_row, hold_minimum)

    def _record(
        self, estimator: str, minimum: Minimum, step: Step[Choice], vintage: Vintage
    ) -> EstimatorMonth:
        return EstimatorMonth(
            estimator=estimator,
            as_of=self._published.month(step.row),
            status="unavailable" if minimum.weights is None else "ok",
            reason=minimum.reason,
            n_assets=len(minimum.included),
            condition_number=minimum.condition_number,
            predicted_variance=minimum.predicted_variance,
            **asdict(step.decision),
            vintage=vintage.name,
            run_id=self._run_id,
        )

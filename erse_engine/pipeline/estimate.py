"""Step 2: estimate the new months, a batch at a time, and store them with what they realize."""

from dataclasses import asdict, fields
from datetime import date

import numpy as np

from erse_engine.evaluation.ledger import Decision, Ledger
from erse_engine.evaluation.walk_forward import recipe_for
from erse_engine.months import add_months
from erse_engine.panel import Panel
from erse_engine.parallel import ParallelMap, Progress
from erse_engine.pipeline import batches, realize
from erse_engine.store import history, vintages
from erse_engine.store.editions import Edition
from erse_engine.store.session import Session

_NO_DECISION = dict.fromkeys(field.name for field in fields(Decision))


def estimate_months(
    session: Session,
    edition: Edition,
    panel: Panel,
    through: date,
    run_id: int,
    parallel_map: ParallelMap,
    progress: Progress,
) -> int:
    """Store each month after the edition's newest, up to `through`, and give their number."""
    first = panel.row(edition.newest) + 1 if edition.newest else edition.definition.n_months - 1
    rows = range(first, panel.row(through) + 1)
    if not rows:
        return 0
    held_panel, ledgers = _resume(session, edition, panel)
    done = 0
    progress(edition.universe, done, len(rows))
    for batch in parallel_map(batches.compute, batches.split(panel, recipe_for(edition.definition), rows)):
        for table, table_rows in batch.tables.items():
            session.insert(table, table_rows, **edition.key)
        estimates, performance, fills = _advance(held_panel, ledgers, batch.months)
        session.insert("estimates", estimates, vintage=panel.vintage, run_id=run_id, **edition.key)
        session.insert("performance", performance, vintage=panel.vintage, **edition.key)
        session.insert("fills", fills, stage="held", **edition.key)
        done += len(batch.months)
        progress(edition.universe, done, len(rows))
    return done


def _resume(session: Session, edition: Edition, panel: Panel) -> tuple[Panel, dict[str, Ledger]]:
    definition = edition.definition
    decided, realized = history.estimates(session, edition), history.performance(session, edition)
    latest: dict[str, dict[date, dict[str, float]]] = {name: {} for name in definition.estimators}
    if edition.newest:
        first = add_months(edition.newest, -definition.lag - 1)
        runs = {row.as_of: row.run_id for row in decided if row.as_of >= first}
        names = {as_of: vintages.renames(session, edition, run_id) for as_of, run_id in runs.items()}
        for (name, as_of), weights in history.weights(session, edition, first, edition.newest).items():
            latest[name][as_of] = vintages.renamed(weights, names[as_of])
    panel = panel.including(vintages.vanished(session, edition))
    decided_by, realized_by = history.by_estimator(decided), history.by_estimator(realized)
    return panel, {
        name: realize.resume(panel, definition.lag, decided_by[name], realized_by[name], latest[name])
        for name in definition.estimators
    }


def _advance(
    panel: Panel, ledgers: dict[str, Ledger], months: list[batches.MonthEstimates]
) -> tuple[list[batches.Record], list[batches.Record], list[batches.Record]]:
    estimates, performance, unpriced = [], [], set()
    for month in months:
        row = panel.row(month.as_of)
        for record, included_weights in month.outcomes:
            ledger = ledgers[record["estimator"]]
            if realization := ledger.realize(row):
                performance.append(
                    realize.performance_row(panel, row, realization) | {"estimator": record["estimator"]}
                )
                unpriced |= {(realization.as_of_row, row, column) for column in realization.unpriced}
            if included_weights is None:
                estimates.append(record | _NO_DECISION)
                continue
            weights = np.zeros(len(panel.assets))
            weights[month.included] = included_weights
            estimates.append(record | asdict(ledger.decide(row, weights, record["predicted_variance"])))
    fills = [
        {"as_of": panel.month(as_of_row), "month": panel.month(row), "asset": panel.assets[column]}
        for as_of_row, row, column in sorted(unpriced)
    ]
    return estimates, performance, fills

"""A batch of months, from returns to rows ready for the store. This is what a worker runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from erse_engine.arrays import Indices, Matrix, Vector
from erse_engine.evaluation.walk_forward import Month, Outcome, Recipe, walk_forward
from erse_engine.monitoring.correlations import confidence_interval, diagnose
from erse_engine.panel import Panel

BATCH_BYTES = 32 * 2**20
MAX_BATCH_MONTHS = 90
BASES_PER_MONTH = 3

Record = dict[str, Any]


@dataclass(frozen=True, eq=False)
class BatchJob:
    """`panel` holds just the months that the estimates as of its `rows` need."""

    panel: Panel
    recipe: Recipe
    rows: range


@dataclass(frozen=True, eq=False)
class MonthEstimates:
    """Each estimator's row of `estimates`, and its weights of the `included` columns if it has any."""

    as_of: date
    included: Indices
    outcomes: list[tuple[Record, Vector | None]]


@dataclass(frozen=True, eq=False)
class Batch:
    """`tables` are the rows that need nothing from earlier months, by the name of their table."""

    months: list[MonthEstimates] = field(default_factory=list)
    tables: dict[str, Any] = field(default_factory=dict)


def split(panel: Panel, recipe: Recipe, rows: range) -> Iterator[BatchJob]:
    n_assets = len(panel.assets)
    rank = min(n_assets, rows.stop if recipe.expanding else recipe.n_months)
    size = min(max(BATCH_BYTES // (8 * n_assets * rank * BASES_PER_MONTH), 1), MAX_BATCH_MONTHS)
    for start in rows[::size]:
        first, stop = recipe.first_row_needed(start), min(start + size, rows.stop)
        needed = panel.between(panel.month(first), panel.month(stop - 1))
        yield BatchJob(needed, recipe, range(start - first, stop - first))


def compute(job: BatchJob) -> Batch:
    panel, batch = job.panel, Batch(tables={"diagnostics": [], "exclusions": [], "fills": []})
    weights, loadings = [], []
    for month in walk_forward(panel.returns, job.recipe, job.rows):
        as_of, selection = panel.month(month.row), month.selection
        included, bases, outcomes = selection.included, {}, []
        for name, outcome in month.outcomes.items():
            outcomes.append((_estimate_row(name, as_of, len(included), outcome), outcome.weights))
            if outcome.weights is not None:
                weights.append(_Rows(as_of, name, included, _weight_columns(outcome)))
            if outcome.estimate:
                bases[outcome.estimate.basis.name] = outcome.estimate.basis.loadings
        loadings += [_Rows(as_of, name, included, matrix) for name, matrix in bases.items()]
        batch.months.append(MonthEstimates(as_of, included, outcomes))

        n_months = month.row + 1 if job.recipe.expanding else job.recipe.n_months
        batch.tables["diagnostics"].append(_diagnostics_row(panel, month, n_months))
        batch.tables["exclusions"] += [
            {"as_of": as_of, "asset": panel.assets[column], "reason": reason}
            for column, reason in selection.excluded.items()
        ]
        batch.tables["fills"] += [
            {
                "as_of": as_of,
                "asset": panel.assets[c],
                "month": panel.month(month.first_row + r),
                "stage": "window",
            }
            for r, c in selection.filled
        ]
    if weights:
        batch.tables["weights"] = _weights_table(weights, panel.assets)
    if loadings:
        batch.tables["loadings"] = _loadings_table(loadings, panel.assets)
    return batch


def _estimate_row(name: str, as_of: date, n_assets: int, outcome: Outcome) -> Record:
    estimate = outcome.estimate
    return {
        "estimator": name,
        "as_of": as_of,
        "status": "unavailable" if outcome.weights is None else "ok",
        "reason": outcome.reason,
        "n_assets": n_assets,
        "condition_number": estimate and estimate.condition_number,
        "predicted_variance": estimate and estimate.predicted_variance,
        "basis": estimate and estimate.basis.name,
        "factors": estimate and estimate.factors,
        "spike_weight": estimate and (estimate.spike.weight if estimate.spike else 0.0),
    }


def _diagnostics_row(panel: Panel, month: Month, n_months: int) -> Record:
    found = diagnose(month.window) if month.window else None
    names = [panel.assets[column] for column in month.selection.included.tolist()]
    low, high = confidence_interval(found.minimum, n_months) if found else (None, None)
    return {
        "as_of": panel.month(month.row),
        "n_assets": len(names),
        "n_months": n_months,
        "min_correlation": found and found.minimum,
        "mean_correlation": found and found.mean,
        "nonpositive_pairs": found.nonpositive_pairs if found else 0,
        "significant_pairs": found.significant_pairs if found else 0,
        "mixed_signs": bool(found and found.mixed_signs),
        "severity": found and found.severity,
        "min_correlation_low": low,
        "min_correlation_high": high,
        "lowest_pairs": [
            {"asset_i": names[i], "asset_j": names[j], "correlation": correlation}
            for i, j, correlation in (found.lowest_pairs if found else ())
        ],
        "most_involved": [
            {"asset": names[i], "pairs": count} for i, count in (found.involved if found else ())
        ],
    }


@dataclass(frozen=True, eq=False)
class _Rows:
    """One month of one estimator or basis: a row of `values` for each of the panel's `columns`."""

    as_of: date
    name: str
    columns: Indices
    values: Matrix


def _weight_columns(outcome: Outcome) -> Matrix:
    assert outcome.weights is not None
    values = np.zeros((len(outcome.weights), 3))
    values[:, 0] = outcome.weights
    if outcome.estimate:
        values[:, 1] = outcome.estimate.diagonal
        if outcome.estimate.spike:
            values[:, 2] = outcome.estimate.spike.vector
    return values


def _labels(parts: Sequence[_Rows], assets: Sequence[str], name: str) -> dict[str, Any]:
    counts = [len(part.columns) for part in parts]
    names, codes = np.unique([part.name for part in parts], return_inverse=True)
    return {
        "as_of": np.repeat(np.array([part.as_of for part in parts], dtype="datetime64[D]"), counts),
        name: pa.DictionaryArray.from_arrays(np.repeat(codes, counts), names.tolist()),
        "asset": pa.DictionaryArray.from_arrays(
            np.concatenate([part.columns for part in parts]), list(assets)
        ),
    }


def _weights_table(parts: Sequence[_Rows], assets: Sequence[str]) -> pa.Table:
    labels = _labels(parts, assets, "estimator")
    values = dict(
        zip(("weight", "diagonal", "spike"), np.vstack([part.values for part in parts]).T, strict=True)
    )
    return pa.table(labels | values | {"position": labels["asset"].indices})


def _loadings_table(parts: Sequence[_Rows], assets: Sequence[str]) -> pa.Table:
    labels = _labels(parts, assets, "basis")
    counts = [len(part.columns) for part in parts]
    # With an asset's months side by side, a query for one pair's history skips most of the table.
    order = np.lexsort((labels["asset"].indices, labels["basis"].indices))
    offsets = np.append(0, np.repeat([part.values.shape[1] for part in parts], counts)[order].cumsum())
    starts = np.split(offsets[np.argsort(order)], np.cumsum(counts)[:-1])
    values = np.empty(offsets[-1])
    for part, part_starts in zip(parts, starts, strict=True):
        sliding_window_view(values, part.values.shape[1], writeable=True)[part_starts] = part.values
    return (
        pa.table(labels).take(order).append_column("loadings", pa.LargeListArray.from_arrays(offsets, values))
    )

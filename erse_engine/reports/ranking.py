"""Estimators by the variance that their weights went on to have."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from statistics import fmean

import numpy as np

from erse_engine.records import EstimatorMonth, Performance


@dataclass(frozen=True)
class Entry:
    """`variance` is None unless the estimator has all the ranking's months. The rest are means."""

    estimator: str
    variance: float | None
    n_months: int
    condition_number: float | None
    turnover: float | None
    gross_exposure: float | None
    reason: str | None


@dataclass(frozen=True)
class Ranking:
    """`months` are the `as_of` dates that are compared."""

    months: list[date]
    entries: list[Entry]


def rank_estimators(
    estimates: Mapping[str, Sequence[EstimatorMonth]],
    performance: Mapping[str, Sequence[Performance]],
    only: Collection[date] | None = None,
) -> Ranking:
    """An estimator that sat out some months is not ranked: those months' risk would be missing from its figure."""
    realized = {
        name: [row for row in performance[name] if only is None or row.as_of in only] for name in estimates
    }
    with_covariance = [rows for name, rows in realized.items() if rows and name != "ew"] or list(
        realized.values()
    )
    months = {row.as_of for row in max(with_covariance, key=len, default=[])}
    entries = []
    for name, rows in estimates.items():
        held = [row for row in realized[name] if row.as_of in months]
        complete = len(held) == len(months) > 1
        entries.append(
            Entry(
                name,
                float(np.var([row.realized_return for row in held], ddof=1)) if complete else None,
                len(held),
                _mean(row.condition_number for row in rows),
                _mean(row.turnover for row in held),
                _mean(row.gross_exposure for row in rows),
                next((row.reason for row in reversed(rows) if row.reason), None),
            )
        )
    entries.sort(key=lambda entry: (entry.variance is None, entry.variance, entry.estimator))
    return Ranking(sorted(months), entries)


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None

"""What the alert rules get to see: one month and its past, and nothing later."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.config.parameters import Definition
from erse_engine.monitoring.nearly_constant import Volatilities
from erse_engine.months import add_months
from erse_engine.records import Diagnostics, EstimatorMonth, Exclusion, Performance


@dataclass(frozen=True)
class Facts:
    """What is known at the end of one month.

    `estimates` and `performance` are the `lead` estimator's up to that month, oldest first.
    `statuses` and `previous_statuses` are those of all estimators in that month and the one before.
    `departures` are that month's exclusions of assets that had entered the month before. `realized`
    has every estimator's returns up to that month, with NaN where it had none. `in_use` are the ones that people hold.
    `volatilities` are those of the assets that entered the month, over its window. `many_gaps` counts the
    window's months that were taken as 0, for each asset with too many.
    """

    lead: str
    diagnostics: Diagnostics
    estimates: Sequence[EstimatorMonth]
    performance: Sequence[Performance]
    statuses: Sequence[EstimatorMonth]
    previous_statuses: Sequence[EstimatorMonth]
    departures: Sequence[Exclusion]
    realized: Mapping[str, Vector]
    in_use: Collection[str]
    volatilities: Volatilities[str]
    many_gaps: Mapping[str, int]
    min_history: int | None


def facts_by_month(
    diagnostics: Sequence[Diagnostics],
    estimates: Mapping[str, Sequence[EstimatorMonth]],
    performance: Mapping[str, Sequence[Performance]],
    departures: Sequence[Exclusion],
    definition: Definition,
    in_use: Collection[str],
    volatilities: Callable[[date], Volatilities[str]],
    many_gaps: Mapping[date, Mapping[str, int]],
) -> Iterator[Facts]:
    """For each month of `diagnostics`. The other months are by estimator, oldest first.

    With no estimator `in_use`, the lead estimator is.
    """
    lead = definition.lead
    statuses: defaultdict[date, list[EstimatorMonth]] = defaultdict(list)
    for months in estimates.values():
        for row in months:
            statuses[row.as_of].append(row)
    decided, realized = estimates[lead], performance[lead]
    held_months = sorted({row.held_month for months in performance.values() for row in months})
    by_month = {
        name: {row.held_month: row.realized_return for row in rows} for name, rows in performance.items()
    }
    returns = {
        name: np.array([known.get(month, np.nan) for month in held_months])
        for name, known in by_month.items()
    }
    for month in diagnostics:
        n_held = bisect_right(held_months, month.as_of)
        yield Facts(
            lead,
            month,
            decided[: bisect_right(decided, month.as_of, key=lambda row: row.as_of)],
            realized[: bisect_right(realized, month.as_of, key=lambda row: row.held_month)],
            statuses[month.as_of],
            statuses[add_months(month.as_of, -1)],
            [row for row in departures if row.as_of == month.as_of],
            {name: series[:n_held] for name, series in returns.items()},
            in_use or [lead],
            volatilities(month.as_of),
            many_gaps.get(month.as_of, {}),
            definition.min_history,
        )

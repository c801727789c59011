"""What the alert rules get to see: one month and its past, and nothing later."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from erse_engine.months import add_months


@dataclass(frozen=True)
class Facts:
    """What is known at the end of one month. The rows are those of the views of the same names.

    `estimates` and `performance` are the lead estimator's up to that month, oldest first.
    `statuses` and `previous_statuses` are the rows of all estimators in that month and the one before.
    `departures` are that month's exclusions of assets that were not excluded the month before.
    """

    diagnostics: Any
    estimates: Sequence[Any]
    performance: Sequence[Any]
    statuses: Sequence[Any]
    previous_statuses: Sequence[Any]
    departures: Sequence[Any]


def facts_by_month(
    diagnostics: Sequence[Any],
    estimates: Sequence[Any],
    performance: Sequence[Any],
    departures: Sequence[Any],
    lead: str,
) -> Iterator[Facts]:
    """For each row of `diagnostics`. The other rows are those of all estimators, oldest first."""
    statuses = defaultdict(list)
    for row in estimates:
        statuses[row.as_of].append(row)
    estimates = [row for row in estimates if row.estimator == lead]
    performance = [row for row in performance if row.estimator == lead]
    for month in diagnostics:
        yield Facts(
            month,
            estimates[: bisect_right(estimates, month.as_of, key=lambda row: row.as_of)],
            performance[: bisect_right(performance, month.as_of, key=lambda row: row.held_month)],
            statuses[month.as_of],
            statuses[add_months(month.as_of, -1)],
            [row for row in departures if row.as_of == month.as_of],
        )

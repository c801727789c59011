"""Stress tests: what past crises would do to a portfolio that is brought back to its weights each month."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.forecasting.variance import History
from erse_engine.months import add_months, month_end, months_between

CRISES = {
    "1987-10": (month_end(1987, 10), month_end(1987, 10)),
    "2008": (month_end(2008, 1), month_end(2008, 12)),
    "2020-03": (month_end(2020, 3), month_end(2020, 3)),
}


@dataclass(frozen=True)
class Scenario:
    """A `loss` is positive. `estimated_weight` is that of the assets that lack a return in some of the months."""

    name: str
    first_month: date
    last_month: date
    loss: float
    estimated_weight: float


def scenarios(history: History, weights: Vector, first_month: date) -> list[Scenario]:
    """The crises that the history, which begins in `first_month`, covers, and the portfolio's own worst."""
    unit = history.unit
    growth, rows = np.maximum(1 + history.returns @ weights / unit, 0), history.rows

    def span(name: str, first: int, last: int) -> Scenario:
        lacking = history.missing[first : last + 1].any(axis=0)
        months = (add_months(first_month, int(rows[index])) for index in (first, last))
        loss = unit * float(1 - growth[first : last + 1].prod())
        return Scenario(name, next(months), next(months), loss, float(np.abs(weights[lacking]).sum()))

    found = []
    for name, months in CRISES.items():
        first, last = (months_between(first_month, month) for month in months)
        if first in rows and last in rows:
            found.append(span(name, *np.searchsorted(rows, [first, last]).tolist()))
    worst = int(growth.argmin())
    wealth = np.append(0, np.log(np.maximum(growth, 1e-300)).cumsum())
    trough = int((np.maximum.accumulate(wealth) - wealth).argmax())
    deepest = (int(wealth[:trough].argmax()), trough - 1) if trough else (worst, worst)
    return [*found, span("worst month", worst, worst), span("worst span", *deepest)]

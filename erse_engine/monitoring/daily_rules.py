"""The alert rules on newly read daily returns."""

import logging
from datetime import date

import numpy as np

from erse_engine.days import Days
from erse_engine.monitoring.episodes import Finding
from erse_engine.panel import Panel
from erse_engine.wording import first_few

log = logging.getLogger(__name__)


def material_revision(universe: str, n_revised: int, largest: float, threshold: float) -> Finding | None:
    if largest <= threshold:
        return None
    return Finding(
        "warning",
        f"Past daily returns revised: {n_revised:,}, by up to {100 * largest:.2f} points. "
        f"Published months keep the old ones; `erse restate --universe {universe}` recomputes them.",
    )


def unlike_days(universe: str, panel: Panel, days: Days, judged: date | None) -> Finding | None:
    """Judges the days after the month `judged` or, the first time, those of the last year."""
    start = max(0, panel.row(judged) + 1 if judged else len(panel.returns) - 12)
    sentences = _unlike_their_months(universe, panel, days, start), _spikes(panel, days, start)
    message = " ".join(filter(None, sentences))
    return Finding("warning", message) if message else None


def _unlike_their_months(universe: str, panel: Panel, days: Days, start: int) -> str | None:
    """A few such days are only logged."""
    checked = days.checked(panel.first_month, panel.returns[:, : days.returns.shape[1]])
    cells = [
        f"{panel.assets[c]} in {panel.month(start + r):%Y-%m}" for r, c in np.argwhere(checked.unlike[start:])
    ]
    if not cells:
        return None
    message = (
        f"These days do not add up to their month's return, which is used in their place: {first_few(cells)}."
    )
    log.info("%s: %s", universe, message)
    return message if (checked.faulty_months() >= start).any() else None


def _spikes(panel: Panel, days: Days, start: int) -> str | None:
    """The three months before `start` show what a usual move is."""
    recent = days.between(panel.month(start - 3), panel.last_month)
    spikes = [
        f"{panel.assets[column]} on {recent.dates[row]} ({recent.returns[row, column]:+.0%})"
        for row, column in (recent.spikes() if len(recent.dates) else ())
        if recent.dates[row + 1] >= np.datetime64(panel.month(start), "M")
    ]
    if not spikes:
        return None
    return f"These moves were undone the next day, as by a wrong price, and can distort the risk: {first_few(spikes)}."

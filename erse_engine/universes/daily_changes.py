"""Finding the daily returns that are new or have changed, which are all that a run stores."""

from collections.abc import Sequence

import numpy as np

from erse_engine.arrays import Matrix
from erse_engine.days import Dates, Days
from erse_engine.store.session import Session
from erse_engine.store.tables import daily_returns
from erse_engine.store.tables.daily_returns import Change

# Prices that were adjusted for a new dividend give the old returns again, but for their rounding.
TOLERANCE = 1e-7


def store_changes(session: Session, universe: str, run_id: int, days: Days, assets: Sequence[int]) -> Change:
    """In their own months, the `days` of these `assets` take the place of the stored ones."""
    first, last = days.dates[[0, -1]].tolist()
    stored = daily_returns.load(session, universe, assets, first, last, run_id)
    dates = np.union1d(stored.dates, days.dates)
    old, new = _on(dates, stored), _on(dates, days)
    changed = (np.abs(new - old) > TOLERANCE) | (np.isnan(new) != np.isnan(old))
    rows, columns = np.nonzero(changed)
    daily_returns.add(session, universe, run_id, np.array(assets)[columns], dates[rows], new[changed])
    revisions = np.abs(np.nan_to_num(new[changed]) - old[changed])
    revisions = revisions[~np.isnan(revisions)]
    return Change(len(rows), len(revisions), float(revisions.max()) if len(revisions) else None)


def _on(dates: Dates, days: Days) -> Matrix:
    """The returns on these `dates`, with NaN on those that the `days` lack."""
    returns = np.full((len(dates), days.returns.shape[1]), np.nan)
    returns[np.searchsorted(dates, days.dates)] = days.returns
    return returns

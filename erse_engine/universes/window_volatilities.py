"""The volatilities of a stored universe's assets in each month's window, as they were known then."""

from collections.abc import Callable
from datetime import date
from functools import lru_cache, partial

from erse_engine.evaluation.asset_selection import select
from erse_engine.monitoring.nearly_constant import Volatilities, volatilities_of_entered
from erse_engine.store.session import Session
from erse_engine.store.tables import returns
from erse_engine.store.tables.vintages import Timeline


def window_volatilities(session: Session, timeline: Timeline) -> Callable[[date], Volatilities[str]]:
    """A function from a month to the volatilities of the assets that entered it."""
    definition = timeline.edition.definition
    panel_of = lru_cache(1)(partial(returns.of_vintage, session, timeline.edition.universe))

    def of_month(as_of: date) -> Volatilities[str]:
        panel = panel_of(timeline.of(as_of).name)
        so_far = panel.returns[: panel.row(as_of) + 1]
        window = so_far if definition.window == "expanding" else so_far[-definition.n_months :]
        selection, _ = select(window, len(window), definition.max_gaps, min_history=definition.min_history)
        return volatilities_of_entered(window, panel.assets, selection)

    return of_month

"""`erse orders --done` and `--cancel`: recording what became of a set of orders."""

from erse_engine.between_runs.home_change import changing_home
from erse_engine.book import order_states
from erse_engine.config.settings import Settings
from erse_engine.store.tables import runs


def mark_orders(settings: Settings, order_set: str, state: str) -> list[str]:
    """Gives the later sets that are closed, since they would repeat one that is done."""
    with changing_home(settings) as session:
        run_id = runs.start(session, "orders", [], {"order_set": order_set, "state": state}, 0)
        cancelled = order_states.mark(session, order_set, state, run_id)
        runs.finish(session, run_id, {}, [], None)
    return cancelled

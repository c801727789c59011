"""`erse retire`: ending a universe's updates and alerts."""

from datetime import date

from erse_engine.between_runs.home_change import changing_home
from erse_engine.book import order_states
from erse_engine.config.settings import Settings
from erse_engine.errors import unknown_name
from erse_engine.monitoring.episodes import Episodes
from erse_engine.months import add_months
from erse_engine.store import overview
from erse_engine.store.overview import UniverseStatus
from erse_engine.store.session import Session
from erse_engine.store.tables import alerts, order_sets, outbox, retirements, runs


def retire(settings: Settings, universe: str) -> UniverseStatus:
    """Gives where the universe stood before."""
    with changing_home(settings) as session:
        statuses = {status.universe: status for status in overview.statuses(session)}
        if universe not in statuses:
            raise unknown_name("stored universe", universe, statuses)
        if not statuses[universe].retired:
            _record(session, statuses[universe])
    return statuses[universe]


def _record(session: Session, status: UniverseStatus) -> None:
    universe, number = status.universe, status.edition.number if status.edition else 0
    run_id = runs.start(session, "retire", [universe], {}, 0)
    retirements.retire(session, universe, run_id)
    for found in order_states.open_on(session, universe):
        order_sets.close(session, found.order_set, "cancelled", f"{universe} was retired.", run_id)
    as_of = status.newest.as_of if status.newest else add_months(date.today(), 0)
    episodes = Episodes(alerts.open_episodes(session, universe, number))
    for episode in episodes.all():
        episodes.observe(episode.rule, as_of, None, episode.subject)
    alerts.replace_open(session, universe, number, episodes.all())
    for pending in outbox.pending(session):
        if pending.universe == universe:
            outbox.close(session, pending.message_id)
    runs.finish(session, run_id, {}, [], None)

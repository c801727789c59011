"""Ending a universe's updates and alerts."""

from datetime import date

from erse_engine.config.home import Home
from erse_engine.config.settings import Settings
from erse_engine.errors import unknown_name
from erse_engine.monitoring.episodes import Episodes
from erse_engine.months import add_months
from erse_engine.reports import pages, targets
from erse_engine.store import alerts, database, mandates, outbox, overview, retirements, runs
from erse_engine.store.overview import Standing
from erse_engine.store.session import Session, transaction


def retire(settings: Settings, universe: str) -> Standing:
    """Gives where the universe stood before."""
    home = Home(settings.home)
    database.require(home)
    with database.writing(home, settings.lock_timeout):
        with transaction(home.private) as session:
            standings = {standing.universe: standing for standing in overview.standings(session)}
            if universe not in standings:
                raise unknown_name("stored universe", universe, standings)
            standing = standings[universe]
            if not standing.retired:
                _record(session, standing)
        database.checkpoint(home.private)
        database.publish(home)
        with transaction(home.private, read_only=True) as session:
            for name in {mandate.mandate for mandate in mandates.ever(session)}:
                targets.refresh_files(session, name, home.targets)
            if standing.edition:
                pages.refresh_page(session, standing.edition, settings.alerts, home.reports)
            pages.write_index(session, home.reports)
    return standing


def _record(session: Session, standing: Standing) -> None:
    universe, number = standing.universe, standing.edition.number if standing.edition else 0
    run_id = runs.start(session, "retire", [universe], {}, 0)
    retirements.retire(session, universe, run_id)
    as_of = standing.newest.as_of if standing.newest else add_months(date.today(), 0)
    episodes = Episodes(alerts.open_episodes(session, universe, number))
    for episode in episodes.all():
        episodes.observe(episode.rule, as_of, None, episode.subject)
    alerts.replace_open(session, universe, number, episodes.all())
    for pending in outbox.pending(session):
        if pending.universe == universe:
            outbox.close(session, pending.message_id)
    runs.finish(session, run_id, {}, [], None)

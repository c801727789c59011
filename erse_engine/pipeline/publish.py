"""Step 6: write the files that people and other systems pick up."""

from erse_engine.home import Home
from erse_engine.reports import pages, targets
from erse_engine.settings import Settings
from erse_engine.store import editions, mandates
from erse_engine.store.session import Session


def universe(session: Session, home: Home, name: str, settings: Settings) -> None:
    """Targets come first: money waits on them, and a fault in a chart must not hold them back."""
    for mandate in mandates.current(session).values():
        if mandate.settings.universe == name and mandate.mandate in settings.mandates:
            targets.write_newest(session, mandate, home.targets)
    pages.refresh_page(session, editions.named(session, name), settings.alerts, home.reports)


def index(session: Session, home: Home) -> None:
    pages.write_index(session, home.reports)

"""A change to a home that is no run: it needs no Prefect, and sends no message."""

from collections.abc import Iterator
from contextlib import contextmanager

from erse_engine.config.home import Home
from erse_engine.config.settings import Settings
from erse_engine.reports import mandate_files, pages
from erse_engine.store import database, editions, mandates
from erse_engine.store.session import Session, transaction


@contextmanager
def changed_by_hand(settings: Settings) -> Iterator[Session]:
    """One transaction, after which the database, the mandates' files and the pages that changed are published."""
    home = Home(settings.home)
    database.require(home)
    with database.writing(home, settings.lock_timeout):
        with transaction(home.private) as session:
            yield session
        database.checkpoint(home.private)
        database.publish(home)
        with transaction(home.private, read_only=True) as session:
            for name in {mandate.mandate for mandate in mandates.ever(session)}:
                mandate_files.refresh(session, name, home.targets)
            for edition in editions.current(session).values():
                pages.refresh_page(session, edition, settings.alerts, home.reports)
            pages.write_index(session, home.reports)

"""The transaction of a command that changes a home without a run. It needs no Prefect, and sends no message."""

from collections.abc import Iterator
from contextlib import contextmanager

from erse_engine.config.home import Home
from erse_engine.config.settings import Settings
from erse_engine.reports import pages, targets_folder
from erse_engine.store.files import database
from erse_engine.store.session import Session, transaction
from erse_engine.store.tables import editions, mandates
from erse_engine.store.tables.vintages import Timeline


@contextmanager
def changing_home(settings: Settings) -> Iterator[Session]:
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
                targets_folder.refresh(session, name, home.targets)
            for edition in editions.current(session).values():
                pages.refresh_page(session, Timeline(session, edition), settings.alerts, home.reports)
            pages.write_index(session, home.reports)

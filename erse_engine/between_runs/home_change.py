"""The transaction of a command that changes a home without a run. It needs no Prefect, and sends no message."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from erse_engine.config.home import Home
from erse_engine.config.settings import Settings
from erse_engine.errors import ErseError, describe
from erse_engine.records import OrderSet
from erse_engine.reports import issuing, pages, targets_folder
from erse_engine.store.files import database
from erse_engine.store.session import Session, transaction
from erse_engine.store.tables import editions, mandates
from erse_engine.store.tables.vintages import Timeline

log = logging.getLogger(__name__)


@contextmanager
def changing_home(settings: Settings, prepared: Sequence[OrderSet] = ()) -> Iterator[Session]:
    """One transaction, after which the database, the mandates' files and the pages that changed are published.

    The block adds to `prepared` each set of orders that it has prepared, which is then issued.
    """
    home = Home(settings.home)
    database.require(home)
    with database.writing(home, settings.lock_timeout):
        issuing.settle(home)
        try:
            with transaction(home.private) as session:
                yield session
        except (ErseError, OSError):
            with suppress(ErseError, OSError):
                issuing.settle(home)
            raise
        issuing.publish(home, prepared)
        try:
            _write_files(home, settings)
        except (ErseError, OSError) as error:
            # An exit code of 1 must mean that there are no new orders.
            if not prepared:
                raise
            log.warning("The orders are issued, but not all other files are up to date. %s", describe(error))


def _write_files(home: Home, settings: Settings) -> None:
    with transaction(home.private, read_only=True) as session:
        for name in {mandate.mandate for mandate in mandates.ever(session)}:
            targets_folder.refresh(session, name, home)
        for edition in editions.current(session).values():
            pages.refresh_page(session, Timeline(session, edition), settings.alerts, home.reports)
        pages.write_index(session, home.reports)

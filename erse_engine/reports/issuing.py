"""Issuing a set of orders, so that it reaches the files and the database together or not at all.

All that can fail comes first: the files are staged under hidden names, the set is stored in the private database, and
that is copied. Renaming the CSV file then issues the set. So while its staged CSV file exists, a stored set has not
been issued, and `settle` takes it back. Once that file is gone, `settle` only finishes the renaming.
"""

import errno
import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from erse_engine.atomic_files import move, write_atomically
from erse_engine.book import target_messages
from erse_engine.book.order_identity import Issued
from erse_engine.config.home import Home
from erse_engine.errors import ErseError, StoreError, describe
from erse_engine.records import OrderSet
from erse_engine.reports.targets_folder import access_like, of_orders, order_paths, target_paths
from erse_engine.store.files import database
from erse_engine.store.files.order_staging import all_staged, staged_path
from erse_engine.store.session import Session, transaction
from erse_engine.store.tables import live_record, mandates, order_sets, outbox, rebalances, runs

log = logging.getLogger(__name__)


def prepare(session: Session, home: Home, new: OrderSet, *, announce: bool) -> None:
    """Stage the files and store the set. An OSError leaves nothing stored."""
    issued, made = Issued.load(session, new), new.rebalance
    paths = order_paths(made.mandate, home.targets)
    # Staging shows that the folder can be written, but not that a file can be replaced.
    if folder := next(filter(Path.is_dir, (*paths, *target_paths(made.mandate, home.targets))), None):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(folder))
    for path, content in zip(paths, of_orders(issued), strict=True):
        write_atomically(staged_path(new, path), content, access_like(home, path))
    order_sets.add(session, new)
    if announce:
        outbox.enqueue(
            session, made.run_id, made.universe, target_messages.about_orders(issued), new.order_set
        )


def publish(home: Home, prepared: Sequence[OrderSet]) -> None:
    """Publish the database, and put the files of the `prepared` sets in place just before."""
    placed: list[str] = []
    try:
        database.checkpoint(home.private)
        with database.publishing(home):
            for new in prepared:
                csv, twin = order_paths(new.rebalance.mandate, home.targets)
                move(staged_path(new, csv), csv)
                placed.append(new.order_set)
                move(staged_path(new, twin), twin)
    except (ErseError, OSError) as error:
        if placed:
            raise StoreError(
                f"{describe(error)} The orders {', '.join(placed)} were issued all the same."
            ) from None
        raise
    finally:
        with suppress(ErseError, OSError):
            settle(home)


def settle(home: Home) -> None:
    """Finish or take back what a failed or killed command left half done. The caller holds the lock."""
    staged = all_staged(home)
    if not staged:
        return
    with transaction(home.private) as session:
        for stored in order_sets.ever(session):
            csv, twin = order_paths(stored.rebalance.mandate, home.targets)
            if staged_path(stored, csv).exists():
                _take_back(session, stored)
            elif staged_path(stored, twin).exists():
                move(staged_path(stored, twin), twin)
    database.checkpoint(home.private)
    for path in staged:
        path.unlink(missing_ok=True)


def _take_back(session: Session, unissued: OrderSet) -> None:
    """A run keeps the month that it solved, whose orders are then still due. `erse rebalance` leaves nothing."""
    made = unissued.rebalance
    log.warning(
        "Mandate %s: the orders of %s UTC are not issued, since their command failed.",
        made.mandate,
        f"{made.made_at:%Y-%m-%d %H:%M}",
    )
    order_sets.discard(session, unissued)
    if made.on_request:
        mandates.discard(session, mandates.current(session)[made.mandate], made.run_id)
        live_record.discard(session, made)
        rebalances.discard(session, made)
        runs.finish(session, made.run_id, {}, [], "It did not publish, so it issued no orders.")

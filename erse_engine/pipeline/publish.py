"""The step `publish`: put the database, the target files and the pages where users look for them."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from erse_engine.errors import ErseError
from erse_engine.pipeline.monitor import monitor_report
from erse_engine.pipeline.run import REPORT, Run, Update
from erse_engine.reports import mandate_files, pages
from erse_engine.store import alerts, database, editions, mandates
from erse_engine.store.session import Session, transaction


def publish(run: Run) -> bool:
    """Gives whether writing the files failed or has recovered, which is news that must be published in turn."""
    run.finish()
    stored = [update for update in run.updates.values() if update.newest]
    with transaction(run.home.private, read_only=True) as session:
        # Copying the database and drawing the pages take about as long as each other, and neither writes to it.
        with ThreadPoolExecutor(1) as pool:
            copying = pool.submit(database.publish, run.home)
            for update in stored:
                _write_page(session, update)
            copying.result()
        _write_targets(session, run)
        pages.write_index(session, run.home.reports)
        failed_before = {
            a.universe
            for a in alerts.current(session, only_open=True)
            if (a.rule, a.subject) == ("failed_run", REPORT)
        }
    changed = [update for update in stored if REPORT in update.failures or update.universe in failed_before]
    for update in changed:
        with update.transaction():
            monitor_report(update)
    return bool(changed)


def salvage(run: Run, fatal: Exception) -> None:
    """After a failure of the run as a whole, publish it and what it had stored, if that can still be done."""
    with suppress(ErseError, OSError):
        run.finish(fatal)
        database.publish(run.home)
        with transaction(run.home.private, read_only=True) as session:
            _write_targets(session, run)


def _write_page(session: Session, update: Update) -> None:
    run = update.run
    try:
        pages.refresh_page(
            session, editions.named(session, update.universe), run.settings.alerts, run.home.reports
        )
    except Exception as error:
        update.fail(REPORT, error)


def _write_targets(session: Session, run: Run) -> None:
    """Only what the published database has may reach another system. That includes what a killed run had stored."""
    for name, universe in {m.mandate: m.settings.universe for m in mandates.ever(session)}.items():
        try:
            mandate_files.refresh(session, name, run.home.targets)
        except OSError as error:
            if universe not in run.updates:
                raise
            run.updates[universe].fail(REPORT, error)

"""The step `publish`: put the database, the target and order files and the pages where users look for them."""

import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from erse_engine.errors import ErseError
from erse_engine.pipeline.monitor import monitor_report
from erse_engine.pipeline.run import Run
from erse_engine.pipeline.universe_result import REPORT, UniverseResult
from erse_engine.reports import issuing, pages, targets_folder
from erse_engine.store.files import database
from erse_engine.store.session import Session, transaction
from erse_engine.store.tables import alerts, mandates
from erse_engine.store.tables.vintages import load_timeline

log = logging.getLogger(__name__)


def publish(run: Run) -> dict[str, UniverseResult]:
    """Gives the new result of each universe whose files failed or have recovered. That news must be published too."""
    run.finish()
    stored = [result for result in run.results.values() if result.newest]
    has_new_orders = any(result.new_orders for result in stored)
    with transaction(run.home.private, read_only=True) as session, ThreadPoolExecutor(1) as pool:
        # Copying the database and drawing the pages take about as long as each other, and neither writes to it.
        copying = None if has_new_orders else pool.submit(database.publish, run.home)
        failures = _write_pages(session, run, [result.universe for result in stored])
        if copying:
            copying.result()
        else:
            # Whatever fails must do so before the orders are issued.
            pages.write_index(session, run.home.reports)
    if has_new_orders:
        failures |= _issue_orders(run, [result for result in stored if result.universe not in failures])
    with transaction(run.home.private, read_only=True) as session:
        failures |= _write_targets(session, run)
        pages.write_index(session, run.home.reports)
        open_alerts = alerts.current(session, only_open=True)
    failed_before = {a.universe for a in open_alerts if (a.rule, a.subject) == ("failed_run", REPORT)}

    changed = {}
    for result in stored:
        # Orders get one chance, so that a run that fails does not issue them after all.
        run.results[result.universe] = result = replace(result, new_orders=())
        if failure := failures.get(result.universe):
            result = replace(result, failures={**result.failures, REPORT: failure})
        if REPORT in result.failures or result.universe in failed_before:
            with run.updating(result.universe) as update:
                changed[result.universe] = monitor_report(update, result)
    return changed


def salvage(run: Run, fatal: Exception) -> None:
    """After a failure of the run as a whole, publish that failure and what the run had stored, if that can be done."""
    with suppress(ErseError, OSError):
        run.finish(fatal)
        issuing.settle(run.home)
        database.publish(run.home)
        with transaction(run.home.private, read_only=True) as session:
            _write_targets(session, run)


def _issue_orders(run: Run, results: Sequence[UniverseResult]) -> dict[str, str]:
    """Issue the new orders of these universes, and publish the database. Gives the failures by universe."""
    failures, prepared = {}, []
    with transaction(run.home.private) as session:
        for new in (new for result in results for new in result.new_orders):
            made = new.rebalance
            try:
                issuing.prepare(
                    session, run.home, new, announce=run.settings.mandates[made.mandate].announce_targets
                )
                prepared.append(new)
            except OSError as error:
                failures[made.universe] = run.record_failure(f"Orders of {made.mandate}", error)
    issuing.publish(run.home, prepared)
    for new in prepared:
        log.info("Mandate %s: the orders %s are issued.", new.rebalance.mandate, new.order_set)
    return failures


def _write_pages(session: Session, run: Run, universes: list[str]) -> dict[str, str]:
    """Gives the failures by universe."""
    failures = {}
    for universe in universes:
        try:
            pages.refresh_page(
                session, load_timeline(session, universe), run.settings.alerts, run.home.reports
            )
        except Exception as error:
            failures[universe] = run.record_failure(f"Report of {universe}", error)
    return failures


def _write_targets(session: Session, run: Run) -> dict[str, str]:
    """Write the files of all mandates, also of those that a killed run had stored. Gives the failures by universe.

    Only what the published database has may be written, so this comes after it.
    """
    failures = {}
    for name, universe in {m.mandate: m.settings.universe for m in mandates.ever(session)}.items():
        try:
            targets_folder.refresh(session, name, run.home)
        except OSError as error:
            if universe not in run.universes:
                raise
            failures[universe] = run.record_failure(f"Report of {universe}", error)
    return failures

"""Writing the HTML report: a self-contained page for each universe, and an index."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from hashlib import sha256
from pathlib import Path

from erse_engine.atomic_files import write_atomically
from erse_engine.config.settings import Thresholds
from erse_engine.errors import ErseError
from erse_engine.records import Rebalance
from erse_engine.reports import restatements, targets
from erse_engine.reports.rendering import render
from erse_engine.reports.targets import Portfolio
from erse_engine.store import overview
from erse_engine.store.session import Session
from erse_engine.store.tables import alerts, daily_returns, mandates, nav_entries, rebalances, retirements
from erse_engine.store.tables.editions import Edition
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.version import engine_version


def write_page(
    session: Session, timeline: Timeline, month: date | None, thresholds: Thresholds, folder: Path
) -> Path:
    """The page of the newest month, or of `month` under a name of its own."""
    edition = timeline.edition
    # No universe's name can hold an @, so these never overwrite another's page.
    path = folder / (f"{edition.universe}@{month:%Y-%m}.html" if month else f"{edition.universe}.html")
    return _write(
        session, timeline, _mandates(session, edition), edition.stored_month(month), thresholds, path
    )


def write_first_page(
    session: Session, timeline: Timeline, month: date | None, thresholds: Thresholds, folder: Path
) -> Path:
    """A month of any edition, with each mandate's targets as they were first published on that edition."""
    edition = timeline.edition
    as_of = edition.stored_month(month)
    path = folder / f"{edition.universe}@{as_of:%Y-%m}@edition-{edition.number}.html"
    shown = restatements.first_published(session, edition, as_of)
    return _write(session, timeline, shown, as_of, thresholds, path)


def refresh_page(session: Session, timeline: Timeline, thresholds: Thresholds, folder: Path) -> None:
    """Write the newest page unless it is up to date. The page names its own state, so a crash cannot fool this."""
    path = folder / f"{timeline.edition.universe}.html"
    if path.is_file():
        with path.open("rb") as page:
            if _state(session, timeline, thresholds).encode() in page.read(1000):
                return
    write_page(session, timeline, None, thresholds, folder)


def write_index(session: Session, folder: Path) -> Path:
    rows = [
        (status, _held(session, status.edition), (folder / f"{status.universe}.html").is_file())
        for status in overview.statuses(session)
    ]
    path = folder / "index.html"
    write_atomically(
        path, render("index.html", rows=rows, open_alerts=alerts.current(session, only_open=True))
    )
    return path


def _held(session: Session, edition: Edition | None) -> list[tuple[str, Portfolio | None, Rebalance | None]]:
    """Each mandate's newest targets and last rebalance or, without mandates, the unconstrained weights."""
    if edition is None:
        return []
    timeline, newest = Timeline(session, edition), edition.stored_month(None)
    held = []
    for mandate in _mandates(session, edition):
        portfolio = _or_none(partial(targets.of_mandate, session, timeline, mandate, newest))
        held.append((mandate.mandate, portfolio, rebalances.latest(session, mandate, newest)))
    if held:
        return held
    portfolio = _or_none(partial(targets.unconstrained, session, timeline, None, newest))
    return [(f"unconstrained {edition.definition.lead}", portfolio, None)]


def _or_none(find: Callable[[], Portfolio]) -> Portfolio | None:
    """A month without weights is an error to a command, and an empty cell in the index."""
    with suppress(ErseError):
        return find()
    return None


def _write(
    session: Session,
    timeline: Timeline,
    shown: Sequence[MandateEdition],
    as_of: date,
    thresholds: Thresholds,
    path: Path,
) -> Path:
    # Loaded here because Matplotlib takes longer than the rest of a run with nothing new.
    from erse_engine.reports.universe_page import gather

    content = gather(session, timeline, shown, as_of, thresholds)
    write_atomically(path, render("universe.html", state=_state(session, timeline, thresholds), **content))
    return path


def _mandates(session: Session, edition: Edition) -> list[MandateEdition]:
    return [mandate for mandate in mandates.current(session).values() if mandate.rests_on(edition)]


def _state(session: Session, timeline: Timeline, thresholds: Thresholds) -> str:
    """A hash of all that can change what the newest page shows."""
    edition = timeline.edition
    shown = _mandates(session, edition)
    parts = (
        engine_version(),
        edition,
        thresholds,
        timeline.latest.read_at,
        daily_returns.latest(session, edition),
        edition.universe in retirements.retired(session),
        alerts.current(session, [edition.universe], only_open=True),
        [(mandate.key, mandate.run_id, len(mandates.months(session, mandate))) for mandate in shown],
        [nav_entries.current(session, mandate.mandate) for mandate in shown],
        [rebalances.of_mandate(session, mandate.mandate, edition.universe)[-1:] for mandate in shown],
    )
    return sha256(repr(parts).encode()).hexdigest()[:24]

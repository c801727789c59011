"""Writing the HTML report: a self-contained page for each universe, and an index."""

from datetime import date
from hashlib import sha256
from pathlib import Path

from erse_engine.config.settings import Thresholds
from erse_engine.files import write_atomically
from erse_engine.reports.rendering import render
from erse_engine.store import alerts, editions, history, mandates, runs, vintages
from erse_engine.store.editions import Edition
from erse_engine.store.session import Session
from erse_engine.version import engine_version


def write_page(
    session: Session, edition: Edition, month: date | None, thresholds: Thresholds, folder: Path
) -> Path:
    """The page of the newest month, or of `month` under a name of its own."""
    # Loaded here because Matplotlib takes longer than the rest of a run with nothing new.
    from erse_engine.reports.content import gather

    # No universe's name can hold an @, so these never overwrite another's page.
    path = folder / (f"{edition.universe}@{month:%Y-%m}.html" if month else f"{edition.universe}.html")
    content = gather(session, edition, edition.stored_month(month), thresholds)
    state = _state(session, edition, thresholds)
    write_atomically(path, render("universe.html", state=state, **content))
    return path


def refresh_page(session: Session, edition: Edition, thresholds: Thresholds, folder: Path) -> None:
    """Write the newest page unless it is up to date. It names its own state, so a crash cannot fool this."""
    path = folder / f"{edition.universe}.html"
    if path.is_file():
        with path.open("rb") as page:
            if _state(session, edition, thresholds).encode() in page.read(1000):
                return
    write_page(session, edition, None, thresholds, folder)


def write_index(session: Session, folder: Path) -> Path:
    stored, rows = editions.current(session), []
    for row in runs.overview(session):
        edition = stored.get(row.universe)
        lead = diagnostics = None
        if edition:
            lead = history.estimates_of_month(session, edition, row.as_of)[edition.definition.lead]
            (diagnostics,) = history.diagnostics(session, edition, row.as_of)
        rows.append((row, lead, diagnostics, (folder / f"{row.universe}.html").is_file()))
    path = folder / "index.html"
    open_alerts = alerts.episodes(session, only_open=True)
    write_atomically(path, render("index.html", rows=rows, open_alerts=open_alerts))
    return path


def _state(session: Session, edition: Edition, thresholds: Thresholds) -> str:
    own = [m for m in mandates.current(session).values() if m.settings.universe == edition.universe]
    parts = (
        engine_version(),
        edition,
        thresholds,
        vintages.adoptions(session, edition)[-1].started_at,
        [tuple(row) for row in alerts.episodes(session, [edition.universe], only_open=True)],
        [(mandate, len(mandates.months(session, mandate))) for mandate in own],
    )
    return sha256(repr(parts).encode()).hexdigest()[:24]

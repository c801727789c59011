"""Writing the HTML report: a self-contained page for each universe, and an index."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from hashlib import sha256
from pathlib import Path

from erse_engine.config.settings import Thresholds
from erse_engine.errors import ErseError
from erse_engine.files import write_atomically
from erse_engine.records import Rebalance
from erse_engine.reports import restatements, targets
from erse_engine.reports.rendering import render
from erse_engine.reports.targets import Portfolio
from erse_engine.store import alerts, days, mandates, overview, rebalances, retirements
from erse_engine.store.editions import Edition
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Session
from erse_engine.store.vintages import Timeline
from erse_engine.version import engine_version


def write_page(
    session: Session, edition: Edition, month: date | None, thresholds: Thresholds, folder: Path
) -> Path:
    """The page of the newest month, or of `month` under a name of its own."""
    # No universe's name can hold an @, so these never overwrite another's page.
    path = folder / (f"{edition.universe}@{month:%Y-%m}.html" if month else f"{edition.universe}.html")
    return _write(
        session, edition, _mandates(session, edition), edition.stored_month(month), thresholds, path
    )


def write_first_page(
    session: Session, edition: Edition, month: date | None, thresholds: Thresholds, folder: Path
) -> Path:
    """A month of any edition, with each mandate's targets as they were first published on that edition."""
    as_of = edition.stored_month(month)
    path = folder / f"{edition.universe}@{as_of:%Y-%m}@edition-{edition.number}.html"
    return _write(
        session, edition, restatements.first_published(session, edition, as_of), as_of, thresholds, path
    )


def refresh_page(session: Session, edition: Edition, thresholds: Thresholds, folder: Path) -> None:
    """Write the newest page unless it is up to date. It names its own state, so a crash cannot fool this."""
    path = folder / f"{edition.universe}.html"
    if path.is_file():
        with path.open("rb") as page:
            if _state(session, edition, thresholds).encode() in page.read(1000):
                return
    write_page(session, edition, None, thresholds, folder)


def write_index(session: Session, folder: Path) -> Path:
    rows = [
        (standing, _held(session, standing.edition), (folder / f"{standing.universe}.html").is_file())
        for standing in overview.standings(session)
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

    def or_none(find: Callable[..., Portfolio], *arguments: object) -> Portfolio | None:
        with suppress(ErseError):
            return find(session, *arguments, edition.newest)
        return None

    held = [
        (m.mandate, or_none(targets.of_mandate, m), rebalances.latest(session, m, edition.stored_month(None)))
        for m in _mandates(session, edition)
    ]
    return held or [
        (f"unconstrained {edition.definition.lead}", or_none(targets.unconstrained, edition, None), None)
    ]


def _write(
    session: Session,
    edition: Edition,
    shown: Sequence[MandateEdition],
    as_of: date,
    thresholds: Thresholds,
    path: Path,
) -> Path:
    # Loaded here because Matplotlib takes longer than the rest of a run with nothing new.
    from erse_engine.reports.content import gather

    content = gather(session, edition, shown, as_of, thresholds)
    write_atomically(path, render("universe.html", state=_state(session, edition, thresholds), **content))
    return path


def _mandates(session: Session, edition: Edition) -> list[MandateEdition]:
    return [mandate for mandate in mandates.current(session).values() if mandate.rests_on(edition)]


def _state(session: Session, edition: Edition, thresholds: Thresholds) -> str:
    parts = (
        engine_version(),
        edition,
        thresholds,
        Timeline(session, edition).latest.read_at,
        days.latest(session, edition),
        edition.universe in retirements.retired(session),
        alerts.current(session, [edition.universe], only_open=True),
        [
            (mandate.key, mandate.run_id, len(mandates.months(session, mandate)))
            for mandate in _mandates(session, edition)
        ],
        [
            rebalances.of_mandate(session, mandate.mandate, edition.universe)[-1:]
            for mandate in _mandates(session, edition)
        ],
    )
    return sha256(repr(parts).encode()).hexdigest()[:24]

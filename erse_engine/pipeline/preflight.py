"""Checks that catch a slip at the keyboard at once, before a run starts, records it and alerts people."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from erse_engine.config import catalogue
from erse_engine.config.home import Home
from erse_engine.config.parameters import Definition
from erse_engine.config.settings import Settings
from erse_engine.errors import StoreError
from erse_engine.monitoring.universe_rules import check_muted
from erse_engine.store.files import database
from erse_engine.store.tables import editions, retirements
from erse_engine.store.tables.editions import Edition

if TYPE_CHECKING:
    from erse_engine.pipeline.run import Request


def check_run(settings: Settings, names: Sequence[str], *, typed: bool) -> None:
    """Only `typed` flags are held against the stored universes. A conflict in erse.toml is for the run to alert."""
    check_muted(settings)
    found = _stored(Home(settings.home))
    if found is None:
        return
    stored, retired = found
    for universe in catalogue.choose_universes(names, settings, stored, retired):
        if not typed:
            continue
        known = stored[universe].definition if universe in stored else None
        definition = catalogue.define(universe, settings, known)
        if known:
            catalogue.require_same(universe, known, definition)
        elif definition.files is None:
            _check_own_file(settings, universe, definition)


def check_restatement(settings: Settings, request: "Request") -> None:
    with database.reading(Home(settings.home)) as session:
        for name in request.chosen(session, settings):
            editions.named(session, name)
        if request.restatement and request.restatement.since:
            from erse_engine.book.mandate_plan import require_months_before

            for name in request.mandates:
                edition = editions.named(session, settings.mandates[name].universe)
                require_months_before(session, edition, name, request.restatement.since)


def _check_own_file(settings: Settings, universe: str, definition: Definition) -> None:
    # Loaded here, so that a plain run can start its server before it pays for pandas.
    from erse_engine.pipeline import fetch
    from erse_engine.sources import universe_returns
    from erse_engine.sources.library import Source
    from erse_engine.sources.wanted_files import daily_files_of, files_of

    files = files_of(universe, definition, settings.universes[universe])
    daily_files_of(definition, files)
    downloads = [fetch.fetch(Source.of(settings), file) for file in files]
    universe_returns.require_months(
        universe, universe_returns.read(files, downloads, definition, {}, {}).panel, definition
    )


def _stored(home: Home) -> tuple[dict[str, Edition], set[str]] | None:
    """The editions and the retired universes, or None if they cannot be told now. The run will then find out."""
    if not home.published.exists() and not home.private.exists():
        return {}, set()
    with suppress(StoreError), database.reading(home, upgrading=False) as session:
        return editions.current(session), retirements.retired(session)
    return None

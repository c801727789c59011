"""Checks that catch a slip at the keyboard at once, before a run starts, records it and alerts people."""

from collections.abc import Sequence
from contextlib import suppress

from erse_engine.config import catalogue
from erse_engine.config.home import Home
from erse_engine.config.settings import Settings
from erse_engine.errors import StoreError, unknown_name
from erse_engine.pipeline import ingest
from erse_engine.sources.fetch import Source
from erse_engine.store import editions
from erse_engine.store.database import reading
from erse_engine.store.editions import Edition


def check_run(settings: Settings, names: Sequence[str], *, typed: bool) -> None:
    """Only `typed` flags are held against the stored universes. A conflict in erse.toml is for the run to alert."""
    stored = _stored(Home(settings.home))
    if stored is None:
        return
    for universe in catalogue.choose_universes(names, settings, stored):
        if not typed:
            continue
        known = stored[universe].definition if universe in stored else None
        definition = catalogue.define(universe, settings, known)
        if known:
            catalogue.require_same(universe, known, definition)
        elif definition.files is None:
            source = Source.of(settings)
            inputs = ingest.gather(definition, settings.universes[universe], source, [], fresh=True)
            ingest.require_months(universe, ingest.read(inputs, definition, {})[0], definition)


def check_restatement(settings: Settings, names: Sequence[str], mandates: Sequence[str]) -> None:
    with reading(Home(settings.home)) as session:
        catalogue.choose_universes(names, settings, editions.current(session))
        for name in set(names) - {"all"}:
            editions.named(session, name)
    for name in mandates:
        if name not in settings.mandates:
            raise unknown_name("mandate", name, settings.mandates)


def _stored(home: Home) -> dict[str, Edition] | None:
    """None if it cannot be told now. The run itself will then find out, or say why not."""
    if not home.published.exists() and not home.private.exists():
        return {}
    with suppress(StoreError), reading(home) as session:
        return editions.current(session)
    return None

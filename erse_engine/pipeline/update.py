"""One universe's trip through a run. It is one transaction, so a crash leaves none of it or all."""

import logging
from dataclasses import dataclass, field
from datetime import date

from erse_engine.config import catalogue
from erse_engine.config.parameters import Definition
from erse_engine.config.read_options import ReadOptions
from erse_engine.config.settings import Settings, UniverseSettings
from erse_engine.errors import SettingsError
from erse_engine.monitoring.notices import Notice
from erse_engine.monitoring.revisions import Revision, compare
from erse_engine.monitoring.staleness import stale_data
from erse_engine.panel import Panel
from erse_engine.parallel import ParallelMap, Progress
from erse_engine.pipeline import ingest, monitor
from erse_engine.pipeline.estimate import estimate_months
from erse_engine.sources.fetch import Source
from erse_engine.sources.reader import Reading
from erse_engine.store import editions, vintages
from erse_engine.store.editions import Edition
from erse_engine.store.session import Session
from erse_engine.store.vintages import Adoption, InputFile

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Restatement:
    """`fetch` gets library files anew, not as stored. `force` takes them even if they are older or shorter."""

    fetch: bool = False
    force: bool = False


@dataclass(frozen=True)
class Context:
    """What the universes of one run share."""

    run_id: int
    settings: Settings
    source: Source
    through: date | None
    parallel_map: ParallelMap
    progress: Progress
    readings: dict[tuple[str, ReadOptions], Reading] = field(default_factory=dict)
    input_hashes: dict[str, str] = field(default_factory=dict)


def update_universe(
    session: Session, context: Context, universe: str, restatement: Restatement | None
) -> tuple[int, list[Notice]]:
    """Give the number of months that were computed, and the news."""
    settings, stored = context.settings, editions.current(session).get(universe)
    if restatement and not stored:
        raise SettingsError(f"{universe} is not stored, so there is nothing to restate. Use `erse run`.")
    definition = catalogue.define(universe, settings, stored.definition if stored else None)
    continued = None if restatement else stored
    if continued:
        catalogue.require_same(universe, continued.definition, definition)
        definition = continued.definition

    previous = vintages.latest(session, universe)
    inputs, panel, files = _ingest(session, context, universe, definition, stored, previous, restatement)
    # Stored files that are restated with other options, such as units, are meant to give other numbers.
    same_files = previous is not None and [f.sha256 for f in files] == [f.sha256 for f in previous.inputs]
    through = _through(context.through, panel, continued, previous if restatement and same_files else None)
    ingest.require_months(universe, panel.between(None, through), definition)
    revision = None
    same_series = stored and (stored.definition.files, stored.definition.weighting) == (
        definition.files,
        definition.weighting,
    )
    if previous and same_series:
        force = restatement is not None and (restatement.force or same_files)
        revision = _revision(session, universe, previous, panel, force=force)
    if continued and revision and revision.count:
        log.info(
            "%s: past returns revised: %d, by up to %.2f points. Published months keep the old ones; "
            "`erse restate --universe %s` recomputes them.",
            universe,
            revision.count,
            100 * revision.largest,
            universe,
        )
    for file in inputs:
        context.source.keep(file.download)

    edition = continued or editions.begin(session, universe, definition, panel.first_month, context.run_id)
    adoption = Adoption(panel.vintage, through, files)
    if not continued or adoption != previous:
        vintages.adopt(session, edition, context.run_id, adoption, panel, revision)
    n_months = estimate_months(
        session, edition, panel, through, context.run_id, context.parallel_map, context.progress
    )

    watch = monitor.Watch(session, universe, edition)
    if n_months:
        monitor.judge_months(session, edition, watch.episodes, settings.alerts)
    monitor.judge_revision(edition, panel, through, revision, watch.episodes, settings.alerts)
    # A run that stops at a month on request says nothing about how fresh the data is.
    if context.through is None and through == panel.last_month:
        watch.episodes.observe("stale_data", through, stale_data(through, settings.alerts.stale_months))
    watch.episodes.observe("failed_run", through, None, "update")
    return n_months, watch.save(context.run_id)


def _ingest(
    session: Session,
    context: Context,
    universe: str,
    definition: Definition,
    stored: Edition | None,
    previous: Adoption | None,
    restatement: Restatement | None,
) -> tuple[list[ingest.Input], Panel, list[InputFile]]:
    table = context.settings.universes.get(universe, UniverseSettings())
    old_files = previous.inputs if previous else []
    fresh = restatement is None or restatement.fetch
    inputs = ingest.gather(definition, table, context.source, old_files, fresh=fresh)
    context.input_hashes.update({file.name: file.download.sha256 for file in inputs})
    if previous and not restatement and all(map(ingest.Input.is_same_as, inputs, old_files)):
        return inputs, vintages.load_panel(session, universe, previous.vintage), old_files

    panel, files = ingest.read(inputs, definition, context.readings)
    ingest.log_notes(definition, files)
    if stored and stored.definition.files == definition.files and not (restatement and restatement.force):
        ingest.refuse_older(universe, old_files, files, stored.first_month)
    if stored and not restatement:
        # Earlier months in a later file would move the start of an expanding window.
        panel = panel.between(stored.first_month, None)
    return inputs, panel, files


def _through(asked: date | None, panel: Panel, continued: Edition | None, restated: Adoption | None) -> date:
    """A restatement from stored files covers the months that it supersedes."""
    through = min(asked or (restated.through if restated else date.max), panel.last_month)
    return max(through, continued.newest) if continued and continued.newest else through


def _revision(
    session: Session, universe: str, previous: Adoption, panel: Panel, *, force: bool
) -> Revision | None:
    if previous.vintage == panel.vintage:
        return None
    # A restatement may begin or end elsewhere, so only the months that both have are compared.
    old = vintages.load_panel(session, universe, previous.vintage)
    old = old.between(panel.first_month, min(previous.through, panel.last_month))
    if not len(old.returns):
        return None
    revision = compare(old, panel.between(old.first_month, None))
    if not force:
        ingest.refuse_other_data(universe, old, revision)
    return revision

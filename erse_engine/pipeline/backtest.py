"""Setting a mandate's backtest up, on the stored vintages of its universe or else on its files."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

from threadpoolctl import threadpool_limits

from erse_engine.config import catalogue
from erse_engine.config.home import Home
from erse_engine.config.parameters import Definition
from erse_engine.config.settings import Settings, UniverseSettings
from erse_engine.errors import ErseError, SettingsError
from erse_engine.estimators.registry import DAILY, check_estimator_name
from erse_engine.panel import Panel
from erse_engine.parallel import Progress
from erse_engine.pipeline import mandate_plan, reading
from erse_engine.pipeline.fetch import fetch_patiently, files_of
from erse_engine.portfolio.bounds import holder
from erse_engine.portfolio.terms import Terms
from erse_engine.rebalancing.known import Known
from erse_engine.rebalancing.what_if import try_estimators
from erse_engine.reports.trials import Comparison
from erse_engine.roster import Roster
from erse_engine.sources.fetch import Source
from erse_engine.sources.terms import terms_of
from erse_engine.store import database, days, editions, mandates, returns
from erse_engine.store.editions import Edition
from erse_engine.store.returns import known_then
from erse_engine.store.session import Session
from erse_engine.store.vintages import Timeline

RIVALS = ("erse", "erse-adaptive", DAILY, "linc", "qis", "sample", "ew")


@dataclass(frozen=True)
class _Past:
    """The columns of `held` are asset numbers."""

    definition: Definition
    held: Panel
    known: Callable[[int], Known]
    terms: Terms


def try_mandate(
    settings: Settings, name: str, estimators: Sequence[str], lag: int | None, progress: Progress
) -> Comparison:
    """Without `estimators`, the mandate's own and some rivals. A `lag` replaces the universe's."""
    mandate, home = settings.mandates[name], Home(settings.home)
    with ExitStack() as stack, threadpool_limits(1, user_api="blas"):
        session = stack.enter_context(database.reading(home)) if home.published.exists() else None
        stored = editions.current(session) if session else {}
        catalogue.choose_universes([mandate.universe], settings, stored)
        has_days = bool(
            session and mandate.universe in stored and days.latest(session, stored[mandate.universe])
        )
        rivals = [name for name in RIVALS if name != DAILY or has_days]
        chosen = list(dict.fromkeys(map(check_estimator_name, estimators or [mandate.estimator, *rivals])))
        with_days = DAILY in (*chosen, mandate.fallback)
        try:
            if session and mandate.universe in stored:
                past = _stored(session, settings, name, stored[mandate.universe], with_days=with_days)
            else:
                past = _from_files(settings, name, with_days=with_days)
            definition = past.definition if lag is None else past.definition.model_copy(update={"lag": lag})
            trials = try_estimators(past.held.returns, past.known, definition, past.terms, chosen, progress)
        except SettingsError as error:
            raise SettingsError(f"Mandate {name}: {error}") from None
    if not any(trial.months_with_targets for trial in trials.values()):
        raise ErseError(f"Mandate {name} has no targets in any month: {trials[chosen[0]].reasons[-1]}.")
    return Comparison(name, mandate, definition, past.held, trials)


def _stored(session: Session, settings: Settings, name: str, edition: Edition, *, with_days: bool) -> _Past:
    """The settings may give the universe other parameters than it is stored with, but not other returns."""
    mandate, timeline = settings.mandates[name], Timeline(session, edition)
    definition, before = catalogue.define(edition.universe, settings, edition.definition), edition.definition
    if any(getattr(definition, key) != getattr(before, key) for key in ("files", "weighting", "start")):
        catalogue.require_same(edition.universe, before, definition)
    held = returns.as_published(session, timeline, edition.first_month, timeline.latest.through)
    assets = mandate_plan.assets_meant(
        session, mandate, next(reversed(mandates.of_name(session, name)), None)
    )
    known = known_then(session, timeline, with_days=with_days)
    if with_days and not days.latest(session, edition):
        known = _with_fetched_days(session, settings, timeline)
    return _Past(definition, held, known, mandate_plan.present_terms(session, mandate, assets))


def _with_fetched_days(session: Session, settings: Settings, timeline: Timeline) -> Callable[[int], Known]:
    """So that `erse-daily` can be tried before it is stored. Every month then sees the newest vintage."""
    edition, latest = timeline.edition, timeline.latest
    table = settings.universes.get(edition.universe, UniverseSettings())
    files = files_of(edition.universe, edition.definition, table, latest.files)
    panel, fetch = (
        returns.of_vintage(session, edition.universe, latest.name),
        partial(fetch_patiently, Source.of(settings)),
    )
    spells = reading.with_spells(panel, edition.definition, files, fetch, {}).spells
    known = replace(Known.of(panel, latest.roster.columns, latest.roster.names), spells=spells)
    return lambda _: known


def _from_files(settings: Settings, name: str, *, with_days: bool) -> _Past:
    mandate = settings.mandates[name]
    panel = reading.afresh(
        mandate.universe, settings, partial(fetch_patiently, Source.of(settings)), with_days=with_days
    )
    number = partial(holder, rosters=[Roster(panel.assets)])
    known = Known.of(panel, range(len(panel.assets)), panel.assets)
    definition = catalogue.define(mandate.universe, settings)
    return _Past(definition, panel.as_held(), lambda _: known, terms_of(mandate, number, number))

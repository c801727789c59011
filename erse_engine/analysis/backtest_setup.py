"""`erse backtest`: setting a mandate's backtest up, on the stored vintages of its universe or else on its files."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

from threadpoolctl import threadpool_limits

from erse_engine.book.mandate_plan import last_schedule, present_terms
from erse_engine.book.named_assets import assets_meant
from erse_engine.config import catalogue
from erse_engine.config.home import Home
from erse_engine.config.parameters import Definition
from erse_engine.config.settings import Settings, UniverseSettings
from erse_engine.errors import ErseError, SettingsError
from erse_engine.estimators.registry import DAILY, check_estimator_name
from erse_engine.optimizer.terms import Terms, WrittenTerms
from erse_engine.panel import Panel
from erse_engine.parallel import Progress
from erse_engine.pipeline.fetch import fetch_patiently
from erse_engine.rebalancing.known_returns import KnownReturns
from erse_engine.rebalancing.mandate_backtest import backtest_estimators
from erse_engine.reports.backtest_report import Comparison
from erse_engine.roster import Roster, unknown_names
from erse_engine.sources import universe_returns
from erse_engine.sources.library import Source
from erse_engine.sources.limit_files import may_be_outside, read_terms
from erse_engine.sources.wanted_files import files_of
from erse_engine.store.files import database
from erse_engine.store.session import Session
from erse_engine.store.tables import daily_returns, editions, mandates, returns
from erse_engine.store.tables.editions import Edition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.point_in_time import known_then

RIVALS = ("erse", "erse-adaptive", DAILY, "linc", "qis", "sample", "ew")


@dataclass(frozen=True)
class _Past:
    """The columns of `held` are asset numbers."""

    definition: Definition
    held: Panel
    known: Callable[[int], KnownReturns]
    terms: WrittenTerms

    def terms_at(self, row: int) -> Terms:
        return self.terms.at(self.held.month(row))


def backtest_mandate(
    settings: Settings, name: str, estimators: Sequence[str], lag: int | None, progress: Progress
) -> Comparison:
    """Without `estimators`, the mandate's own and some rivals. A `lag` replaces the universe's."""
    mandate, home = settings.mandates[name], Home(settings.home)
    with ExitStack() as stack, threadpool_limits(1, user_api="blas"):
        session = stack.enter_context(database.reading(home)) if home.published.exists() else None
        stored = editions.current(session) if session else {}
        catalogue.choose_universes([mandate.universe], settings, stored)
        has_days = bool(
            session and mandate.universe in stored and daily_returns.latest(session, stored[mandate.universe])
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
            trials = backtest_estimators(
                past.held.returns, past.known, definition, past.terms_at, chosen, progress
            )
        except SettingsError as error:
            raise SettingsError(f"Mandate {name}: {error}") from None
    if not any(trial.months_with_targets for trial in trials.values()):
        raise ErseError(f"Mandate {name} has no targets in any month: {trials[chosen[0]].reasons[-1]}.")
    warnings = [past.terms.hindsight, *trials[chosen[0]].caveats]
    return Comparison(name, mandate, definition, past.held, trials, list(filter(None, warnings)))


def _stored(session: Session, settings: Settings, name: str, edition: Edition, *, with_days: bool) -> _Past:
    """The settings may give the universe other parameters than it is stored with, but not other returns."""
    mandate, before = settings.mandates[name], edition.definition
    timeline = Timeline(session, edition)
    timeline = timeline.with_outside(unknown_names(may_be_outside(mandate), timeline.rosters))
    definition = catalogue.define(edition.universe, settings, before)
    if any(getattr(definition, key) != getattr(before, key) for key in ("files", "weighting", "start")):
        catalogue.require_same(edition.universe, before, definition)
    held = returns.as_published(session, timeline, edition.first_month, timeline.latest.through)
    last = mandates.newest_edition(session, name)
    assets = assets_meant(mandate, last, timeline.rosters)
    known = known_then(session, timeline, with_days=with_days or definition.min_history is not None)
    if with_days and not daily_returns.latest(session, edition):
        known = _with_fetched_days(session, settings, timeline)
    return _Past(
        definition,
        held,
        known,
        present_terms(timeline, mandate, assets, last_schedule(session, last, mandate)),
    )


def _with_fetched_days(
    session: Session, settings: Settings, timeline: Timeline
) -> Callable[[int], KnownReturns]:
    """So that `erse-daily` can be tried before it is stored. Every month then sees the newest vintage."""
    edition, latest = timeline.edition, timeline.latest
    table = settings.universes.get(edition.universe, UniverseSettings())
    files = files_of(edition.universe, edition.definition, table, latest.files)
    panel = returns.of_vintage(session, edition.universe, latest.name)
    fetch = partial(fetch_patiently, Source.of(settings))
    spells = universe_returns.with_spells(panel, edition.definition, files, fetch, {}).spells
    known = replace(KnownReturns.of(panel, latest.roster.columns, latest.roster.names), spells=spells)
    return lambda _: known


def _from_files(settings: Settings, name: str, *, with_days: bool) -> _Past:
    mandate = settings.mandates[name]
    definition = catalogue.define(mandate.universe, settings)
    with_days = with_days or catalogue.has_days_for_young_assets(mandate.universe, settings)
    panel = universe_returns.afresh(
        mandate.universe, settings, partial(fetch_patiently, Source.of(settings)), with_days=with_days
    )
    roster = Roster(panel.assets)
    outside = unknown_names(may_be_outside(mandate), [roster])
    held = panel.as_held().with_empty_columns(outside)
    known = KnownReturns.of(panel, range(len(panel.assets)), held.assets)
    return _Past(definition, held, lambda _: known, read_terms(mandate, [roster.with_outside(outside)]))

"""`erse study`: setting a study up from the settings. It reads the files afresh, and stores nothing."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from erse_engine.config import catalogue
from erse_engine.config.built_in_universes import BUILT_IN
from erse_engine.config.home import Home
from erse_engine.config.parameters import Definition, Parameters, parse_window
from erse_engine.config.read_options import ReadOptions
from erse_engine.config.settings import Settings, UniverseSettings
from erse_engine.errors import SettingsError
from erse_engine.estimators.registry import DAILY, ESTIMATORS, MONTHLY_ESTIMATORS, PAPER_ESTIMATORS
from erse_engine.panel import Panel
from erse_engine.parallel import ParallelMap, Progress
from erse_engine.sources import universe_returns
from erse_engine.sources.library import Download, Source
from erse_engine.sources.wanted_files import WantedFile, files_of
from erse_engine.store.files import database
from erse_engine.store.tables import editions
from erse_engine.store.tables.vintages import Timeline
from erse_engine.studies import panels
from erse_engine.studies.lab import Lab, WindowRule
from erse_engine.universes import point_in_time

log = logging.getLogger(__name__)

Fetch = Callable[[Source, WantedFile], Download]


@dataclass(frozen=True)
class StudyRequest:
    name: str
    universes: Sequence[str] = ()
    windows: Sequence[str] = ()
    seed: int = 0
    draws: int = 150
    subset_size: int = 200


def set_up(
    settings: Settings, request: StudyRequest, fetch: Fetch, parallel_map: ParallelMap, progress: Progress
) -> Lab:
    home, source = Home(settings.home), Source.of(settings)

    def from_library(name: str) -> Download:
        return fetch(source, WantedFile(request.name, name, ReadOptions()))

    def panel_of(universe: str, *, with_days: bool) -> Panel:
        """The paper's span and cleaning for its ten universes. Any other is whole, and cleaned window by window."""
        if universe in stored:
            return stored[universe][0]
        if universe not in BUILT_IN:
            return universe_returns.afresh(universe, settings, partial(fetch, source), with_days=with_days)
        panel = panels.paper_panel(universe, from_library)
        if not with_days:
            return panel
        definition = Definition(files=BUILT_IN[universe])
        files = files_of(universe, definition, UniverseSettings())
        return universe_returns.with_spells(panel, definition, files, partial(fetch, source), {})

    def panel_for_all(universe: str) -> Panel:
        """Among several universes, one without days only lacks that estimator."""
        if DAILY not in settings.estimators:
            for_young = universe not in (*stored, *BUILT_IN) and catalogue.has_days_for_young_assets(
                universe, settings
            )
            return panel_of(universe, with_days=for_young)
        try:
            panel = panel_of(universe, with_days=True)
        except SettingsError as error:
            if len(names) == 1:
                raise
            log.warning("%s", error)
            return panel_of(universe, with_days=False)
        _warn_of_lacking_days(universe, panel)
        return panel

    asked = request.universes or (["650MD"] if request.name == "subsets" else list(BUILT_IN))
    stored: dict[str, tuple[Panel, Definition]] = {}
    only_stored = set(asked) - {"all", *BUILT_IN, *settings.universes}
    if only_stored and home.published.exists():
        stored = _stored_panels(home, only_stored)
    names = catalogue.choose_universes(asked, settings, stored)
    # The paper's own estimators, since `paper` is there to be compared with it.
    everything = PAPER_ESTIMATORS if request.name == "paper" else MONTHLY_ESTIMATORS
    # One universe alone brings its own parameters. Several must share them, to stand in one table.
    own: Parameters = settings
    if len(names) == 1:
        own = catalogue.define(names[0], settings, stored[names[0]][1] if names[0] in stored else None)
    _warn_of_own_parameters(names, settings, own)
    default_windows = ["expanding", "rolling"] if request.name == "paper" else [str(own.window)]
    return Lab(
        panels={name: panel_for_all(name) for name in names},
        windows=list(
            dict.fromkeys(_window(text, own.first_window) for text in request.windows or default_windows)
        ),
        estimators=[name for name in ESTIMATORS if name in ("erse", *(settings.estimators or everything))],
        delta=own.delta,
        max_gaps=own.max_gaps,
        min_history=own.min_history,
        lag=own.lag,
        seed=request.seed,
        draws=request.draws,
        subset_size=request.subset_size,
        risk_free=lambda: panels.risk_free_rate(from_library),
        parallel_map=parallel_map,
        progress=progress,
        condition_numbers=request.name in ("stability", "paper"),
    )


def _warn_of_own_parameters(names: Sequence[str], settings: Settings, shared: Parameters) -> None:
    for name in names:
        given = settings.universes.get(name, UniverseSettings()).given
        for key in ("delta", "max_gaps", "min_history", "lag"):
            if given.get(key, value := getattr(shared, key)) != value:
                log.warning(
                    "%s has %s = %s, but in a study of several all use %s.", name, key, given[key], value
                )


def _warn_of_lacking_days(universe: str, panel: Panel) -> None:
    covered = 0 if panel.spells is None else int((~np.isnan(panel.spells[:, 0])).any(axis=1).sum())
    if covered < len(panel.returns) - 1:
        log.warning(
            "%s has days for %d of its %d months. %s has a figure only if it has an estimate in every month.",
            universe,
            covered,
            len(panel.returns),
            DAILY,
        )


def _stored_panels(home: Home, names: set[str]) -> dict[str, tuple[Panel, Definition]]:
    """For universes that only the database knows, having come from `erse run --returns`."""
    with database.reading(home) as session:
        return {
            name: (point_in_time.newest(session, Timeline(session, edition)), edition.definition)
            for name, edition in editions.current(session).items()
            if name in names
        }


def _window(text: str, first_window: int) -> WindowRule:
    try:
        window = parse_window(text)
    except ValueError as error:
        raise SettingsError(f"--window {text}: {error}.") from None
    return WindowRule(first_window, True) if window == "expanding" else WindowRule(window, False)

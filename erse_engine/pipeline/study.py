"""Setting a study up from the settings. It reads the files afresh, and stores nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

from erse_engine.config import catalogue
from erse_engine.config.home import Home
from erse_engine.config.parameters import Definition, Parameters, check_window
from erse_engine.config.settings import Settings, UniverseSettings
from erse_engine.config.universes import BUILT_IN
from erse_engine.errors import SettingsError
from erse_engine.estimators.registry import ESTIMATORS
from erse_engine.panel import Panel
from erse_engine.parallel import ParallelMap, Progress
from erse_engine.pipeline import ingest
from erse_engine.sources.fetch import Source
from erse_engine.store import editions, vintages
from erse_engine.store.database import reading
from erse_engine.studies import panels
from erse_engine.studies.lab import Lab, WindowRule


@dataclass(frozen=True)
class StudyRequest:
    name: str
    universes: Sequence[str] = ()
    windows: Sequence[str] = ()
    seed: int = 0
    draws: int = 150
    subset_size: int = 200


def set_up(settings: Settings, request: StudyRequest, parallel_map: ParallelMap, progress: Progress) -> Lab:
    home, source = Home(settings.home), Source.of(settings)
    asked = request.universes or (["650MD"] if request.name == "subsets" else list(BUILT_IN))
    stored: dict[str, tuple[Panel, Definition]] = {}
    only_stored = set(asked) - {"all", *BUILT_IN, *settings.universes}
    if only_stored and home.published.exists():
        stored = _stored_panels(home, only_stored)
    names = catalogue.choose_universes(asked, settings, stored)
    # The paper's own estimators, since `paper` is there to be compared with it.
    everything = [name for name in ESTIMATORS if request.name != "paper" or name != "erse-adaptive"]
    # One universe alone brings its own parameters. Several must share them, to stand in one table.
    own: Parameters = settings
    if len(names) == 1:
        own = catalogue.define(names[0], settings, stored[names[0]][1] if names[0] in stored else None)
    default_windows = ["expanding", "rolling"] if request.name == "paper" else [str(own.window)]
    return Lab(
        panels={
            name: stored[name][0] if name in stored else _panel(name, settings, source) for name in names
        },
        windows=list(
            dict.fromkeys(_window(text, own.first_window) for text in request.windows or default_windows)
        ),
        estimators=[name for name in ESTIMATORS if name in ("erse", *(settings.estimators or everything))],
        delta=own.delta,
        max_gaps=own.max_gaps,
        seed=request.seed,
        draws=request.draws,
        subset_size=request.subset_size,
        risk_free=lambda: panels.risk_free_rate(source),
        parallel_map=parallel_map,
        progress=progress,
        condition_numbers=request.name in ("stability", "paper"),
    )


def _panel(universe: str, settings: Settings, source: Source) -> Panel:
    """The paper's span and cleaning for its ten universes. Any other is whole, and cleaned window by window."""
    if universe in BUILT_IN:
        return panels.paper_panel(universe, source)
    definition = catalogue.define(universe, settings)
    inputs = ingest.gather(
        definition, settings.universes.get(universe, UniverseSettings()), source, [], fresh=True
    )
    panel, files = ingest.read(inputs, definition, {})
    ingest.log_notes(definition, files)
    return panel


def _stored_panels(home: Home, names: set[str]) -> dict[str, tuple[Panel, Definition]]:
    """For universes that only the database knows, having come from `erse run --returns`."""
    with reading(home) as session:
        return {
            name: (vintages.load_panel(session, name, adoption.vintage), edition.definition)
            for name, edition in editions.current(session).items()
            if name in names and (adoption := vintages.latest(session, name))
        }


def _window(text: str, first_window: int) -> WindowRule:
    try:
        window = check_window(text)
    except ValueError as error:
        raise SettingsError(f"--window {text}: {error}.") from None
    return WindowRule(first_window, True) if window == "expanding" else WindowRule(window, False)

"""Setting a study up from the settings. It reads the files afresh, and stores nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

from erse_engine import catalogue, defaults
from erse_engine.errors import SettingsError
from erse_engine.estimators.registry import ESTIMATORS
from erse_engine.home import Home
from erse_engine.panel import Panel
from erse_engine.parallel import Progress, Spread
from erse_engine.pipeline import ingest
from erse_engine.settings import Settings, UniverseSettings, check_window
from erse_engine.sources.fetch import Source
from erse_engine.store import editions, vintages
from erse_engine.store.database import reading
from erse_engine.studies import panels
from erse_engine.studies.lab import Lab, WindowRule
from erse_engine.universes import BUILT_IN


@dataclass(frozen=True)
class StudyRequest:
    name: str
    universes: Sequence[str] = ()
    windows: Sequence[str] = ()
    seed: int = 0
    draws: int = 150
    subset_size: int = 200


def set_up(settings: Settings, request: StudyRequest, spread: Spread, progress: Progress) -> Lab:
    home, source = Home(settings.home), Source.of(settings)
    asked = request.universes or (["650MD"] if request.name == "subsets" else list(BUILT_IN))
    stored: dict[str, Panel] = {}
    if home.published.exists() and set(asked) - {"all", *BUILT_IN, *settings.universes}:
        stored = _stored_panels(home, asked)
    names = catalogue.choose_universes(asked, settings, stored)
    # The paper's own estimators, since `paper` is there to be compared with it.
    everything = [name for name in ESTIMATORS if request.name != "paper" or name != "erse-adaptive"]
    first_window = settings.first_window or defaults.WINDOW
    default_windows = (
        ["expanding", "rolling"] if request.name == "paper" else [str(settings.window or "rolling")]
    )
    return Lab(
        panels={name: stored.get(name) or _panel(name, settings, source) for name in names},
        windows=list(
            dict.fromkeys(_window(text, first_window) for text in request.windows or default_windows)
        ),
        estimators=[name for name in ESTIMATORS if name in ("erse", *(settings.estimators or everything))],
        delta=defaults.DELTA if settings.delta is None else settings.delta,
        max_gaps=defaults.MAX_GAPS if settings.max_gaps is None else settings.max_gaps,
        seed=request.seed,
        draws=request.draws,
        subset_size=request.subset_size,
        risk_free=lambda: panels.risk_free_rate(source),
        spread=spread,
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


def _stored_panels(home: Home, asked: Sequence[str]) -> dict[str, Panel]:
    """For universes that only the database knows, having come from `erse run --returns`."""
    with reading(home) as session:
        names = [name for name in editions.current(session) if name in asked and name not in BUILT_IN]
        adoptions = {name: vintages.latest(session, name) for name in names}
        return {name: vintages.load_panel(session, name, a.vintage) for name, a in adoptions.items() if a}


def _window(text: str, first_window: int) -> WindowRule:
    try:
        window = check_window(text)
    except ValueError as error:
        raise SettingsError(f"--window {text}: {error}.") from None
    return WindowRule(first_window, True) if window == "expanding" else WindowRule(window, False)

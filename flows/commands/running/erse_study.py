"""`erse study`: running one of the paper's studies."""

from pathlib import Path
from typing import Annotated, Any

import typer

from erse_engine.config.home import Home
from erse_engine.errors import unknown_name

from ... import terminal
from .. import flags
from ..setting_flags import READING, with_flags
from .flow_start import universes_and_settings

_NAMES = "data, variance, sharpe, stability, delta, subperiods, windows, subsets, or paper for all of them."


@with_flags("delta", "lag", *READING)
def study(
    given: dict[str, Any],
    name: Annotated[str, typer.Argument(help=_NAMES)],
    universes: flags.UniversesFlag = None,
    returns: flags.ReturnsFlag = None,
    windows: Annotated[
        list[str] | None,
        flags.option("--window", text="Months (120), or expanding. Repeat for more.", metavar="N"),
    ] = None,
    estimators: Annotated[
        list[str] | None,
        flags.option("--estimator", text="Compare erse with this only. Repeat for more.", metavar="NAME"),
    ] = None,
    out: Annotated[
        Path | None, flags.option("--out", text="Folder for the CSV files and the page.", metavar="DIR")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the bootstrap and the draws.")] = 0,
    draws: Annotated[int, typer.Option(min=2, help="Number of subsets.")] = 150,
    assets: Annotated[int, typer.Option(min=1, help="Size of a subset.")] = 200,
    source: flags.SourceFlag = None,
    home: flags.HomeFlag = None,
) -> None:
    """Run one of the paper's studies, on its ten universes or on yours."""
    from erse_engine.analysis.study_setup import StudyRequest
    from erse_engine.studies.study_list import STUDIES
    from erse_engine.supervision.watchdog import watched

    from ...flow_call import call_flow, has_failed

    if name not in STUDIES:
        raise unknown_name("study", name, STUDIES)
    if estimators:
        given["estimators"] = ",".join(estimators)
    names, overrides = universes_and_settings(universes, returns, given)
    settings = flags.settings_for(home, source, **overrides)
    request = StudyRequest(name, names, windows or [], seed, draws, assets)
    folder = out or Home(settings.home).root / "studies" / name

    def load_flow() -> Any:
        from ...study import run_study

        return run_study

    with watched(None):
        summary = call_flow(Home(settings.home), load_flow, (request, overrides, folder)).result
    if has_failed(summary):
        raise typer.Exit(1)
    terminal.say(summary)

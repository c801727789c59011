"""`erse restate`: recomputing a universe's or a mandate's history."""

from typing import Annotated, Any

import typer

from erse_engine.errors import SettingsError

from .. import flags
from ..setting_flags import PARAMETERS, READING, with_flags
from .flow_start import run_flow, show_result, universes_and_settings


@with_flags(*PARAMETERS, *READING)
def restate(
    given: dict[str, Any],
    universes: flags.UniversesFlag = None,
    mandates: Annotated[
        list[str] | None, flags.option("--mandate", "-m", text="Recompute only this mandate.", metavar="NAME")
    ] = None,
    returns: flags.ReturnsFlag = None,
    source: flags.SourceFlag = None,
    force: Annotated[
        bool,
        typer.Option("--force", help="Read the files anew, and accept them even if older or shorter."),
    ] = False,
    through: flags.ThroughFlag = None,
    home: flags.HomeFlag = None,
    since: Annotated[
        str | None, flags.option("--from", text="Change a mandate from this month on.", metavar="YYYY-MM")
    ] = None,
) -> None:
    """Recompute a history from the newest stored vintage and the present settings.

    The superseded rows stay in the views named *_history. Your own file is read anew; library files only with --source.
    """
    from erse_engine.pipeline.preflight import check_restatement
    from erse_engine.pipeline.run import Request, Restatement

    names, overrides = universes_and_settings(universes, returns, given)
    if not names and not mandates:
        raise SettingsError("Say what to restate, with --universe or --mandate.")
    if flags.month_or_none(since) and names:
        raise SettingsError("--from is for a mandate alone. A universe is restated as a whole.")
    settings = flags.settings_for(home, source, **overrides)
    flags.month_or_none(through)
    check_restatement(
        settings, Request(names, None, Restatement(since=flags.month_or_none(since)), mandates or [])
    )

    def load_flow() -> Any:
        from ...monthly import restate as flow

        return flow

    fetch = bool(force or source or returns)
    run_flow(settings, load_flow, names, mandates or [], through, overrides, fetch, force, since)
    show_result(settings, names)

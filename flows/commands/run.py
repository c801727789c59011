"""`erse run`, `restate`, `retire` and `serve`."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from erse_engine.config.home import Home
from erse_engine.errors import ErseError, SettingsError, StoreError
from erse_engine.pipeline.watchdog import at_terminal

from .. import terminal
from . import flags
from .setting_flags import PARAMETERS, READING, with_flags

if TYPE_CHECKING:
    from erse_engine.config.settings import Settings


@with_flags(*PARAMETERS, *READING)
def run(
    given: dict[str, Any],
    universes: flags.UniversesFlag = None,
    returns: flags.ReturnsFlag = None,
    source: flags.SourceFlag = None,
    through: flags.ThroughFlag = None,
    home: flags.HomeFlag = None,
) -> None:
    """Fetch returns, estimate the new months, store them, alert and report.

    Without --universe: the universes that are stored or named in erse.toml.
    """
    with _reporting_unless_seen(home):
        names, overrides = universes_and_settings(universes, returns, given)
        settings = flags.settings_for(home, source, **overrides)
        flags.month_or_none(through)
        # A scheduled run finds the same faults itself, and starts its server a second sooner without this.
        if overrides or at_terminal() or not Home(settings.home).published.exists():
            from erse_engine.pipeline.preflight import check_run

            check_run(settings, names, typed=bool(overrides))
    run_monthly(settings, names, through, overrides)
    show_result(settings, names)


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

    def start_flow() -> Any:
        from ..monthly import restate as flow

        fetch = bool(force or source or returns)
        return flow(names, mandates or [], through, overrides, fetch, force, since, return_state=True)

    _run_flow(settings, start_flow)
    show_result(settings, names)


def retire(
    universe: Annotated[str, typer.Argument(help="The universe's name.")], home: flags.HomeFlag = None
) -> None:
    """End a universe's updates and alerts. Its rows stay, and a run that names it takes it up again."""
    from erse_engine.pipeline.retire import retire as retire_universe

    before = retire_universe(flags.settings_for(home), universe)
    closed = f" Alerts closed: {len(before.open_alerts)}." if before.open_alerts else ""
    terminal.say(
        f"{universe} {'was already' if before.retired else 'is'} retired.{closed} "
        f"`erse run --universe {universe}` takes it up again."
    )


def serve(
    universes: flags.UniversesFlag = None,
    cron: Annotated[
        str | None, flags.option("--cron", text="When to look for new data ('0 6 * * *').")
    ] = None,
    timezone: Annotated[
        str | None, flags.option("--timezone", text="Time zone of the schedule (UTC).")
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="For its own Prefect server; 0 picks one.")
    ] = 4200,
    source: flags.SourceFlag = None,
    home: flags.HomeFlag = None,
) -> None:
    """Run now and then on a schedule, until stopped.

    It uses the Prefect server that you have configured, or starts one on loopback.
    """
    from erse_engine.pipeline.preflight import check_run

    from ..schedule import serve as serve_flow

    with _reporting_unless_seen(home):
        settings = flags.settings_for(home, source, cron=cron, timezone=timezone)
        check_run(settings, universes or [], typed=False)
        serve_flow(settings, universes or [], port)


def _reporting_unless_seen(home: Path | None) -> AbstractContextManager[None]:
    """Under cron or systemd nobody reads the error, so it must alert. At a terminal it must not."""
    from erse_engine.pipeline.failures import reporting_failure

    return nullcontext() if at_terminal() else reporting_failure({"home": home})


def universes_and_settings(
    universes: list[str] | None, returns: Path | None, given: dict[str, Any]
) -> tuple[list[str], dict[str, Any]]:
    """The universes that the flags name, and the settings that they give."""
    names = list(universes or [])
    overrides = {name: value for name, value in given.items() if name in PARAMETERS}
    reading = {name: value for name, value in given.items() if name in READING}
    if returns:
        from erse_engine.config.catalogue import name_for_file

        if len(names) > 1:
            raise SettingsError("--returns makes one universe, so give --universe once, as its name.")
        names = names or [name_for_file(returns)]
        reading["returns"] = str(returns.expanduser().absolute())
    if reading:
        if not names or (not returns and "all" in names):
            raise SettingsError(
                "Flags for reading a file need --returns FILE, or the --universe that has one."
            )
        overrides["universes"] = dict.fromkeys(names, reading)
    return names, overrides


def run_monthly(
    settings: "Settings", names: list[str], through: str | None, overrides: dict[str, Any]
) -> None:
    def start_flow() -> Any:
        from ..monthly import monthly_run

        return monthly_run(names, through, overrides, return_state=True)

    _run_flow(settings, start_flow)


def _run_flow(settings: "Settings", start_flow: Callable[[], Any]) -> None:
    from erse_engine.pipeline.failures import reporting_failure, under_way
    from erse_engine.store.room import require_room

    from ..server import prefect_server

    home = Home(settings.home)
    with reporting_failure(), under_way(settings):
        require_room(home)
        with prefect_server(home, preload=["erse_flows.monthly", "erse_engine.reports.content"]):
            state = _state_of(start_flow, home)
    exit_unless_completed(state)


def _state_of(start_flow: Callable[[], Any], home: Home) -> Any:
    """Once begun, a run needs Prefect only to keep its records."""
    import httpx
    from prefect.states import Completed, Failed

    from erse_engine.store import database, runs

    began = runs.now()
    try:
        return start_flow()
    except httpx.HTTPError as error:
        if (
            isinstance(error, httpx.HTTPStatusError)
            and error.response.status_code == httpx.codes.UNAUTHORIZED
        ):
            raise ErseError(
                "The Prefect server wants a password. Set PREFECT_SERVER_API_AUTH_STRING as for `erse serve` or, for "
                "a server of your own, PREFECT_API_AUTH_STRING."
            ) from None
        fault = f"The Prefect server stopped answering ({type(error).__name__})"
    with suppress(StoreError), database.reading(home, upgrading=False) as session:
        if status := runs.status_since(session, began):
            logging.getLogger("erse_engine").warning("%s. The run has published all the same.", fault)
            return Completed() if status == "ok" else Failed(message=fault)
    raise ErseError(f"{fault}.")


def exit_unless_completed(state: Any) -> None:
    """A flow has already logged the failures that it expects. Anything else is raised here."""
    from prefect.exceptions import FailedRun

    try:
        if not state.is_completed():
            state.result()
    except FailedRun:
        raise typer.Exit(1) from None


def show_result(settings: "Settings", names: list[str]) -> None:
    from .status import show_status

    with flags.database(settings) as session:
        show_status(session, settings, [] if "all" in names else names)
    terminal.say(f"\nReport: {Home(settings.home).reports / 'index.html'}")

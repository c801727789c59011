"""What the commands that start a flow share: their flags as settings, the Prefect server, and the exit code."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from erse_engine.config.home import Home
from erse_engine.errors import ErseError, SettingsError, StoreError
from erse_engine.supervision.watchdog import at_terminal

from ... import terminal
from .. import flags
from ..setting_flags import PARAMETERS, READING

if TYPE_CHECKING:
    from erse_engine.config.settings import Settings


def reporting_unless_seen(home: Path | None) -> AbstractContextManager[None]:
    """Under cron or systemd nobody reads the error, so it must alert. At a terminal it must not."""
    from erse_engine.supervision.failures import reporting_failure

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
        from ...monthly import monthly_run

        return monthly_run(names, through, overrides, return_state=True)

    run_flow(settings, start_flow)


def run_flow(settings: "Settings", start_flow: Callable[[], Any]) -> None:
    from erse_engine.store.files.disk_space import require_disk_space
    from erse_engine.supervision.failures import reporting_failure, under_way

    from ...server import prefect_server

    home = Home(settings.home)
    with reporting_failure(), under_way(settings):
        require_disk_space(home)
        with prefect_server(home, preload=["erse_flows.monthly", "erse_engine.reports.universe_page"]):
            state = _state_of(start_flow, home)
    exit_unless_completed(state)


def _state_of(start_flow: Callable[[], Any], home: Home) -> Any:
    """Once begun, a run needs Prefect only to keep its records."""
    import httpx
    from prefect.states import Completed, Failed

    from erse_engine.store.files import database
    from erse_engine.store.tables import runs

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
    from ..checking.erse_status import show_status

    with flags.database(settings) as session:
        show_status(session, settings, [] if "all" in names else names)
    terminal.say(f"\nReport: {Home(settings.home).reports / 'index.html'}")

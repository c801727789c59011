"""What the commands that start a flow share: their flags as settings, the Prefect server, and the exit code."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from erse_engine.config.home import Home
from erse_engine.errors import SettingsError
from erse_engine.supervision.watchdog import at_terminal

from ... import terminal
from .. import flags
from ..setting_flags import PARAMETERS, READING

if TYPE_CHECKING:
    from erse_engine.config.settings import Settings

    from ...flow_call import FlowLoader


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
    def load_flow() -> Any:
        from ...monthly import monthly_run

        return monthly_run

    run_flow(settings, load_flow, names, through, overrides)


def run_flow(settings: "Settings", load_flow: "FlowLoader", *arguments: Any) -> None:
    from erse_engine.store.files.disk_space import require_disk_space
    from erse_engine.supervision import logbook
    from erse_engine.supervision.failures import reporting_failure, under_way

    from ...flow_call import call_flow, has_failed

    home = Home(settings.home)
    with reporting_failure(), under_way(settings):
        require_disk_space(home)
        preload = ["erse_flows.monthly", "erse_engine.reports.universe_page"]
        outcome = call_flow(home, load_flow, arguments, preload)
        if outcome.unrecorded:
            with logbook.editing(home) as book:
                book.unrecorded = outcome.unrecorded[: logbook.LONGEST_CAUSE]
    if has_failed(outcome.result):
        raise typer.Exit(1)


def show_result(settings: "Settings", names: list[str]) -> None:
    from ..checking.erse_status import show_status

    with flags.database(settings) as session:
        show_status(session, settings, [] if "all" in names else names)
    terminal.say(f"\nReport: {Home(settings.home).reports / 'index.html'}")

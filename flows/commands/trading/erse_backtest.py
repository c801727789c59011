"""`erse backtest`: trying a mandate with several estimators over past months."""

from pathlib import Path
from typing import Annotated

import typer

from erse_engine.errors import SettingsError

from ... import terminal
from .. import flags
from .chosen_portfolio import chosen_mandate


def backtest(
    mandate: flags.MandateFlag = None,
    estimators: Annotated[
        list[str] | None,
        flags.option(
            "--estimator", "-e", text="Repeat for more. Each is tested against the first.", metavar="NAME"
        ),
    ] = None,
    lag: Annotated[
        int | None,
        typer.Option(
            min=0, max=12, help="Age of the estimate in months (default: the universe's).", show_default=False
        ),
    ] = None,
    out: Annotated[Path, typer.Option(help="Folder for the page and the CSV files.", metavar="DIR")] = Path(
        "erse-backtest"
    ),
    source: flags.SourceFlag = None,
    home: flags.HomeFlag = None,
) -> None:
    """Try a mandate with several estimators over past months. It stores nothing."""
    from erse_engine.analysis.backtest_setup import backtest_mandate
    from erse_engine.reports import backtest_report

    from ...proxies import prepare_proxies

    settings = flags.settings_for(home, source)
    name = chosen_mandate(settings, mandate)
    if out.exists() and not out.is_dir():
        raise SettingsError(f"--out must be a folder, and {out} is a file.")
    prepare_proxies()
    with terminal.progress_bar() as progress:
        comparison = backtest_mandate(settings, name, estimators or [], lag, progress)
    terminal.say(f"{comparison.preface}\n")
    terminal.show(*comparison.figures())
    if (binding := comparison.binding())[1]:
        terminal.say("\nShare of months in which each limit was binding:")
        terminal.show(*binding)
    terminal.say("\n" + "\n".join([*comparison.remarks(), comparison.legend]))
    terminal.say(f"\nPage: {backtest_report.write(comparison, out)}")

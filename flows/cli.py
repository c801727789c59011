"""The `erse` program: its list of commands, and how an error ends it."""

import logging
import os
import sys
from typing import Annotated

import typer

from erse_engine.errors import ErseError, describe
from erse_engine.version import engine_version

from . import terminal
from .commands.checking.erse_alerts import alerts
from .commands.checking.erse_export import export
from .commands.checking.erse_report import report
from .commands.checking.erse_sql import sql
from .commands.checking.erse_status import status
from .commands.checking.erse_verify import verify
from .commands.running.erse_demo import demo
from .commands.running.erse_init import init
from .commands.running.erse_inspect import inspect
from .commands.running.erse_restate import restate
from .commands.running.erse_retire import retire
from .commands.running.erse_run import run
from .commands.running.erse_serve import serve
from .commands.running.erse_study import study
from .commands.trading.erse_backtest import backtest
from .commands.trading.erse_orders import orders
from .commands.trading.erse_rebalance import rebalance
from .commands.trading.erse_risk import risk
from .commands.trading.erse_trades import trades
from .commands.trading.erse_weights import weights

app = typer.Typer(
    help="A scheduled risk engine: ERSE covariances, minimum-variance weights and alerts. Try `erse demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS = {
    "Start": (demo, init, inspect),
    "Run": (run, serve, restate, retire, study),
    "Rebalance": (weights, rebalance, orders, trades, backtest),
    "Monitor": (risk, status, alerts, report, verify),
    "Query": (sql, export),
}
for panel, commands in _COMMANDS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def _show_version(asked: bool) -> None:
    if asked:
        terminal.say(engine_version())
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    terminal.log_to_standard_error()


def main() -> None:
    terminal.print_any_text()
    try:
        app()
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough.
        terminal.discard(sys.stdout)
    except (ErseError, OSError) as error:
        logging.getLogger("erse_engine").error("%s", describe(error))
        sys.exit(1)


def program() -> None:
    """`main`, for a process of its own."""
    try:
        main()
    except SystemExit as end:
        try:
            sys.stderr.flush()
        except OSError:
            terminal.discard(sys.stderr)
        server = sys.modules.get(f"{__package__}.server")
        if server and server.records_stuck.is_set():
            sys.stdout.flush()
            os._exit(end.code if isinstance(end.code, int) else 1)
        raise

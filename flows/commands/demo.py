"""`erse demo`."""

import os
import shlex
import shutil
import sys
from math import sqrt
from pathlib import Path
from typing import Annotated

from erse_engine.config.home import Home

from .. import terminal
from . import flags
from .rebalance import show_portfolio
from .run import run_monthly
from .status import show_open_alerts

UNIVERSE = "demo"
OWN_FOLDER = Path("erse-demo")
QUERY = (
    "SELECT as_of, correlation FROM covariances WHERE universe = 'demo' AND estimator = 'erse' "
    "AND asset_i = 'Enrgy' AND asset_j = 'Utils' ORDER BY as_of DESC LIMIT 5"
)


def demo(
    home: Annotated[
        Path | None, flags.option("--home", text="Folder for its files (erse-demo).", metavar="DIR")
    ] = None,
) -> None:
    """Run the real flow on real returns, with no network, and show what comes out."""
    from erse_engine.pipeline.retire import retire
    from erse_engine.reports import targets
    from erse_engine.reports.ranking import rank_estimators
    from erse_engine.sources.demo import write_demo_returns
    from erse_engine.store import alerts, editions, history

    folder = _folder(home)
    for name in [name for name in os.environ if name.startswith("ERSE_")]:
        del os.environ[name]
    os.environ["ERSE_CONFIG"] = os.devnull
    returns = folder / "demo-returns.csv"
    last_month = write_demo_returns(returns)
    overrides = {"universes": {UNIVERSE: {"returns": str(returns), "units": "decimal"}}}
    settings = flags.settings_for(folder, **overrides)  # type: ignore[arg-type]
    run_monthly(settings, [UNIVERSE], f"{last_month:%Y-%m}", overrides)

    with flags.database(settings) as session:
        edition = editions.named(session, UNIVERSE)
        ranking = rank_estimators(history.estimates(session, edition), history.performance(session, edition))
        terminal.say(
            f"30 portfolios of Eugene F. Fama and Kenneth R. French. Minimum-variance weights, held out of sample "
            f"for {len(ranking.months)} months to {terminal.month(edition.newest)}:\n"
        )
        rows = [
            (
                rank,
                e.estimator,
                f"{sqrt(12 * e.variance):.2%}",
                e.condition_number and f"{e.condition_number:,.0f}",
                f"{e.turnover:.0%}",
            )
            for rank, e in enumerate(ranking.entries, 1)
            if e.variance is not None
        ]
        terminal.show(
            ["rank", "estimator", "volatility_a_year", "condition_number", "turnover_a_month"], rows
        )
        terminal.say()
        show_portfolio(targets.unconstrained(session, edition, None, None), most=8)
        show_open_alerts(alerts.current(session, [UNIVERSE], only_open=True), settings)
    if folder != OWN_FOLDER.absolute():
        # A later run in that home would otherwise take it up, and call it stale for ever.
        retire(settings, UNIVERSE)
    terminal.say(f"\nReport: {Home(folder).reports / f'{UNIVERSE}.html'}")
    terminal.say(f'Try:    {_program()} sql --home {shlex.quote(os.path.relpath(folder))} "{QUERY}"')


def _folder(asked: Path | None) -> Path:
    """ERSE_HOME counts only while it is nobody's home yet."""
    from erse_engine.config.loading import find_config

    named = Path(os.environ.get("ERSE_HOME") or OWN_FOLDER).expanduser()
    in_use = find_config() or Home(named).published.exists()
    return (asked or (OWN_FOLDER if in_use else named)).expanduser().absolute()


def _program() -> str:
    """As the user can type it: `make demo` runs it from an environment that is not activated."""
    return "erse" if shutil.which("erse") else shlex.quote(os.path.relpath(sys.argv[0]))

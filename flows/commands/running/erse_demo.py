"""`erse demo`: a real run on packaged returns, and a tour of what it gives."""

import os
import shlex
import shutil
import sys
from datetime import date
from math import sqrt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from erse_engine.config.home import Home

from ... import terminal
from .. import flags
from ..checking.erse_status import show_open_alerts
from ..trading.erse_risk import show_risk
from ..trading.order_display import show_orders
from .flow_start import run_monthly

if TYPE_CHECKING:
    from erse_engine.store.session import Session
    from erse_engine.store.tables.editions import Edition
    from erse_engine.store.tables.vintages import Timeline

# Of the universe, and of its mandate.
NAME = "demo"
LIMITS = {"long_only": True, "max_weight": 0.25, "max_turnover": 0.4, "cost_bps": 10}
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
    from erse_engine.between_runs.retire import retire
    from erse_engine.sources.demo_data import write_demo_holdings, write_demo_returns
    from erse_engine.store.tables import alerts
    from erse_engine.store.tables.vintages import load_timeline

    folder = _folder(home)
    for name in [name for name in os.environ if name.startswith("ERSE_")]:
        del os.environ[name]
    os.environ["ERSE_CONFIG"] = os.devnull
    returns, holdings = folder / "demo-returns.csv", folder / "demo-holdings.csv"
    last_month = write_demo_returns(returns)
    write_demo_holdings(holdings, returns)
    overrides = {
        "universes": {NAME: {"returns": str(returns), "units": "decimal"}},
        "mandates": {NAME: {"universe": NAME, "holdings": str(holdings), **LIMITS}},
    }
    settings = flags.settings_for(folder, **overrides)  # type: ignore[arg-type]
    run_monthly(settings, [NAME], f"{last_month:%Y-%m}", overrides)

    with flags.database(settings) as session:
        timeline = load_timeline(session, NAME)
        _show_ranking(session, timeline.edition)
        _show_mandate(session, timeline)
        _show_episodes(session, timeline.edition)
        show_open_alerts(alerts.current(session, [NAME], only_open=True), settings)
    if folder != OWN_FOLDER.absolute():
        # A later run in that home would otherwise take it up, and call it stale for ever.
        retire(settings, NAME)
    terminal.say(f"\nReport: {Home(folder).reports / f'{NAME}.html'}")
    terminal.say(f'Try:    {_program()} sql --home {shlex.quote(os.path.relpath(folder))} "{QUERY}"')


def _show_ranking(session: "Session", edition: "Edition") -> None:
    from erse_engine.reports.ranking import rank_estimators
    from erse_engine.store.tables import history

    ranking = rank_estimators(history.estimates(session, edition), history.performance(session, edition))
    terminal.say(
        "1. ESTIMATORS\n\n30 portfolios of Eugene F. Fama and Kenneth R. French. Minimum-variance weights, held\n"
        f"out of sample for {len(ranking.months)} months to {terminal.month(edition.newest)}:\n"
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
    terminal.show(["rank", "estimator", "volatility_a_year", "condition_number", "turnover_a_month"], rows)


def _show_mandate(session: "Session", timeline: "Timeline") -> None:
    from erse_engine.analysis.holdings_risk import measure_risk
    from erse_engine.book.order_identity import Issued
    from erse_engine.store.tables import mandates, order_sets

    mandate, as_of = mandates.current(session)[NAME], timeline.latest.through
    terminal.say(
        f"\n2. TARGETS AND ORDERS\n\nA mandate says what a portfolio may hold. This one is long-only, with at most "
        f"{LIMITS['max_weight']:.0%} in an asset\nand {LIMITS['max_turnover']:.0%} turnover a month. "
        "It holds what is in demo-holdings.csv.\n"
    )
    show_orders(
        Issued.load(
            session, [found for found in order_sets.ever(session) if found.rebalance.mandate == NAME][-1]
        )
    )
    terminal.say("\n3. RISK\n")
    show_risk(measure_risk(session, timeline, as_of, mandate), "the targets", most=5)


def _show_episodes(session: "Session", edition: "Edition") -> None:
    from erse_engine.store.tables import alerts, history

    months = history.diagnostics(session, edition)
    rows = []
    for episode in (e for e in alerts.of_edition(session, edition) if e.rule == "positive_correlation"):
        within = [m for m in months if episode.opened_as_of <= m.as_of < (episode.resolved_as_of or date.max)]
        pair = min((month.lowest_pairs[0] for month in within), key=lambda pair: pair["correlation"])
        first, worst = terminal.month(episode.opened_as_of), f"{pair['asset_i']} and {pair['asset_j']}"
        rows.append((first, len(within), episode.severity, worst, f"{pair['correlation']:.3f}"))
    terminal.say(
        "\n4. ALERTS\n\nERSE assumes that all correlations are positive. Episodes in which they were not:\n"
    )
    terminal.show(["from", "months", "severity", "lowest_pair", "correlation"], sorted(rows))


def _folder(asked: Path | None) -> Path:
    """ERSE_HOME counts only while it is nobody's home yet."""
    from erse_engine.config.loading import find_config

    named = Path(os.environ.get("ERSE_HOME") or OWN_FOLDER).expanduser()
    in_use = find_config() or Home(named).published.exists()
    return (asked or (OWN_FOLDER if in_use else named)).expanduser().absolute()


def _program() -> str:
    """As the user can type it: `make demo` runs it from an environment that is not activated."""
    return "erse" if shutil.which("erse") else shlex.quote(os.path.relpath(sys.argv[0]))

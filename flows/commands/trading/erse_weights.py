"""`erse weights`: a mandate's targets, or an estimator's unconstrained weights."""

import logging
from typing import TYPE_CHECKING

from erse_engine.monitoring.staleness import age_in_months
from erse_engine.reports.tabular import json_text

from ... import terminal
from .. import flags
from .chosen_portfolio import chosen_portfolio, heading, warn_of_circumstances

if TYPE_CHECKING:
    from erse_engine.reports.targets import Portfolio


log = logging.getLogger("erse_engine")


def weights(
    mandate: flags.MandateFlag = None,
    universe: flags.UniverseFlag = None,
    estimator: flags.EstimatorFlag = None,
    month: flags.MonthFlag = None,
    number: flags.EditionFlag = None,
    form: flags.FormatFlag = "table",
    home: flags.HomeFlag = None,
) -> None:
    """Show a mandate's targets, or an estimator's unconstrained minimum-variance weights."""
    settings = flags.settings_for(home)
    with flags.database(settings) as session:
        timeline, portfolio = chosen_portfolio(session, settings, mandate, universe, estimator, month, number)
        warn_of_circumstances(session, timeline, portfolio, newest=month is None and number is None)
    age = age_in_months(portfolio.as_of)
    if month is None and number is None and age > settings.alerts.stale_months:
        log.warning("These weights are stale: they are based on %s.", terminal.month(portfolio.as_of))
    if form == "json":
        print(json_text({"age_months": age} | portfolio.document()))
    elif form == "csv":
        columns, rows = portfolio.table()
        terminal.show([*columns, "age_months"], [(*row, age) for row in rows], "csv")
    else:
        _show(portfolio)


def _show(portfolio: "Portfolio") -> None:
    terminal.say(heading(portfolio))
    terminal.say(
        f"Volatility {portfolio.volatility:.2%} a year. Gross exposure {portfolio.gross_exposure:.0%}.\n"
    )
    held = sorted((item for item in portfolio.weights.items() if item[1]), key=lambda item: -abs(item[1]))
    rows = [(asset, f"{weight:.2%}", _percent(portfolio.risk_contributions[asset])) for asset, weight in held]
    terminal.show(["asset", "weight", "share_of_estimated_variance"], rows)


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.2%}"

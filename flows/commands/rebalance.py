"""`erse weights` and `trades`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from erse_engine.errors import ErseError
from erse_engine.monitoring.staleness import age_in_months
from erse_engine.reports.tabular import json_text

from .. import terminal
from . import flags
from .orders import show_trades
from .portfolios import chosen_portfolio, warn_of_circumstances
from .setting_flags import HoldingsAsFlag, with_flags

if TYPE_CHECKING:
    from erse_engine.config.settings import Settings
    from erse_engine.reports.targets import Portfolio
    from erse_engine.store.session import Session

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
        portfolio = chosen_portfolio(session, settings, mandate, universe, estimator, month, number)
        warn_of_circumstances(session, portfolio, newest=month is None and number is None)
    age = age_in_months(portfolio.as_of)
    if month is None and number is None and age > settings.alerts.stale_months:
        log.warning("These weights are stale: they are based on %s.", terminal.month(portfolio.as_of))
    if form == "json":
        print(json_text({"age_months": age} | portfolio.document()))
    elif form == "csv":
        columns, rows = portfolio.table()
        terminal.show([*columns, "age_months"], [(*row, age) for row in rows], "csv")
    else:
        show_portfolio(portfolio)


def show_portfolio(portfolio: "Portfolio", most: int | None = None) -> None:
    terminal.say(_heading(portfolio))
    terminal.say(
        f"Volatility {portfolio.volatility:.2%} a year. Gross exposure {portfolio.gross_exposure:.0%}.\n"
    )
    held = sorted((item for item in portfolio.weights.items() if item[1]), key=lambda item: -abs(item[1]))
    rows = [
        (asset, f"{weight:.2%}", _percent(portfolio.risk_contributions[asset]))
        for asset, weight in held[:most]
    ]
    terminal.show(["asset", "weight", "share_of_estimated_variance"], rows)
    if len(rows) < len(held):
        terminal.say(f"and {len(held) - len(rows)} more")


@with_flags("decimal_mark", "encoding", "sheet")
def trades(
    given: dict[str, Any],
    holdings: Annotated[
        Path, flags.option("--holdings", text="Assets with weights or amounts.", metavar="FILE")
    ],
    mandate: flags.MandateFlag = None,
    universe: flags.UniverseFlag = None,
    estimator: flags.EstimatorFlag = None,
    month: flags.MonthFlag = None,
    cost_bps: Annotated[
        float | None, typer.Option(min=0, help="Cost of trading, in basis points (default: the mandate's).")
    ] = None,
    allow_stale: Annotated[
        bool, typer.Option("--allow-stale", help="Use targets even if they are old.")
    ] = False,
    sell_unknown: Annotated[
        bool, typer.Option("--sell-unknown", help="Close positions in assets that the universe lacks.")
    ] = False,
    form: flags.FormatFlag = "table",
    home: flags.HomeFlag = None,
    holdings_as: HoldingsAsFlag = None,
) -> None:
    """Turn current holdings into a trade list, with turnover, cost, and risk before and after."""
    from erse_engine.pipeline.trading import list_trades
    from erse_engine.sources.reader import read_holdings

    settings = flags.settings_for(home)
    held = read_holdings(holdings, kind=holdings_as, **given)
    with flags.database(settings) as session:
        portfolio = chosen_portfolio(session, settings, mandate, universe, estimator, month)
        warn_of_circumstances(session, portfolio, newest=True)
        if not allow_stale:
            _refuse_stale(session, settings, portfolio)
        plan = list_trades(session, portfolio, held, cost_bps, sell_unknown=sell_unknown)
    for note in held.notes:
        log.info("%s: %s", holdings.name, note)
    for warning in plan.warnings:
        log.warning("%s", warning)

    columns = ["asset", "current_weight", "target_weight", "trade_weight", "trade_amount"][
        : 5 if plan.value else 4
    ]
    rows = [
        (t.asset, t.current, t.target, t.change, t.change * (plan.value or 0))[: len(columns)]
        for t in plan.trades
    ]
    summary = (
        f"Turnover {plan.turnover:.2%} (purchases plus sales). Cost {plan.cost:.3%}"
        + (f", or {plan.cost * plan.value:,.2f} of {plan.value:,.2f}" if plan.value else "")
        + f".\nVolatility, a year: {plan.volatility_before:.2%} before, {plan.volatility_after:.2%} after."
    )
    if form == "json":
        fields = (
            "value",
            "turnover",
            "cost",
            "variance_before",
            "variance_after",
            "calibrated_variance_after",
            "volatility_before",
            "volatility_after",
            "warnings",
        )
        document = {
            name: portfolio.document()[name] for name in ("mandate", "universe", "estimator", "as_of")
        }
        document |= {name: getattr(plan, name) for name in fields}
        print(json_text(document | {"trades": [dict(zip(columns, row, strict=True)) for row in rows]}))
    elif form == "csv":
        log.info("%s\n%s", _heading(portfolio), summary)
        terminal.show(columns, rows, "csv")
    else:
        terminal.say(f"{_heading(portfolio)}\n")
        show_trades(columns, rows)
        terminal.say(f"\n{summary}")


def _refuse_stale(session: "Session", settings: "Settings", portfolio: "Portfolio") -> None:
    from erse_engine.store import editions

    age, newest = age_in_months(portfolio.as_of), editions.named(session, portfolio.universe).newest
    if age > settings.alerts.stale_months or portfolio.as_of != newest:
        raise ErseError(
            f"The targets are stale: they are based on {terminal.month(portfolio.as_of)}, {age} months ago"
            + ("" if portfolio.as_of == newest else f", and {terminal.month(newest)} is stored")
            + ". Update them with `erse run`, or use them with --allow-stale."
        )


def _heading(portfolio: "Portfolio") -> str:
    age = age_in_months(portfolio.as_of)
    what = f"Mandate {portfolio.mandate.mandate}: targets" if portfolio.mandate else "Unconstrained weights"
    lines = [
        f"{what} from {portfolio.estimator} on {portfolio.universe}, based on {terminal.month(portfolio.as_of)} "
        f"({age} month{'' if age == 1 else 's'} ago), to hold in {terminal.month(portfolio.held_month)}.",
        portfolio.fallback_reason and f"This is the fallback, because {portfolio.fallback_reason}.",
        f"They are solved from {'real' if portfolio.live else 'simulated'} holdings."
        if portfolio.mandate
        else None,
        portfolio.note,
    ]
    return "\n".join(filter(None, lines))


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.2%}"

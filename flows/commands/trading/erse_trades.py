"""`erse trades`: the trades from any holdings to the stored targets."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from erse_engine.errors import ErseError
from erse_engine.monitoring.staleness import age_in_months
from erse_engine.reports.tabular import json_text

from ... import terminal
from .. import flags
from ..setting_flags import HoldingsAsFlag, with_flags
from .chosen_portfolio import chosen_portfolio, heading, warn_of_circumstances, warn_of_quotes
from .trade_table import show_trades, turnover_and_cost

if TYPE_CHECKING:
    from erse_engine.analysis.trade_list import TradeList
    from erse_engine.config.settings import Settings
    from erse_engine.reports.targets import Portfolio
    from erse_engine.store.tables.vintages import Timeline


log = logging.getLogger("erse_engine")

_JSON_OF_TARGETS = ("mandate", "universe", "estimator", "as_of")
_JSON_OF_TRADES = (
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
    from erse_engine.analysis.trade_list import list_trades
    from erse_engine.book.holdings_file import source_of
    from erse_engine.sources.reader.advice import log_notes

    settings = flags.settings_for(home)
    with flags.database(settings) as session:
        timeline, portfolio = chosen_portfolio(session, settings, mandate, universe, estimator, month)
        warn_of_circumstances(session, timeline, portfolio, newest=True)
        if not allow_stale:
            _refuse_stale(settings, timeline, portfolio)
        name = portfolio.mandate.mandate if portfolio.mandate else None
        source = source_of(settings, holdings, name, given | {"kind": holdings_as})
        found = list_trades(session, timeline, portfolio, source, cost_bps, sell_unknown=sell_unknown)
    log_notes(holdings.name, found.holdings.notes)
    warn_of_quotes(settings, found.holdings)
    for warning in found.warnings:
        log.warning("%s", warning)
    _show(portfolio, found, form)


def _refuse_stale(settings: "Settings", timeline: "Timeline", portfolio: "Portfolio") -> None:
    age, newest = age_in_months(portfolio.as_of), timeline.edition.newest
    is_superseded = portfolio.as_of != newest
    if age > settings.alerts.stale_months or is_superseded:
        later = f", and {terminal.month(newest)} is stored" if is_superseded else ""
        raise ErseError(
            f"The targets are stale: they are based on {terminal.month(portfolio.as_of)}, {age} months ago{later}. "
            "Update them with `erse run`, or use them with --allow-stale."
        )


def _show(portfolio: "Portfolio", found: "TradeList", form: terminal.Format) -> None:
    columns = ["asset", "current_weight", "target_weight", "trade_weight"]
    rows: list[list[object]] = [[t.asset, t.current, t.target, t.change] for t in found.trades]
    if found.value:
        columns.append("trade_amount")
        for row, trade in zip(rows, found.trades, strict=True):
            row.append(trade.change * found.value)
    summary = (
        f"{turnover_and_cost(found.turnover, found.cost, found.value)}\n"
        f"Volatility, a year: {found.volatility_before:.2%} before, {found.volatility_after:.2%} after."
    )
    if form == "json":
        document = {name: portfolio.document()[name] for name in _JSON_OF_TARGETS}
        document |= {name: getattr(found, name) for name in _JSON_OF_TRADES}
        print(json_text(document | {"trades": [dict(zip(columns, row, strict=True)) for row in rows]}))
    elif form == "csv":
        log.info("%s\n%s", heading(portfolio), summary)
        terminal.show(columns, rows, "csv")
    else:
        terminal.say(f"{heading(portfolio)}\n")
        show_trades(columns, rows)
        terminal.say(f"\n{summary}")

"""`erse rebalance`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from erse_engine.config.home import Home
from erse_engine.portfolio.breaches import in_words, listed
from erse_engine.reports import orders
from erse_engine.reports.tabular import json_text

from .. import terminal
from . import flags
from .portfolios import chosen_mandate, warn_of_alerts
from .setting_flags import HoldingsAsFlag, with_flags

if TYPE_CHECKING:
    from erse_engine.records import Order, Rebalance

log = logging.getLogger("erse_engine")

TRADE_STYLES = ("{}", "{:.2%}", "{:.2%}", "{:+.2%}", "{:+,.2f}")


@with_flags("decimal_mark", "encoding", "sheet")
def rebalance(
    given: dict[str, Any],
    holdings: Annotated[
        Path | None,
        flags.option(
            "--holdings", text="Assets with weights or amounts (default: the mandate's).", metavar="FILE"
        ),
    ] = None,
    mandate: flags.MandateFlag = None,
    max_turnover: Annotated[
        float | None,
        typer.Option(min=0, max=2, help="A cap for this once, as after an inflow.", show_default=False),
    ] = None,
    form: flags.FormatFlag = "table",
    home: flags.HomeFlag = None,
    holdings_as: HoldingsAsFlag = None,
) -> None:
    """Solve a mandate from real holdings, store them with the orders, and write the orders beside the targets."""
    from erse_engine.pipeline.on_request import OrderRequest, rebalance_now

    settings = flags.settings_for(home)
    name, reading = chosen_mandate(settings, mandate), given | ({"kind": holdings_as} if holdings_as else {})
    ordered = rebalance_now(
        settings, OrderRequest(name, holdings and holdings.absolute(), reading, max_turnover)
    )
    made = ordered.rebalance
    for note in ordered.notes:
        log.info("%s", note)
    with flags.database(settings) as session:
        warn_of_alerts(session, made.universe)
    for warning in ordered.warnings:
        log.warning("%s", warning)
    if made.breaches:
        log.warning("After these orders, limits are still broken: %s.", listed(made.breaches))

    written = f"The orders are in {Home(settings.home).targets / f'{name}@orders.csv'} and .json."
    if form == "json":
        print(json_text(orders.document(made, ordered.orders) | {"warnings": ordered.warnings}))
    elif form == "csv":
        log.info("%s\n%s\n%s", _heading(made), _summary(made), written)
        terminal.show(*orders.table(made, ordered.orders), "csv")
    else:
        show_orders(made, ordered.orders)
        terminal.say(written)


def show_orders(made: "Rebalance", placed: list["Order"]) -> None:
    terminal.say(f"{_heading(made)}\n")
    show_trades(*orders.trades_of(made, placed))
    terminal.say(f"\n{_summary(made)}")


def show_trades(columns: list[str], rows: list[tuple[Any, ...]]) -> None:
    terminal.show(
        columns, [[style.format(v) for style, v in zip(TRADE_STYLES, row, strict=False)] for row in rows]
    )


def _heading(made: "Rebalance") -> str:
    lines = [
        f"Mandate {made.mandate}: orders from {made.estimator} on {made.universe}, based on "
        f"{terminal.month(made.as_of)}, to hold in {terminal.month(made.held_month)}."
    ]
    if made.holdings_breaches:
        lines += ["The holdings break these limits:", *(f"  {in_words(b)}" for b in made.holdings_breaches)]
    return "\n".join([*lines, *([made.note] if made.note else [])])


def _summary(made: "Rebalance") -> str:
    money = f", or {made.cost * made.value:,.2f} of {made.value:,.2f}" if made.value else ""
    lines = [f"Turnover {made.turnover:.2%} (purchases plus sales). Cost {made.cost:.3%}{money}."]
    lines.append(f"Volatility, a year: {made.holdings_volatility:.2%} before, {made.volatility:.2%} after.")
    if made.tracking_error is not None:
        lines.append(
            f"Tracking error: {made.holdings_tracking_error:.2%} before, {made.tracking_error:.2%} after."
        )
    if made.binding:
        lines.append(f"Binding limits: {', '.join(made.binding)}.")
    return "\n".join(lines)

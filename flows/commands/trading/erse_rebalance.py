"""`erse rebalance`: orders from real holdings, and how they are printed."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from erse_engine.book import order_files
from erse_engine.config.home import Home
from erse_engine.optimizer.breaches import in_words, listed
from erse_engine.reports.tabular import json_text

from ... import terminal
from .. import flags
from ..setting_flags import HoldingsAsFlag, with_flags
from .chosen_portfolio import chosen_mandate, warn_of_alerts
from .trade_table import show_trades, turnover_and_cost

if TYPE_CHECKING:
    from erse_engine.records import Order, Rebalance

log = logging.getLogger("erse_engine")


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
    from erse_engine.between_runs.manual_rebalance import RebalanceOptions, rebalance_now

    settings = flags.settings_for(home)
    name = chosen_mandate(settings, mandate)
    reading = given | {"kind": holdings_as} if holdings_as else given
    ordered = rebalance_now(
        settings, RebalanceOptions(name, holdings and holdings.absolute(), reading, max_turnover)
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
        print(json_text(order_files.json_document(made, ordered.orders) | {"warnings": ordered.warnings}))
    elif form == "csv":
        log.info("%s\n%s\n%s", _heading(made), _summary(made), written)
        terminal.show(*order_files.csv_table(made, ordered.orders), "csv")
    else:
        show_orders(made, ordered.orders)
        terminal.say(written)


def show_orders(made: "Rebalance", placed: list["Order"]) -> None:
    terminal.say(f"{_heading(made)}\n")
    show_trades(*order_files.trades(made, placed))
    terminal.say(f"\n{_summary(made)}")


def _heading(made: "Rebalance") -> str:
    lines = [
        f"Mandate {made.mandate}: orders from {made.estimator} on {made.universe}, based on "
        f"{terminal.month(made.as_of)}, to hold in {terminal.month(made.held_month)}."
    ]
    if made.holdings_breaches:
        lines += ["The holdings break these limits:", *(f"  {in_words(b)}" for b in made.holdings_breaches)]
    return "\n".join([*lines, *([made.note] if made.note else [])])


def _summary(made: "Rebalance") -> str:
    lines = [turnover_and_cost(made.turnover, made.cost, made.value)]
    lines.append(f"Volatility, a year: {made.holdings_volatility:.2%} before, {made.volatility:.2%} after.")
    if made.tracking_error is not None:
        lines.append(
            f"Tracking error: {made.holdings_tracking_error:.2%} before, {made.tracking_error:.2%} after."
        )
    if made.binding:
        lines.append(f"Binding limits: {', '.join(made.binding)}.")
    return "\n".join(lines)

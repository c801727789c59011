"""How `erse rebalance`, `erse orders` and the demo print a set of orders."""

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

from erse_engine.config.home import Home
from erse_engine.optimizer.breaches import in_words
from erse_engine.reports.tabular import json_text

from ... import terminal
from .trade_table import show_trades, turnover_and_cost

if TYPE_CHECKING:
    from erse_engine.book.order_identity import Issued
    from erse_engine.records import OrderSet, Rebalance

log = logging.getLogger("erse_engine")


def print_orders(issued: "Issued", home: Home, form: terminal.Format, further: Mapping[str, object]) -> None:
    """As the order files have them. The JSON gets the `further` keys, and the CSV the `state` if that is among them."""
    from erse_engine.book import order_files

    record = issued.record
    if form == "json":
        print(json_text(order_files.json_document(issued) | dict(further)))
    elif form == "csv":
        log.info("%s\n%s\n%s", _heading(record.rebalance), _summary(record.rebalance), _state(record, home))
        columns, rows = order_files.csv_table(issued)
        if "state" in further:
            columns, rows = [*columns, "state"], [(*row, record.state) for row in rows]
        terminal.show(columns, rows, "csv")
    else:
        show_orders(issued)
        terminal.say(_state(record, home))


def show_orders(issued: "Issued") -> None:
    from erse_engine.book import order_files

    made = issued.rebalance
    columns, rows = order_files.trades(issued)
    shown = [i for i, name in enumerate(columns) if made.quotes or name not in ("side", "quantity", "price")]
    terminal.say(f"{_heading(made)}\n")
    show_trades([columns[i] for i in shown], [[row[i] for i in shown] for row in rows])
    terminal.say(f"\n{_summary(made)}")


def _state(record: "OrderSet", home: Home) -> str:
    replacing = f", which replace {record.replaces}," if record.replaces else ""
    sentence = f"The orders {record.order_set}{replacing} are {record.state}."
    if record.state != "open":
        return f"{sentence} {record.reason}"
    path = home.targets / f"{record.rebalance.mandate}@orders.csv"
    where = (
        f"They are in {path} and .json."
        if path.exists()
        else "Their files have been taken away. `erse orders --format csv` prints them."
    )
    return f"{sentence}\n{where}\nOnce they are carried out: erse orders --done {record.order_set}"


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

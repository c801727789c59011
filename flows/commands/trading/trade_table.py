"""How `erse trades` and `erse rebalance` print their trades."""

from collections.abc import Sequence

from ... import terminal

# Any other column is printed as it is.
_STYLES = {
    "current_weight": "{:.2%}",
    "target_weight": "{:.2%}",
    "trade_weight": "{:+.2%}",
    "trade_amount": "{:+,.2f}",
    "quantity": "{:,.12g}",
    "price": "{:,.4f}",
}


def show_trades(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    styles = [_STYLES.get(column, "{}") for column in columns]
    terminal.show(columns, [[style.format(v) for style, v in zip(styles, row, strict=True)] for row in rows])


def turnover_and_cost(turnover: float, cost: float, value: float | None) -> str:
    """The cost is in money too, if the portfolio's `value` is known."""
    money = f", or {cost * value:,.2f} of {value:,.2f}" if value else ""
    return f"Turnover {turnover:.2%} (purchases plus sales). Cost {cost:.3%}{money}."

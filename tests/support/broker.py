"""A broker that trades from the order files by the manual's contract, and keeps its own books."""

import json
import os
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

MANUAL = Path(__file__).parents[2] / "docs" / "orders.md"


def _example_of_the_manual():
    (code,) = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    defined = {}
    exec(compile(code, str(MANUAL), "exec"), defined)
    return defined["trades_to_make"]


trades_to_make = _example_of_the_manual()


def _now():
    return datetime.now(UTC).replace(tzinfo=None)


def _save(table, path, label):
    """A file system's clock ticks in milliseconds, which is too coarse to tell an export from the fill before it."""
    table.to_csv(path, index_label=label)
    saved_at = datetime.now(UTC)
    os.utime(path, (saved_at.timestamp(), saved_at.timestamp()))
    return saved_at.replace(tzinfo=None)


class Account:
    """What the fund really has. Trades are made at the prices of the last `closed` month's end.

    `returns` has each month's time-weighted return after costs, and `costs` has those as a share of the fund.
    """

    def __init__(self, shares, cash, prices, lots, cost_bps, closed):
        self.shares, self.cash, self.prices, self.lots = shares.astype(float), cash, prices, lots
        self.cost_rate, self.closed = cost_bps / 1e4, closed
        self.listed = pd.Series(True, shares.index)
        self.books = {closed: (self.value, 0.0)}
        self.returns, self.costs = {}, {}
        self._units, self._cost = self.value, 0.0
        self._unit_price_at_close = 1.0

    @property
    def value(self):
        return self.shares @ self.prices + self.cash

    def trade(self, quantities):
        cost = self.cost_rate * (quantities.abs() @ self.prices)
        self._cost += cost / self.value
        self.shares = self.shares + quantities
        self.shares[self.shares.abs() < 1e-6] = 0
        self.cash -= quantities @ self.prices + cost

    def take_flow(self, share, day=None):
        """Investors buy or redeem units for this `share` of the fund. An outflow may overdraw the cash."""
        flow = share * self.value
        self._units *= 1 + share
        self.cash += flow
        self.books[day or max(self.books) + pd.Timedelta(days=1)] = self.value, flow

    def pass_month(self, returns, midway_flow=0.0, closing_flow=0.0, delisted=None):
        """`returns` is the month's row. A `delisted` asset is paid out at the month's closing price."""
        month, half_growth = returns.name, np.sqrt(1 + returns.fillna(0))
        self.prices = self.prices * half_growth
        if midway_flow:
            self.take_flow(midway_flow, month.replace(day=26))
        self.prices = self.prices * half_growth
        if delisted:
            self.cash += self.shares[delisted] * self.prices[delisted]
            self.shares[delisted], self.listed[delisted] = 0, False
        self.take_flow(closing_flow, month)

        unit_price = self.value / self._units
        self.returns[month], self.costs[month] = unit_price / self._unit_price_at_close - 1, self._cost
        self.closed, self._unit_price_at_close, self._cost = month, unit_price, 0.0


@dataclass(frozen=True)
class Export:
    saved_at: datetime
    prices: pd.Series
    value: float


@dataclass
class Working:
    """A set that the broker has taken from `path`, and the signed numbers of shares that are `unfilled`."""

    order_set: str
    path: Path | None
    unfilled: pd.Series


class Broker:
    """Exports the `account` to a `folder`, with the holdings under the heading `shares`, `amount` or `weight`."""

    def __init__(self, account, folder, heading):
        self.account, self.folder, self.heading = account, folder, heading
        self.seen, self.last_fill, self.working = set(), datetime.min, None
        self._exports, self._trades_by_id = [], {}

    def export_holdings(self):
        account = self.account
        amounts = account.shares * account.prices
        positions, cash = {
            "shares": (account.shares, account.cash),
            "amount": (amounts, account.cash),
            "weight": (amounts / account.value, account.cash / account.value),
        }[self.heading]
        rows = pd.concat([positions[positions != 0], pd.Series({"Cash": cash})]).rename(self.heading)
        quotes = pd.DataFrame({"price": account.prices, "lot": account.lots})
        _save(quotes, self.folder / "quotes.csv", "asset")
        saved_at = _save(rows.round(12), self.folder / "held.csv", "asset")
        self._exports.append(Export(saved_at, account.prices, account.value))

    def export_nav(self, through):
        books = pd.DataFrame.from_dict(self.account.books, orient="index", columns=["value", "flow"])
        _save(books[:through], self.folder / "nav.csv", "date")

    def pick_up(self, targets):
        """Rules 1 to 4 of the contract. Gives the sets that rule 4 refuses."""
        in_files = {path: json.loads(path.read_text("utf-8")) for path in targets.glob("*@orders.json")}
        if self.working and self.working.path:
            shown = in_files.get(self.working.path, {}).get("order_set")
            if shown != self.working.order_set:
                self.working = None
        refused = []
        for path, orders in sorted(in_files.items()):
            self._check_that_the_id_means_one_thing(orders)
            if orders["order_set"] not in self.seen:
                self.working = None
            try:
                trades = trades_to_make(path, self.seen, self.last_fill)
            except RuntimeError:
                refused.append(orders)
                continue
            if trades:
                self._check_that_it_starts_from_what_is_held(orders)
                self.working = Working(orders["order_set"], path, self._quantities(trades, orders))
        return refused

    def take_files_away(self, targets):
        for path in targets.glob("*@orders.*"):
            path.unlink()
        if self.working:
            self.working.path = None

    def fill(self, how):
        """Works on the current set, and says whether anything was traded. A delisted asset cannot be."""
        if not self.working:
            return False
        unfilled = self.working.unfilled
        quantities = {
            "all": unfilled,
            "half": unfilled / 2,
            "sales": unfilled.clip(upper=0),
            "largest": unfilled * (unfilled.index == (unfilled * self.account.prices).abs().idxmax()),
            "none": 0 * unfilled,
        }[how] * self.account.listed
        if how == "half" and self.heading == "shares":
            quantities = np.trunc(quantities / self.account.lots) * self.account.lots
        if quantities.abs() @ self.account.prices < 1:
            return False
        self.account.trade(quantities)
        self.working.unfilled, self.last_fill = unfilled - quantities, _now()
        return True

    def _export_behind(self, orders):
        saved_at = datetime.fromisoformat(orders["saved_at"])
        return min(self._exports, key=lambda export: abs(export.saved_at - saved_at))

    def _quantities(self, trades, orders):
        export, quantities = self._export_behind(orders), 0.0 * self.account.shares
        for trade in trades:
            asset = trade["asset"]
            if self.heading == "shares":
                quantities[asset] = trade["quantity"] * {"buy": 1, "sell": -1}[trade["side"]]
            elif self.heading == "amount":
                quantities[asset] = trade["trade_amount"] / export.prices[asset]
            else:
                quantities[asset] = trade["trade_weight"] * export.value / export.prices[asset]
        return quantities

    def _check_that_it_starts_from_what_is_held(self, orders):
        """A set that starts from anything else repeats, or undoes, a trade that was made."""
        export, listed = self._export_behind(orders), self.account.listed
        before = orders["weights"] | {trade["asset"]: trade["current_weight"] for trade in orders["trades"]}
        believed = pd.Series(before).reindex(listed.index, fill_value=0)
        held = self.account.shares * export.prices / export.value
        assert np.allclose(believed[listed], held[listed], atol=1e-8), f"{orders['order_set']} trades twice"

    def _check_that_the_id_means_one_thing(self, orders):
        size = {"shares": "quantity", "amount": "trade_amount", "weight": "trade_weight"}[self.heading]
        trades = {(trade["asset"], trade["side"]): trade[size] for trade in orders["trades"]}
        first = self._trades_by_id.setdefault(orders["order_set"], trades)
        are_same = trades.keys() == first.keys() and np.allclose(
            [trades[k] for k in first], [*first.values()]
        )
        assert are_same, f"{orders['order_set']} has stood for other trades"

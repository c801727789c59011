"""A user's holdings against stored targets."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt

import numpy as np

from erse_engine.config.limits import ROUNDING
from erse_engine.errors import DataError
from erse_engine.portfolio import trades
from erse_engine.portfolio.breaches import listed
from erse_engine.portfolio.drift import as_vector
from erse_engine.portfolio.trades import Trade
from erse_engine.reports.targets import Portfolio
from erse_engine.roster import Roster
from erse_engine.sources.reader import Holdings
from erse_engine.store import covariances, editions, history, mandates, terms
from erse_engine.store.gauge import Gauge
from erse_engine.store.markets import month_terms
from erse_engine.store.session import Session
from erse_engine.store.vintages import Timeline


@dataclass(frozen=True)
class TradeList:
    """`turnover` and `cost` are shares of the portfolio. `value` is known if the holdings were amounts.

    The volatilities are a year's, as `erse risk` gives them. The variances are a month's, from the estimator's matrix.
    """

    trades: list[Trade]
    value: float | None
    turnover: float
    cost: float
    variance_before: float | None
    variance_after: float | None
    calibrated_variance_after: float | None
    volatility_before: float
    volatility_after: float
    warnings: list[str]


def list_trades(
    session: Session, portfolio: Portfolio, holdings: Holdings, cost_bps: float | None, *, sell_unknown: bool
) -> TradeList:
    edition, as_of = editions.named(session, portfolio.universe), portfolio.as_of
    in_month = (
        terms.in_force(terms.schedule(session, portfolio.mandate), as_of) if portfolio.mandate else None
    )
    mandate = in_month.limits if in_month else None
    timeline = Timeline(session, edition)
    then, today = timeline.of(as_of).roster, timeline.latest.roster
    targets = {today.names[portfolio.assets[name]]: weight for name, weight in portfolio.weights.items()}
    positions = _under_todays_names(
        {str(a): float(size) for a, size in holdings.positions.items()}, then, today
    )
    excluded = history.exclusions(session, edition, as_of, as_of)
    known = {*targets, *(today.names[then.ids[row.asset]] for row in excluded)}
    warnings = []
    # Cash is what the other positions leave over. It adds to the value, and is not traded.
    cash = [name for name in positions if holdings.is_cash(name, known)]
    current, value = trades.current_weights(positions, amounts=holdings.kind == "amounts")
    current = {asset: weight for asset, weight in current.items() if asset not in cash and weight}
    if not sell_unknown:
        trades.refuse_unknown(current, known, portfolio.universe)
    elif unknown := [asset for asset in current if asset not in known]:
        warnings.append(
            f"Closing positions that are not in {portfolio.universe}: {', '.join(unknown)}. In the volatility before, "
            "they count as typical assets."
        )
    invested, kept = sum(current.values()), 1 - sum(targets.values())
    if abs(1 - invested - kept) > ROUNDING:
        fate = f"bring to {kept:.2%}" if abs(kept) > 1e-9 else "use up"
        warnings.append(
            f"{invested:.2%} is invested. The other {1 - invested:.2%} is cash, which the trades {fate}."
        )
    if broken := _broken(session, timeline, portfolio, current):
        warnings.append(f"The holdings break the mandate's limits: {broken}.")

    trade_list = trades.trade_list(current, targets)
    turnover = sum(abs(trade.change) for trade in trade_list)
    if mandate and mandate.max_turnover is not None and turnover > mandate.max_turnover + 1e-6:
        warnings.append(
            f"Turnover is {turnover:.2%}, above the mandate's {mandate.max_turnover:.2%}. "
            f"{_solved_from(portfolio, edition.definition.lag)} `erse rebalance` keeps to the cap from these holdings."
        )

    before = after = None
    candidates = [portfolio.estimator, *(mandate.estimators if mandate else ())]
    for estimator in candidates:
        stored = covariances.load(session, edition, estimator, as_of, as_of)[as_of]
        if stored.covariance:
            assets = [today.names[then.ids[name]] for name in stored.assets]
            before, after = (trades.variance_of(w, assets, stored.covariance) for w in (current, targets))
            break
    rate = (mandate.cost_bps if mandate else 0.0) if cost_bps is None else cost_bps
    return TradeList(
        trade_list,
        value,
        turnover,
        turnover * rate / 10_000,
        before,
        after,
        portfolio.calibrated_variance,
        *_volatilities(session, timeline, portfolio, current, targets),
        warnings,
    )


def _volatilities(
    session: Session,
    timeline: Timeline,
    portfolio: Portfolio,
    current: Mapping[str, float],
    targets: Mapping[str, float],
) -> tuple[float, float]:
    today = timeline.latest.roster
    names = [*today.names, *(name for name in current if name not in today.ids)]
    gauge = Gauge(session, timeline, portfolio.as_of, len(names) - len(today.names))
    held, aimed = (np.array([weights.get(name, 0.0) for name in names]) for weights in (current, targets))
    if portfolio.mandate:
        before, after = map(gauge.for_mandate(portfolio.mandate), (held, aimed))
    else:
        before, after = gauge.for_universe(held), gauge.for_universe(aimed)
    return sqrt(12) * before.volatility, sqrt(12) * after.volatility


def _solved_from(portfolio: Portfolio, lag: int) -> str:
    if portfolio.live:
        return "The targets were solved from the holdings that were read at the time."
    if lag:
        return "The targets were solved from last month's as they were set, since under a lag their drift was unknown."
    return "The targets were solved from last month's after drift."


def _broken(session: Session, timeline: Timeline, portfolio: Portfolio, current: Mapping[str, float]) -> str:
    if portfolio.mandate is None:
        return ""
    mandate, as_of, today = portfolio.mandate, portfolio.as_of, timeline.latest.roster
    month = month_terms(session, timeline, mandate, mandates.months(session, mandate, as_of, as_of)[0])
    weights = as_vector(
        {today.ids[name]: w for name, w in current.items() if name in today.ids}, len(today.names)
    )
    return listed([breach for breach in month.breaches(weights) if breach["key"] != "cash"])


def _under_todays_names(positions: Mapping[str, float], then: Roster, today: Roster) -> dict[str, float]:
    """A name means the asset that has it today or, if none has, the one that had it in the targets' month."""
    renamed: dict[str, float] = {}
    for name, size in positions.items():
        label = today.names[then.ids[name]] if name in then.ids and name not in today.ids else name
        if label in renamed:
            raise DataError(f"The holdings have {label} twice, once under its former name. Keep one row.")
        renamed[label] = size
    return renamed

"""`erse trades`: the trades from any holdings to stored targets. It solves nothing, and stores nothing."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from erse_engine.book import holdings_file
from erse_engine.book.holdings_file import HoldingsFile, HoldingsSource
from erse_engine.book.mandate_plan import kept_now
from erse_engine.book.mandate_walk import stored_constraints
from erse_engine.config.limits import ROUNDING, MandateRules
from erse_engine.drift import trading_cost
from erse_engine.errors import DataError, did_you_mean
from erse_engine.estimators.low_rank import LowRank
from erse_engine.months import annualized
from erse_engine.optimizer.breaches import listed
from erse_engine.records import NO_TRADE
from erse_engine.reports.targets import Portfolio
from erse_engine.store.session import Session
from erse_engine.store.tables import covariances, history, mandates
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.risk_model import RiskModel
from erse_engine.wording import first_few

# Shares of the portfolio's value, by the assets' names of today.
Weights = Mapping[str, float]


@dataclass(frozen=True)
class Trade:
    asset: str
    current: float
    target: float

    @property
    def change(self) -> float:
        return self.target - self.current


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
    holdings: HoldingsFile
    warnings: list[str]


def list_trades(
    session: Session,
    timeline: Timeline,
    portfolio: Portfolio,
    source: HoldingsSource,
    cost_bps: float | None,
    *,
    sell_unknown: bool,
) -> TradeList:
    """Cash is what the other positions leave over. It adds to the value, and is not traded."""
    names = timeline.latest.roster.names
    targets = {names[portfolio.assets[name]]: weight for name, weight in portfolio.weights.items()}
    # The targets list a benchmark's members that the universe lacks, with a weight of 0.
    lacking = {names[asset] for asset in timeline.latest.roster.outside if not targets.get(names[asset])}
    known = {*targets, *_excluded(session, timeline, portfolio.as_of)} - lacking
    holdings = _read_holdings(timeline, portfolio.as_of, known, source)
    current = holdings.by_name
    kept = _kept(session, timeline, portfolio, source.no_trade)
    withheld = [trade for trade in _trades(current, targets) if trade.asset in kept]
    targets |= {trade.asset: trade.current for trade in withheld}
    trades = _trades(current, targets)
    turnover = sum(abs(trade.change) for trade in trades)
    warnings = [
        _check_unknown(current, known | kept, portfolio.universe, sell_unknown=sell_unknown),
        _no_trade_warning(withheld),
        _cash_warning(current, targets),
    ]
    rules = None
    if portfolio.mandate:
        (month,) = mandates.months(session, portfolio.mandate, portfolio.as_of, portfolio.as_of)
        constraints = stored_constraints(session, timeline, portfolio.mandate, month)
        rules = constraints.limits
        if broken := [breach for breach in constraints.breaches(holdings.weights) if breach["key"] != "cash"]:
            warnings.append(f"The holdings break the mandate's limits: {listed(broken)}.")
        warnings.append(_turnover_warning(turnover, rules, portfolio, timeline.edition.definition.lag))
    if cost_bps is None:
        cost_bps = rules.cost_bps if rules else 0.0

    variance_before, variance_after = _variances(session, timeline, portfolio, rules, current, targets)
    volatility_before, volatility_after = _volatilities(session, timeline, portfolio, current, targets)
    return TradeList(
        trades=trades,
        value=holdings.value,
        turnover=turnover,
        cost=trading_cost(turnover, cost_bps),
        variance_before=variance_before,
        variance_after=variance_after,
        calibrated_variance_after=portfolio.calibrated_variance,
        volatility_before=volatility_before,
        volatility_after=volatility_after,
        holdings=holdings,
        warnings=[warning for warning in warnings if warning],
    )


def _kept(session: Session, timeline: Timeline, portfolio: Portfolio, no_trade: Sequence[str]) -> set[str]:
    """Today's names of what is not traded. An asset that the universe lacks has a target only for having been kept."""
    if portfolio.mandate is None:
        return set()
    today = timeline.latest.roster
    with_targets = {portfolio.assets[name] for name, weight in portfolio.weights.items() if weight}
    kept = kept_now(session, timeline, portfolio.mandate, no_trade) | (with_targets & today.outside)
    return {today.names[asset] for asset in kept} | set(no_trade)


def _trades(current: Weights, targets: Weights) -> list[Trade]:
    """Largest first."""
    trades = [
        Trade(asset, current.get(asset, 0.0), targets.get(asset, 0.0)) for asset in {**targets, **current}
    ]
    return sorted((t for t in trades if abs(t.change) > NO_TRADE), key=lambda trade: -abs(trade.change))


def _read_holdings(timeline: Timeline, as_of: date, known: set[str], source: HoldingsSource) -> HoldingsFile:
    """An asset that is `known` in the targets' month goes by today's name or that month's, and is never cash."""
    then, today = timeline.of(as_of).roster, timeline.latest.roster
    names_then = {name for name, asset in then.ids.items() if today.names[asset] in known}
    return holdings_file.read(source, [*timeline.rosters, then, today], not_cash=known | names_then)


def _excluded(session: Session, timeline: Timeline, as_of: date) -> list[str]:
    """Today's names of the assets that the universe had in that month, and left out of its estimates."""
    names, ids_then = timeline.latest.roster.names, timeline.of(as_of).roster.ids
    return [names[ids_then[row.asset]] for row in history.exclusions(session, timeline.edition, as_of, as_of)]


def _check_unknown(
    current: Weights, known: Collection[str], universe: str, *, sell_unknown: bool
) -> str | None:
    """Refuses assets that the universe did not have in the targets' month, or warns that they are sold."""
    unknown = [asset for asset in current if asset not in known]
    if not unknown:
        return None
    which = f"not in {universe}: {', '.join(unknown)}."
    if sell_unknown:
        return f"Closing positions that are {which} In the volatility before, they count as typical assets."
    raise DataError(
        f"The holdings have assets that are {which}{did_you_mean('asset', unknown[0], known)} Correct "
        "the names, name any cash 'cash', or sell these with --sell-unknown."
    )


def _no_trade_warning(withheld: Sequence[Trade]) -> str | None:
    if not withheld:
        return None
    return (
        f"{first_few([trade.asset for trade in withheld])} cannot be traded (see no_trade). Leaving that out changes "
        f"the cash after these trades by {sum(trade.change for trade in withheld):+.2%} of the fund. `erse rebalance` "
        "solves the other assets around them."
    )


def _cash_warning(current: Weights, targets: Weights) -> str | None:
    invested, target_cash = sum(current.values()), 1 - sum(targets.values())
    if abs(1 - invested - target_cash) <= ROUNDING:
        return None
    fate = f"bring to {target_cash:.2%}" if abs(target_cash) > 1e-9 else "use up"
    return f"{invested:.2%} is invested. The other {1 - invested:.2%} is cash, which the trades {fate}."


def _turnover_warning(turnover: float, rules: MandateRules, portfolio: Portfolio, lag: int) -> str | None:
    if rules.max_turnover is None or turnover <= rules.max_turnover + 1e-6:
        return None
    return (
        f"Turnover is {turnover:.2%}, above the mandate's {rules.max_turnover:.2%}. "
        f"{_solved_from(portfolio, lag)} `erse rebalance` keeps to the cap from these holdings."
    )


def _solved_from(portfolio: Portfolio, lag: int) -> str:
    if portfolio.live:
        return "The targets were solved from the holdings that were read at the time."
    if lag:
        return "The targets were solved from last month's as they were set, since under a lag their drift was unknown."
    return "The targets were solved from last month's after drift."


def _variances(
    session: Session,
    timeline: Timeline,
    portfolio: Portfolio,
    rules: MandateRules | None,
    current: Weights,
    targets: Weights,
) -> tuple[float | None, float | None]:
    """Before and after. 1/n has no covariance of its own, so there the mandate's other estimator measures."""
    as_of, names = portfolio.as_of, timeline.latest.roster.names
    ids_then = timeline.of(as_of).roster.ids
    for estimator in [portfolio.estimator, *(rules.estimators if rules else ())]:
        stored = covariances.load(session, timeline.edition, estimator, as_of, as_of)[as_of]
        if covariance := stored.covariance:
            assets = [names[ids_then[name]] for name in stored.assets]
            return _variance_of(current, assets, covariance), _variance_of(targets, assets, covariance)
    return None, None


def _variance_of(weights: Weights, assets: Sequence[str], covariance: LowRank) -> float | None:
    """None if some of the weight is in assets that the covariance does not cover."""
    covered = set(assets)
    if any(weight and asset not in covered for asset, weight in weights.items()):
        return None
    return covariance.variance_of(np.array([weights.get(asset, 0.0) for asset in assets]))


def _volatilities(
    session: Session, timeline: Timeline, portfolio: Portfolio, current: Weights, targets: Weights
) -> tuple[float, float]:
    """Before and after, for a year."""
    timeline = timeline.with_outside([name for name in current if name not in timeline.latest.roster.ids])
    model = RiskModel(session, timeline, portfolio.as_of)
    risk_of = model.for_mandate(portfolio.mandate) if portfolio.mandate else model.for_universe

    def volatility(weights: Weights) -> float:
        vector = np.array([weights.get(name, 0.0) for name in timeline.latest.roster.names])
        return annualized(risk_of(vector).volatility)

    return volatility(current), volatility(targets)

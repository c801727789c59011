"""Backtesting a mandate with several estimators, in memory."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import nan

import numpy as np

from erse_engine.arrays import Matrix, Vector
from erse_engine.config.parameters import Parameters
from erse_engine.drift import trading_cost
from erse_engine.errors import DataError
from erse_engine.evaluation.ledger import Ledger, Realization
from erse_engine.evaluation.walk_forward import recipe_for
from erse_engine.evaluation.wealth import annual_return, drawdowns
from erse_engine.months import annualized
from erse_engine.optimizer.terms import Terms
from erse_engine.parallel import Progress, no_progress
from erse_engine.rebalancing.known_returns import KnownReturns
from erse_engine.rebalancing.mandate_policy import MandatePolicy, Solution
from erse_engine.rebalancing.markets import Markets


@dataclass(frozen=True, eq=False)
class EstimatorBacktest:
    """One estimator's held months, which are the `rows` of the returns. NaN where there is no figure.

    `reasons` has why each month had no targets, or None. `caveats` are those of the last month whose terms named assets
    that the universe lacks. `binding` counts the months in which each limit was.
    """

    rows: range
    returns: Vector
    turnover: Vector
    costs: Vector
    benchmark_returns: Vector
    weights: Matrix
    reasons: list[str | None]
    binding: Counter[str]
    months_in_breach: int
    months_on_fallback: int
    caveats: Sequence[str]

    @property
    def net_returns(self) -> Vector:
        return self.returns - self.costs

    @property
    def months_with_targets(self) -> int:
        return self.reasons.count(None)

    def summary(self) -> dict[str, float]:
        """Yearly figures, but a month's turnover."""
        traded, costs = _known(self.turnover), _known(self.costs)
        return figures_of(self.returns, self.net_returns) | {
            "turnover": float(traded.mean()) if len(traded) else nan,
            "cost": 12 * float(costs.mean()) if len(costs) else nan,
            "tracking_error": volatility(_known(self.returns - self.benchmark_returns)),
            "months_without_targets": len(self.reasons) - self.months_with_targets,
            "months_in_breach": self.months_in_breach,
            "months_on_fallback": self.months_on_fallback,
        }


def figures_of(returns: Vector, net_returns: Vector) -> dict[str, float]:
    net = _known(net_returns)
    return {
        "months": len(net),
        "volatility": volatility(_known(returns)),
        "net_return": annual_return(net),
        "max_drawdown": float(drawdowns(net).max()) if len(net) else nan,
    }


def volatility(returns: Vector) -> float:
    return annualized(float(returns.std(ddof=1))) if len(returns) > 1 else nan


def backtest_estimators(
    held: Matrix,
    known: Callable[[int], KnownReturns],
    parameters: Parameters,
    terms_at: Callable[[int], Terms],
    estimators: Sequence[str],
    progress: Progress = no_progress,
) -> dict[str, EstimatorBacktest]:
    """`held` has the returns that holdings earn, by asset number. Each estimator takes the place of the mandate's."""
    limits = terms_at(0).limits
    lag, fallback = parameters.lag, limits.fallback
    rows = range(parameters.n_months - 1, len(held) - 1 - lag)
    if not rows:
        needed = parameters.n_months + 1 + lag
        raise DataError(f"Too few months: there are {len(held)}, and a backtest needs at least {needed}.")
    recipe = recipe_for(parameters, [*estimators, *([fallback] if fallback else [])])
    markets = Markets(known, replace(recipe, condition_numbers=False))
    ledgers = {name: Ledger(held, lag, current_holdings=True) for name in estimators}
    walks = [ledger.carry(rows, _policy(markets, terms_at, name, ledger)) for name, ledger in ledgers.items()]
    steps = []
    for together in zip(*walks, strict=True):
        steps.append(together)
        progress("backtest", len(steps), len(rows))
    held_rows, trials = range(rows.start + 1 + lag, len(held)), {}
    for (name, ledger), own in zip(ledgers.items(), zip(*steps, strict=True), strict=True):
        realized = [step.realization for step in own] + list(map(ledger.realize, range(rows.stop, len(held))))
        chosen = [step.choice for step in own]
        trials[name] = _trial(held_rows, held.shape[1], chosen, realized[-len(rows) :], limits.cost_bps)
    return trials


def _policy(
    markets: Markets, terms_at: Callable[[int], Terms], estimator: str, ledger: Ledger
) -> MandatePolicy:
    @lru_cache(1)
    def own_terms(row: int) -> Terms:
        terms = terms_at(row)
        return terms.with_limits(
            estimator=estimator,
            fallback=None if terms.limits.fallback == estimator else terms.limits.fallback,
            fallback_on_weak_shrinkage=terms.limits.fallback_on_weak_shrinkage and estimator == "erse",
        )

    return MandatePolicy(markets, own_terms, ledger)


def _trial(
    rows: range,
    n_assets: int,
    chosen: Sequence[Solution],
    realized: Sequence[Realization | None],
    cost_bps: float,
) -> EstimatorBacktest:
    returns, turnover = _column(realized, "realized_return"), _column(realized, "turnover")
    return EstimatorBacktest(
        rows,
        returns,
        turnover,
        np.where(np.isnan(returns), nan, trading_cost(np.nan_to_num(turnover), cost_bps)),
        _column(realized, "benchmark_return"),
        np.array([np.full(n_assets, nan) if month.weights is None else month.weights for month in chosen]),
        [month.reason for month in chosen],
        Counter(limit for month in chosen for limit in month.binding),
        sum(bool(month.breaches) for month in chosen),
        sum(bool(month.fallback_reason) and not month.reason for month in chosen),
        next((month.caveats for month in reversed(chosen) if month.caveats), ()),
    )


def _column(months: Sequence[Realization | None], name: str) -> Vector:
    return np.array([month and getattr(month, name) for month in months], dtype=float)


def _known(values: Vector) -> Vector:
    return values[~np.isnan(values)]

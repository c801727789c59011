"""A mandate's choice in each month of a walk: its estimator or the fallback, and the targets or why it has none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from erse_engine.arrays import Indices, Vector
from erse_engine.config.limits import MandateRules
from erse_engine.evaluation.ledger import Choice, Ledger
from erse_engine.optimizer.absences import obstacle, on_doubtful_names
from erse_engine.optimizer.constraints import Constraints, NoSolution
from erse_engine.optimizer.solve import risk_contributions, solve_month
from erse_engine.optimizer.terms import Terms
from erse_engine.rebalancing.markets import Markets
from erse_engine.records import Breach

MISSED = "the month had passed when real holdings were next read"


@dataclass(frozen=True, eq=False)
class Solution(Choice):
    """With a `reason` there are no targets, and the `weights` are the untraded holdings."""

    estimator: str = ""
    status: str = "ok"
    reason: str | None = None
    fallback_reason: str | None = None
    note: str | None = None
    included: Indices | None = None
    risk_shares: Vector | None = None
    active_factor: float | None = None
    tracking_error: float | None = None
    binding: Sequence[str] = ()
    breaches: Sequence[Breach] = ()
    caveats: Sequence[str] = ()


def estimator_for(markets: Markets, rules: MandateRules, row: int) -> tuple[str, str | None]:
    """The month's estimator and, if that is the fallback, why."""
    if rules.fallback and (reason := markets.estimate(rules.estimator, row).reason):
        return rules.fallback, f"{rules.estimator} is unavailable: {reason}"
    if rules.fallback and rules.fallback_on_critical and markets.is_critical(row):
        return rules.fallback, "the positive_correlation alert is critical"
    if rules.fallback and rules.fallback_on_weak_shrinkage and markets.is_weak(row):
        return rules.fallback, "the shrinkage of erse is weak"
    return rules.estimator, None


class MandatePolicy:
    def __init__(self, markets: Markets, terms_at: Callable[[int], Terms], ledger: Ledger) -> None:
        self._markets, self._terms_at, self._ledger = markets, terms_at, ledger

    def __call__(self, row: int, holdings: Vector | None) -> Solution:
        if row in self._ledger.live and not self._ledger.live[row]:
            return replace(self._untraded(row, holdings), status="missed", reason=MISSED)
        return self.solve(row, holdings)

    def solve(self, row: int, holdings: Vector | None) -> Solution:
        estimator, _ = self._estimator(row)
        if reason := self._markets.estimate(estimator, row).reason:
            reason = f"{estimator} is unavailable: {reason}"
            return replace(self._untraded(row, holdings), status="unavailable", reason=reason)
        try:
            return self._targets(row, holdings)
        except NoSolution as error:
            return replace(self._untraded(row, holdings), status="infeasible", reason=str(error))

    def month(self, row: int) -> Constraints:
        market = self._markets.market(self._estimator(row)[0], row, self._ledger.active_factor)
        return Constraints(self._terms_at(row), market)

    def _estimator(self, row: int) -> tuple[str, str | None]:
        return estimator_for(self._markets, self._terms_at(row).limits, row)

    def _untraded(self, row: int, holdings: Vector | None) -> Solution:
        estimator, fallback_reason = self._estimator(row)
        month = self.month(row)
        benchmark = None if obstacle(month.terms, month.market) else month.benchmark
        factor = self._ledger.active_factor
        return Solution(
            holdings,
            benchmark=benchmark,
            active_factor=factor,
            estimator=estimator,
            fallback_reason=fallback_reason,
        )

    def _targets(self, row: int, holdings: Vector | None) -> Solution:
        month, (estimator, fallback_reason) = self.month(row), self._estimator(row)
        targets = solve_month(month, holdings)
        predicted, shares = self._plain_risk(row, month, targets.weights)
        return Solution(
            targets.weights,
            predicted,
            month.benchmark,
            month.active_variance(targets.weights),
            estimator=estimator,
            fallback_reason=fallback_reason,
            note=targets.note,
            included=month.market.included,
            risk_shares=shares,
            active_factor=month.market.calibration,
            tracking_error=month.tracking_error(targets.weights),
            binding=targets.binding,
            breaches=targets.breaches,
            caveats=on_doubtful_names(month.terms, month.market, holdings),
        )

    def _plain_risk(
        self, row: int, month: Constraints, weights: Vector
    ) -> tuple[float | None, Vector | None]:
        """1/n has no covariance of its own, so the mandate's other estimator measures its risk."""
        others = (self._markets.estimate(name, row).covariance for name in month.limits.estimators)
        covariance = month.market.covariance or next(filter(None, others), None)
        if covariance is None:
            return None, None
        own = weights[month.market.included]
        shares = np.zeros(len(weights))
        shares[month.market.included] = risk_contributions(covariance, own)
        return covariance.variance_of(own), shares

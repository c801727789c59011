"""Young assets, which have too short a history for the window, joined to any estimate of the seasoned ones.

docs/young-assets.md has the definition.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from erse_engine.arrays import Mask, Matrix, Vector
from erse_engine.days import Spells
from erse_engine.errors import EstimatorUnavailable
from erse_engine.estimators.attachment import Conditional, attach
from erse_engine.estimators.basis import Padded
from erse_engine.estimators.components import (
    Components,
    Observations,
    in_months,
    in_spells,
    leading_components,
    months_with_days,
    stacked,
)
from erse_engine.estimators.covariance_estimate import Estimate
from erse_engine.estimators.registry import Estimator
from erse_engine.estimators.ripening import phased_in, ripeness
from erse_engine.estimators.window import Window
from erse_engine.estimators.young_regression import Regression, regress

# Keeps the ratio of two residual shares near 1 when the components explain nearly everything.
MIN_RESIDUAL_SHARE = 0.02
# An estimator may raise a seasoned asset's variance this many times before the components hold less of it.
MOST_INFLATION = 1.5


@dataclass(frozen=True, eq=False)
class YoungAssets:
    """The young assets of one window, and the work on them that all estimators share.

    `history` and `spells` cover the same months as those of `seasoned`. `is_young` has an entry for each asset
    of the joined estimate.
    """

    seasoned: Window
    history: Matrix
    spells: Spells | None
    is_young: Mask
    max_gaps: int
    _bases: dict[str, Padded] = field(default_factory=dict)

    def joined_to(
        self, estimate: Estimate, estimator: Estimator, delta: float, *, with_days: bool
    ) -> Estimate:
        """`estimate` is what the `estimator` gave for the seasoned assets."""
        regression = self._on_months_and_days if with_days else self._on_months
        young = _conditional(regression, self._components, estimate, on_window=not estimator.lookback)
        if self._ripeness.any():
            # An estimator that fails on these assets has no covariances for them that could be phased in.
            with suppress(EstimatorUnavailable, ArithmeticError, np.linalg.LinAlgError):
                if joint := estimator.fit(self._with_ripening, delta):
                    young = phased_in(young, joint, self._ripeness)
        return attach(estimate, young, self._padded(estimate), np.flatnonzero(self.is_young))

    @property
    def _returns(self) -> Matrix:
        return self.history[-self.seasoned.n_months :]

    @cached_property
    def _components(self) -> Components:
        return leading_components(self.seasoned)

    @cached_property
    def _months(self) -> Observations:
        return in_months(self._components, self.seasoned.returns, self._returns)

    @cached_property
    def _on_months(self) -> Regression:
        return regress(self._components, self._months)

    @cached_property
    def _on_months_and_days(self) -> Regression:
        if self.spells is None or self.seasoned.spells is None:
            return self._on_months
        seasoned, young = self.seasoned.spells[-len(self._returns) :], self.spells[-len(self._returns) :]
        usable = months_with_days(seasoned[:, 0], young[:, 0]).any(axis=1)
        if not usable.any():
            return self._on_months
        ages = np.arange(len(young))[::-1]
        spells = in_spells(self._components, seasoned[usable], young[usable], ages[usable])
        return regress(self._components, stacked(self._months, spells))

    @cached_property
    def _ripeness(self) -> Vector:
        return ripeness(np.isnan(self._returns).sum(axis=0) - self.max_gaps, self.seasoned.n_months)

    @cached_property
    def _with_ripening(self) -> Window:
        """The seasoned assets, and then the ripening ones, whose gaps count as 0 as they will once seasoned."""
        ripening, seasoned = np.flatnonzero(self._ripeness), self.seasoned
        returns = np.nan_to_num(self._returns[:, ripening])
        spells = None
        if self.spells is not None and seasoned.spells is not None:
            spells = np.concatenate([seasoned.spells, self.spells[:, :, ripening]], axis=2)
        history = np.hstack([seasoned.history, self.history[:, ripening]])
        return Window(np.hstack([seasoned.returns, returns]), history, spells)

    def _padded(self, estimate: Estimate) -> Padded:
        """Estimators that share a basis of the seasoned assets share the padded one too."""
        known = self._bases.get(estimate.basis.name)
        if known is None or known.basis is not estimate.basis:
            known = Padded(estimate.basis, np.flatnonzero(~self.is_young), len(self.is_young))
            self._bases[estimate.basis.name] = known
        return known


def _conditional(
    regression: Regression, components: Components, estimate: Estimate, *, on_window: bool
) -> Conditional:
    """The regression in the terms of one `estimate`, which is `on_window` if it read only the window's months."""
    components, total = _without_inflation(components, estimate, on_window=on_window)
    covariances = estimate.times(components.portfolios)
    residuals = regression.residual_variances * _residual_scale(components, total, covariances)
    # Shrinkage takes variance from the leading component, and young assets should not inherit that understatement.
    shortfall = max(1 - covariances[-1] @ components.portfolios[-1], 0.0) if on_window else 0.0

    correlation = regression.residual_correlation
    shocks = [np.sqrt(shortfall) * regression.exposures[:, -1], np.sqrt(correlation * residuals)]
    return Conditional(
        regression.exposures, components.portfolios, np.column_stack(shocks), (1 - correlation) * residuals
    )


def _without_inflation(
    components: Components, estimate: Estimate, *, on_window: bool
) -> tuple[Components, float]:
    """The components to use with the `estimate`, and its mean variance of their standardized assets.

    Shrinkage towards one variance for all can multiply that of T-bills by hundreds. The components hold much of such
    an asset, so they would pass that on to the young ones. They hold less of it instead.
    """
    ratios = estimate.relative_variances(components.volatilities)
    if not on_window or ratios.max() <= MOST_INFLATION:
        return components, float(ratios.mean())
    excess = np.maximum(ratios / MOST_INFLATION, 1)
    volatilities = components.volatilities * np.sqrt(excess)
    return replace(components, volatilities=volatilities), float(np.mean(ratios / excess))


def _residual_scale(components: Components, total: float, covariances: Matrix) -> float:
    """The seasoned assets' residual variance in the estimate, over that in the window.

    Most estimators raise it, and young assets whose residuals were not raised as well would look like better buys.
    """
    products = covariances / components.volatilities**2 @ covariances.T
    explained = float(np.trace(np.linalg.solve(covariances @ components.portfolios.T, products)))
    residual = total - explained / len(components.volatilities)
    return (residual + MIN_RESIDUAL_SHARE * total) / (components.residual_share + MIN_RESIDUAL_SHARE)

"""Young assets, which have too short a history for the window, joined to any estimate of the seasoned ones.

docs/young-assets.md has the definition.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from erse_engine.arrays import Indices, Mask, Matrix, Vector
from erse_engine.days import Spells
from erse_engine.errors import EstimatorUnavailable
from erse_engine.estimators.attachment import Conditional, attach
from erse_engine.estimators.basis import Padded
from erse_engine.estimators.components import Components, in_months, in_spells, leading_components, stacked
from erse_engine.estimators.covariance_estimate import Estimate
from erse_engine.estimators.ripening import phased_in, ripeness
from erse_engine.estimators.window import Window
from erse_engine.estimators.young_regression import Regression, regress

SCALE = 1
SHORT = 0
FILL = 1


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
        self, estimate: Estimate, fit: Callable[[Window], Estimate | None], *, with_days: bool
    ) -> Estimate:
        """`estimate` is what `fit` gave for the seasoned assets."""
        regression = self._on_months_and_days if with_days else self._on_months
        young = self._conditional(regression, estimate)
        if self._ripeness.any():
            # An estimator that fails with these assets will fail when they are seasoned, so nothing is left to meet.
            with suppress(EstimatorUnavailable, ArithmeticError, np.linalg.LinAlgError):
                if joint := fit(self._with_ripening):
                    young = phased_in(young, joint, self._ripeness)
        return attach(estimate, young, self._padded(estimate), np.flatnonzero(self.is_young))

    @cached_property
    def _returns(self) -> Matrix:
        return self.history[-self.seasoned.n_months :]

    @cached_property
    def _components(self) -> Components:
        return leading_components(self.seasoned)

    @cached_property
    def _on_months(self) -> Regression:
        return regress(self._components, in_months(self._components, self.seasoned.returns, self._returns))

    @cached_property
    def _on_months_and_days(self) -> Regression:
        if self.spells is None or self.seasoned.spells is None:
            return self._on_months
        seasoned, young = (
            spells[-self.seasoned.n_months :] for spells in (self.seasoned.spells, self.spells)
        )
        usable = months_with_days(seasoned[:, 0], young[:, 0]).any(axis=1)
        if not usable.any():
            return self._on_months
        months = in_months(self._components, self.seasoned.returns, self._returns)
        return regress(
            self._components, stacked(months, in_spells(self._components, seasoned[usable], young[usable]))
        )

    def _conditional(self, regression: Regression, estimate: Estimate) -> Conditional:
        c = self._components
        portfolios = c.portfolios
        k = len(portfolios)
        cov = estimate.times(portfolios)
        C = cov @ portfolios.T
        total = np.mean(estimate.form.variances() / c.variances)
        z = cov / np.sqrt(c.variances)
        left = total - np.trace(np.linalg.solve(C, z @ z.T)) / len(c.variances)
        scale = ((left + 0.02 * total) / (c.residual_share + 0.02)) ** SCALE
        d = regression.residual_variances * scale
        rho = regression.residual_correlation
        shocks = np.zeros((k + 1, 2))
        shocks[k, 0] = 1
        shocks[k - 1, 1] = np.sqrt(SHORT * max(total - C[-1, -1], 0))
        return Conditional(
            np.column_stack([regression.exposures, np.sqrt(rho * d)]),
            np.vstack([portfolios, np.zeros(portfolios.shape[1])]),
            shocks,
            d * (1 - rho),
        )

    @cached_property
    def _gaps(self) -> Indices:
        gaps: Indices = np.isnan(self._returns).sum(axis=0)
        return gaps

    @cached_property
    def _ripeness(self) -> Vector:
        return ripeness(self._gaps - self.max_gaps, self.seasoned.n_months)

    @cached_property
    def _with_ripening(self) -> Window:
        ripening, seasoned = np.flatnonzero(self._ripeness), self.seasoned
        returns = self._returns[:, ripening]
        fitted = seasoned.returns @ self._components.portfolios.T @ self._on_months.exposures[ripening].T
        returns = np.where(
            np.isnan(returns), FILL * fitted * (1 - self.max_gaps / self._gaps[ripening]), returns
        )
        spells = None
        if self.spells is not None and seasoned.spells is not None:
            spells = np.concatenate([seasoned.spells, self.spells[:, :, ripening]], axis=2)
        history = np.hstack([seasoned.history, self.history[:, ripening]])
        return Window(np.hstack([seasoned.returns, returns]), history, spells)

    def _padded(self, estimate: Estimate) -> Padded:
        known = self._bases.get(estimate.basis.name)
        if known is None or known.basis is not estimate.basis:
            known = Padded(estimate.basis, np.flatnonzero(~self.is_young), len(self.is_young))
            self._bases[estimate.basis.name] = known
        return known


def months_with_days(seasoned: Matrix, young: Matrix) -> Mask:
    """Months × young assets, from the first spells: the asset has days, and so have half of the seasoned ones."""
    enough = 2 * np.isnan(seasoned).sum(axis=1, keepdims=True) <= seasoned.shape[1]
    usable: Mask = enough & ~np.isnan(young)
    return usable

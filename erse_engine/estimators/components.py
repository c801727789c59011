"""The seasoned assets' leading principal components, and the months and spells in which young assets meet them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from erse_engine.arrays import Indices, Mask, Matrix, Vector
from erse_engine.days import SPELLS, Spells
from erse_engine.estimators.window import Window

MAX_COMPONENTS = 3
# With fewer assets for each, a component would be little more than one asset.
ASSETS_PER_COMPONENT = 3
# A spell counts as 4 / (4 + its age in months) of a month. Days are plentiful, so the recent ones can lead.
AGE_OFFSET = 4
# A level that few assets measure is shrunk to 1, as if this many more had shown that.
LEVEL_PRIOR_ASSETS = 8


@dataclass(frozen=True, eq=False)
class Components:
    """k portfolios of the n seasoned assets, which in the window are uncorrelated and have variance 1.

    `loadings` (n × k) are the assets' correlations with them, and `volatilities` the assets' own.
    """

    loadings: Matrix
    eigenvalues: Vector
    volatilities: Vector

    @cached_property
    def portfolios(self) -> Matrix:
        """k × n weights. The leading component is the last."""
        return np.ascontiguousarray(self.loadings.T / self.eigenvalues[:, None] / self.volatilities)

    @property
    def residual_share(self) -> float:
        """The mean share of an asset's variance that the components do not explain."""
        return max(1 - float(self.eigenvalues.sum()) / len(self.volatilities), 0.0)


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows are months, and then spells that are scaled to the variance of a month.

    `weights` (rows × young assets) say how many months each of the `young` returns counts as, and are 0 in a gap.
    The levels are the size of the seasoned assets' squared returns and residuals, where 1 is usual for the window.
    """

    components: Matrix
    total_levels: Vector
    residual_levels: Vector
    young: Matrix
    weights: Matrix


def leading_components(window: Window) -> Components:
    basis = window.correlation
    k = min(MAX_COMPONENTS, max(window.n_assets // ASSETS_PER_COMPONENT, 1), basis.rank)
    vectors = basis.mixing[:, -k:] if basis.data is None else basis.data.T @ basis.mixing[:, -k:]
    return Components(vectors * np.sqrt(basis.eigenvalues[-k:]), basis.eigenvalues[-k:], window.volatilities)


def in_months(components: Components, seasoned: Matrix, young: Matrix) -> Observations:
    """From the first month with a young return. One of exactly 0 is taken for a stale price, and counts as a gap."""
    is_known = np.abs(young) > 0
    first = int(is_known.any(axis=1).argmax())
    seasoned, young, is_known = seasoned[first:], young[first:], is_known[first:]
    returns = seasoned @ components.portfolios.T
    squares = np.square(seasoned) @ components.volatilities**-2
    unexplained = squares - np.square(returns) @ components.eigenvalues
    counts = np.full(len(seasoned), float(seasoned.shape[1]))
    levels = _levels(components, squares, unexplained, counts)
    return Observations(returns, *levels, np.where(is_known, young, 0.0), is_known.astype(float))


def months_with_days(seasoned: Matrix, young: Matrix) -> Mask:
    """Months × young assets, from each month's first spell: the asset has days, and so do half of the seasoned."""
    enough = 2 * np.isnan(seasoned).sum(axis=1, keepdims=True) <= seasoned.shape[1]
    usable: Mask = enough & ~np.isnan(young)
    return usable


def in_spells(components: Components, seasoned: Spells, young: Spells, ages: Indices) -> Observations:
    """Of months with these `ages`. The components' returns are fitted to the seasoned assets that have days."""
    loadings, has_days = components.loadings, ~np.isnan(seasoned[:, 0])
    x = np.where(has_days[:, None], seasoned, 0.0) * (np.sqrt(SPELLS) / components.volatilities)
    # The small weight on the other assets keeps the fit determined when those with days miss a component.
    gram = (loadings.T * np.where(has_days, 1.0, 0.01)[:, None]) @ loadings
    projections = x @ loadings
    returns = projections @ np.linalg.inv(gram)
    squares = np.einsum("msi,msi->ms", x, x).ravel()
    unexplained = squares - np.einsum("msk,msk->ms", returns, projections).ravel()
    levels = _levels(components, squares, unexplained, np.repeat(has_days.sum(axis=1), SPELLS).astype(float))
    y = young.reshape(len(squares), -1)
    is_known = ~np.isnan(y)
    weights = is_known * np.repeat(AGE_OFFSET / (AGE_OFFSET + ages), SPELLS)[:, None]
    scaled = np.where(is_known, y * np.sqrt(SPELLS), 0.0)
    return Observations(returns.reshape(len(squares), -1), *levels, scaled, weights)


def stacked(first: Observations, second: Observations) -> Observations:
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return Observations(*(np.concatenate(pair) for pair in pairs))


def _levels(
    components: Components, squares: Vector, unexplained: Vector, counts: Vector
) -> tuple[Vector, Vector]:
    """From each row's sums over `counts` standardized seasoned assets."""
    share = max(components.residual_share, 1e-6)
    free = np.maximum(counts - len(components.eigenvalues), 0)
    residual = np.maximum(unexplained, 0) / (counts * share)
    return squares / counts, (free * residual + LEVEL_PRIOR_ASSETS) / (free + LEVEL_PRIOR_ASSETS)

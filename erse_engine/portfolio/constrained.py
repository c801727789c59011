"""Minimum-variance weights under a mandate's constraints."""

from collections.abc import Sequence
from dataclasses import dataclass

import clarabel
import daqp
import numpy as np
from scipy import sparse

from erse_engine.arrays import Matrix, Vector
from erse_engine.config.settings import MandateSettings
from erse_engine.errors import ErseError

# An interior-point solution stops this near to a bound, or to the holding that it means not to trade.
DUST = 2e-8
FEASIBILITY = 1e-7

# The value that switches each constraint off.
_LIFTED: dict[str, object] = {
    "long_only": False,
    "min_weight": None,
    "max_weight": None,
    "bounds": {},
    "max_gross": None,
    "max_turnover": None,
}


class NoSolution(ErseError):
    """The message says why there are no weights."""


@dataclass(frozen=True, eq=False)
class _Distance:
    """Σ|w − centre| ≤ limit."""

    centre: Vector
    limit: float

    def holds(self, weights: Vector, tolerance: float = 0.0) -> bool:
        return bool(np.abs(weights - self.centre).sum() <= self.limit + tolerance)


@dataclass(frozen=True, eq=False)
class _Region:
    lower: Vector
    upper: Vector
    distances: list[_Distance]


def minimum_variance(
    covariance: Matrix, assets: Sequence[str], mandate: MandateSettings, holdings: Vector | None
) -> Vector:
    """Minimize wᵀΣw with Σw = 1. Without `holdings` there is no turnover to limit."""
    region = _region(assets, mandate, holdings)
    # The solvers' tolerances are absolute, and this brings the minimum near 1.
    weights = _solve(covariance / covariance.diagonal().min(), region)
    if weights is not None:
        return weights
    conflict = _conflict(assets, mandate, holdings)
    if not conflict:
        raise NoSolution("the solver found no accurate solution, although the constraints can be met")
    raise NoSolution(f"no weights of the {len(assets)} assets sum to 1 and meet {' and '.join(conflict)}")


def _region(assets: Sequence[str], mandate: MandateSettings, holdings: Vector | None) -> _Region:
    default = (
        -np.inf if mandate.min_weight is None else mandate.min_weight,
        np.inf if mandate.max_weight is None else mandate.max_weight,
    )
    lower, upper = np.array([mandate.bounds.get(asset, default) for asset in assets], dtype=float).T.copy()
    distances = []
    if mandate.max_gross is not None:
        distances.append(_Distance(np.zeros(len(assets)), mandate.max_gross))
    if mandate.max_turnover is not None and holdings is not None:
        distances.append(_Distance(holdings, mandate.max_turnover))
    return _Region(np.maximum(lower, 0.0) if mandate.long_only else lower, upper, distances)


def _solve(hessian: Matrix, region: _Region) -> Vector | None:
    if not _bounds_allow_full_investment(region):
        return None
    # The active-set solver is exact and quick, but takes bounds only. They often suffice.
    weights = _within_bounds(hessian, region)
    if weights is None or not all(distance.holds(weights, 1e-12) for distance in region.distances):
        weights = _within_region(sparse.csc_matrix(np.triu(hessian)), region)
    return weights


def _bounds_allow_full_investment(region: _Region) -> bool:
    lower, upper = region.lower, region.upper
    return bool((lower <= upper).all() and lower.sum() <= 1 + 1e-12 and upper.sum() >= 1 - 1e-12)


def _within_bounds(hessian: Matrix, region: _Region) -> Vector | None:
    n = len(hessian)
    equality = 5
    weights, _, flag, _ = daqp.solve(
        np.ascontiguousarray(hessian),
        np.zeros(n),
        np.ones((1, n)),
        np.append(np.minimum(region.upper, 1e30), 1.0),
        np.append(np.maximum(region.lower, -1e30), 1.0),
        np.array([0] * n + [equality], dtype=np.int32),
        primal_tol=1e-11,
        iter_limit=100 * n,
    )
    return _tidied(np.asarray(weights), region, 1e-11) if flag == 1 else None


def _within_region(hessian: sparse.csc_matrix, region: _Region) -> Vector | None:
    """Each limit on a distance gets n more variables u, with −u ≤ w − centre ≤ u and Σu ≤ limit."""
    n, n_distances = len(region.lower), len(region.distances)
    identity, ones = sparse.identity(n, format="csr"), sparse.csr_matrix(np.ones((1, n)))
    capped, floored = np.isfinite(region.upper), np.isfinite(region.lower)
    none = [None] * n_distances
    blocks = [[ones, *none], [identity[capped], *none], [-identity[floored], *none]]
    limits = [np.ones(1), region.upper[capped], -region.lower[floored]]
    for index, distance in enumerate(region.distances):
        for on_w, on_u, limit in (
            (identity, -identity, distance.centre),
            (-identity, -identity, -distance.centre),
            (None, ones, np.array([distance.limit])),
        ):
            blocks.append([on_w, *none[:index], on_u, *none[index + 1 :]])
            limits.append(limit)

    size, bounds = n * (1 + n_distances), np.concatenate(limits)
    hessian.resize(size, size)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-8
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(bounds) - 1)]
    solution = clarabel.DefaultSolver(
        hessian, np.zeros(size), sparse.bmat(blocks, format="csc"), bounds, cones, settings
    ).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        return None
    weights = _tidied(np.array(solution.x[:n]), region, DUST)
    met = weights is not None and all(distance.holds(weights, FEASIBILITY) for distance in region.distances)
    return weights if met else None


def _tidied(weights: Vector, region: _Region, dust: float) -> Vector | None:
    """Put weights that are within `dust` of a bound, zero or a holding exactly there, and keep the sum at 1."""
    tidy = weights.copy()
    free = np.ones(len(weights), dtype=bool)
    for points in (*(distance.centre for distance in region.distances), region.lower, region.upper):
        near = np.abs(weights - points) < dust
        tidy[near], free[near] = points[near], False
    if free.any():
        tidy[free] += (1 - tidy.sum()) / free.sum()
    tidy = np.clip(tidy, region.lower, region.upper)
    return tidy if abs(tidy.sum() - 1) < FEASIBILITY else None


def _conflict(assets: Sequence[str], mandate: MandateSettings, holdings: Vector | None) -> list[str]:
    """Constraints that cannot hold together, of which none can be left out. Empty if all can hold."""

    def feasible(settings: MandateSettings) -> bool:
        region = _region(assets, settings, holdings)
        identity = sparse.identity(len(assets), format="csc")
        return _bounds_allow_full_investment(region) and _within_region(identity, region) is not None

    if feasible(mandate):
        return []
    for name, lifted in _LIFTED.items():
        without = mandate.model_copy(update={name: lifted})
        if not feasible(without):
            mandate = without
    needed = {
        name: getattr(mandate, name) for name, lifted in _LIFTED.items() if getattr(mandate, name) != lifted
    }
    return [
        name if name in ("long_only", "bounds") else f"{name} = {value:g}" for name, value in needed.items()
    ]

"""How far a window is from ERSE's assumption that all correlations are positive."""

from dataclasses import dataclass
from math import atanh, sqrt, tanh
from statistics import NormalDist

import numpy as np

from erse_engine.estimators.window import Window

PAIRS_KEPT = 10
ASSETS_KEPT = 5
# The chance of a false critical alert in a month, over all pairs together.
FAMILY_ERROR = 0.05
# Rows of the correlation matrix in memory at a time.
BLOCK = 128


@dataclass(frozen=True)
class Correlations:
    """Of one window of at least two assets, which are numbered as its columns.

    `lowest_pairs` are (asset, asset, correlation), lowest first. `involved` are (asset, its number of
    nonpositive pairs), most first. `significant_pairs` are negative beyond sampling noise.
    """

    mean: float
    nonpositive_pairs: int
    significant_pairs: int
    mixed_signs: bool
    lowest_pairs: list[tuple[int, int, float]]
    involved: list[tuple[int, int]]

    @property
    def minimum(self) -> float:
        return self.lowest_pairs[0][2]

    @property
    def severity(self) -> str | None:
        if not self.nonpositive_pairs:
            return None
        return "critical" if self.significant_pairs or self.mixed_signs else "warning"


def diagnose(window: Window) -> Correlations | None:
    n, z = window.n_assets, window.standardized
    if n < 2:
        return None
    n_pairs = n * (n - 1) // 2
    # Fisher's transform, one-sided, with Bonferroni's allowance for the number of pairs.
    noise_floor = tanh(NormalDist().inv_cdf(FAMILY_ERROR / n_pairs) * _standard_error(window.n_months))

    counts = np.zeros(n, dtype=np.int64)
    significant = 0
    lowest: list[tuple[int, int, float]] = []
    for start in range(0, n - 1, BLOCK):
        block = z[:, start : start + BLOCK].T @ z[:, start:]
        block[:, : len(block)][np.tri(len(block), dtype=bool)] = np.inf
        row_minima = block.min(axis=1)
        if row_minima.min() <= 0:
            nonpositive = block <= 0
            counts[start : start + BLOCK] += nonpositive.sum(axis=1)
            counts[start:] += nonpositive.sum(axis=0)
            significant += int(np.count_nonzero(block < noise_floor))
        rows = np.argsort(row_minima)[:PAIRS_KEPT]
        candidates = block[rows].ravel()
        for flat in np.argpartition(candidates, min(PAIRS_KEPT, len(candidates)) - 1)[:PAIRS_KEPT].tolist():
            row, column = divmod(flat, block.shape[1])
            if candidates[flat] < np.inf:
                lowest.append((start + int(rows[row]), start + column, _clipped(float(candidates[flat]))))

    totals = z.sum(axis=1)
    most = np.argsort(-counts, kind="stable")[:ASSETS_KEPT].tolist()
    return Correlations(
        mean=_clipped((float(totals @ totals) - n) / (2 * n_pairs)),
        nonpositive_pairs=int(counts.sum()) // 2,
        significant_pairs=significant,
        # With positive correlations only, Perron and Frobenius rule it out.
        mixed_signs=bool(counts.any()) and _leading_eigenvector_has_mixed_signs(window),
        lowest_pairs=sorted(lowest, key=lambda pair: (pair[2], pair[0], pair[1]))[:PAIRS_KEPT],
        involved=[(asset, int(counts[asset])) for asset in most if counts[asset]],
    )


def confidence_interval(correlation: float, n_months: int) -> tuple[float, float]:
    """Fisher's 95% interval for one pair's correlation."""
    if abs(correlation) == 1:
        return correlation, correlation
    margin = NormalDist().inv_cdf(0.975) * _standard_error(n_months)
    return tanh(atanh(correlation) - margin), tanh(atanh(correlation) + margin)


def _standard_error(n_months: int) -> float:
    return 1 / sqrt(n_months - 3)


def _clipped(correlation: float) -> float:
    return min(max(correlation, -1.0), 1.0)


def _leading_eigenvector_has_mixed_signs(window: Window) -> bool:
    basis = window.correlation
    leading = basis.expand(np.eye(1, basis.rank, basis.rank - 1)[0])
    return bool(leading.min() < -1e-12 and leading.max() > 1e-12)

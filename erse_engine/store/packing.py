"""Estimates in the columns that the store keeps them in. Workers pack them, so this needs no database."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from erse_engine.arrays import Indices, Matrix
from erse_engine.evaluation.walk_forward import Outcome


@dataclass(frozen=True, eq=False)
class Packed:
    """Some months' weights and matrices. `forms` has what goes with each estimator's month."""

    forms: dict[tuple[str, date], dict[str, Any]]
    weights: pa.Table
    loadings: pa.Table


@dataclass(frozen=True, eq=False)
class _Rows:
    """One month of one estimator or basis: a row of `values` for each of the panel's `columns`.

    An estimator's rows also have their `attached` loadings, in a month with young assets.
    """

    as_of: date
    name: str
    columns: Indices
    values: Matrix
    attached: Matrix | None = None


class Packer:
    """Estimators that share a basis store it once. A `tag` keeps these bases apart from stored ones."""

    def __init__(self, assets: Sequence[str], tag: str) -> None:
        self._assets, self._tag = assets, tag
        self._forms: dict[tuple[str, date], dict[str, Any]] = {}
        self._weights: list[_Rows] = []
        self._loadings: list[_Rows] = []

    def add(self, as_of: date, included: Indices, outcomes: Mapping[str, Outcome]) -> None:
        bases = {}
        for name, outcome in outcomes.items():
            estimate = outcome.estimate
            attached = estimate.attached if estimate else None
            self._forms[name, as_of] = {
                "basis": estimate and estimate.basis.name + self._tag,
                "factors": estimate and estimate.factors,
                "spike_weight": estimate and (estimate.spike.weight if estimate.spike else 0.0),
                "attached_factors": attached and attached.factors,
            }
            if outcome.weights is not None:
                self._weights.append(
                    _Rows(
                        as_of,
                        name,
                        included,
                        _weight_columns(outcome),
                        attached.loadings if attached else None,
                    )
                )
            if estimate:
                bases[estimate.basis.name + self._tag] = estimate.basis.loadings
        self._loadings += [_Rows(as_of, name, included, matrix) for name, matrix in bases.items()]

    def packed(self) -> Packed:
        return Packed(
            self._forms,
            _weights_table(self._weights, self._assets) if self._weights else pa.table({}),
            _loadings_table(self._loadings, self._assets) if self._loadings else pa.table({}),
        )


def _weight_columns(outcome: Outcome) -> Matrix:
    assert outcome.weights is not None
    values = np.zeros((len(outcome.weights), 3))
    values[:, 0] = outcome.weights
    if outcome.estimate:
        values[:, 1] = outcome.estimate.diagonal
        if outcome.estimate.spike:
            values[:, 2] = outcome.estimate.spike.vector
    return values


def _labels(parts: Sequence[_Rows], assets: Sequence[str], name: str) -> dict[str, Any]:
    counts = [len(part.columns) for part in parts]
    names, codes = np.unique([part.name for part in parts], return_inverse=True)
    return {
        "as_of": np.repeat(np.array([part.as_of for part in parts], dtype="datetime64[D]"), counts),
        name: pa.DictionaryArray.from_arrays(np.repeat(codes, counts), names.tolist()),
        "asset": pa.DictionaryArray.from_arrays(
            np.concatenate([part.columns for part in parts]), list(assets)
        ),
    }


def _weights_table(parts: Sequence[_Rows], assets: Sequence[str]) -> pa.Table:
    labels = _labels(parts, assets, "estimator")
    values = dict(
        zip(("weight", "diagonal", "spike"), np.vstack([part.values for part in parts]).T, strict=True)
    )
    table = pa.table(labels | values | {"position": labels["asset"].indices})
    if all(part.attached is None for part in parts):
        return table
    return table.append_column("attached", pa.chunked_array(map(_attached_lists, parts)))


def _attached_lists(part: _Rows) -> pa.Array:
    if part.attached is None:
        return pa.nulls(len(part.columns), pa.large_list(pa.float64()))
    n_assets, width = part.attached.shape
    return pa.LargeListArray.from_arrays(np.arange(n_assets + 1) * width, part.attached.ravel())


def _loadings_table(parts: Sequence[_Rows], assets: Sequence[str]) -> pa.Table:
    labels = _labels(parts, assets, "basis")
    counts = [len(part.columns) for part in parts]
    # With an asset's months side by side, a query for one pair's history skips most of the table.
    order = np.lexsort((labels["asset"].indices, labels["basis"].indices))
    offsets = np.append(0, np.repeat([part.values.shape[1] for part in parts], counts)[order].cumsum())
    starts = np.split(offsets[np.argsort(order)], np.cumsum(counts)[:-1])
    values = np.empty(offsets[-1])
    for part, part_starts in zip(parts, starts, strict=True):
        sliding_window_view(values, part.values.shape[1], writeable=True)[part_starts] = part.values
    return (
        pa.table(labels).take(order).append_column("loadings", pa.LargeListArray.from_arrays(offsets, values))
    )

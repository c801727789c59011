"""The stored covariance estimates, in their low-rank form."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import Subquery, Table, func, select

from erse_engine.estimators.low_rank import LowRank
from erse_engine.records import EstimatorMonth
from erse_engine.store import schema
from erse_engine.store.packing import Packed
from erse_engine.store.session import Session, matching
from erse_engine.store.tables.editions import Edition


@dataclass(frozen=True, eq=False)
class StoredEstimate:
    """`covariance` is None for `ew`, and for an unavailable estimator, which has a `reason` and no assets."""

    assets: list[str]
    covariance: LowRank | None
    reason: str | None


def add(session: Session, edition: Edition, months: Sequence[EstimatorMonth], packed: Packed) -> None:
    rows = [month._asdict() | packed.forms[month.estimator, month.as_of] for month in months]
    session.insert(schema.estimates, rows, **edition.key)
    session.insert(schema.weights, packed.weights, **edition.key)
    session.insert(schema.loadings, packed.loadings, **edition.key)


def load(
    session: Session, edition: Edition, estimator: str, first: date, last: date
) -> dict[date, StoredEstimate]:
    def part(table: Table, **key: str) -> Subquery:
        in_span = table.c.as_of.between(first, last)
        return select(table).where(matching(table, edition.key | key), in_span).subquery()

    estimates, weights = (
        part(schema.estimates, estimator=estimator),
        part(schema.weights, estimator=estimator),
    )
    loadings = part(schema.loadings)
    month, weight, loading = estimates.c, weights.c, loadings.c
    all_factors = func.list_concat(month.factors, month.attached_factors)
    months = select(month.as_of, month.reason, month.n_assets, month.basis, all_factors, month.spike_weight)
    same_row = (
        (loading.as_of == weight.as_of) & (loading.basis == month.basis) & (loading.asset == weight.asset)
    )
    rows = session.arrow(
        select(
            weight.asset,
            weight.diagonal,
            weight.spike,
            func.list_concat(loading.loadings, weight.attached).label("loadings"),
        )
        .select_from(weights.join(estimates, month.as_of == weight.as_of).outerjoin(loadings, same_row))
        .order_by(weight.as_of, weight.position)
    )
    found, offset = {}, 0
    for as_of, reason, n_assets, basis, factors, spike_weight in session.rows(months.order_by(month.as_of)):
        own = rows.slice(offset, 0 if reason else n_assets)
        offset += len(own)
        covariance = None
        if basis:
            matrix = own["loadings"].combine_chunks().flatten().to_numpy().reshape(len(own), -1)
            covariance = LowRank(
                np.column_stack([matrix, own["spike"].to_numpy()]),
                np.array([*factors, spike_weight]),
                own["diagonal"].to_numpy(),
            )
        found[as_of] = StoredEstimate(own["asset"].to_pylist(), covariance, reason)
    return found

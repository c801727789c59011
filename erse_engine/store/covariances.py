"""Stored estimates, read back in their low-rank form."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from erse_engine.estimators.form import LowRank
from erse_engine.store.editions import Edition
from erse_engine.store.session import Session

_MONTHS = "universe = $universe AND edition = $edition AND as_of BETWEEN $first AND $last"


@dataclass(frozen=True, eq=False)
class StoredEstimate:
    """`covariance` is None for `ew`, and for an unavailable estimator, which has a `reason` and no assets."""

    assets: list[str]
    covariance: LowRank | None
    reason: str | None
    run_id: int


def load(
    session: Session, edition: Edition, estimator: str, first: date, last: date
) -> dict[date, StoredEstimate]:
    span = {"estimator": estimator, "first": first, "last": last, **edition.key}
    months = session.table(
        f"""SELECT as_of, reason, n_assets, basis, factors, spike_weight, run_id FROM internal.estimates
            WHERE {_MONTHS} AND estimator = $estimator ORDER BY as_of""",
        **span,
    ).to_pylist()
    rows = session.table(
        f"""SELECT asset, diagonal, spike, loadings
            FROM (SELECT * FROM internal.weights WHERE {_MONTHS} AND estimator = $estimator)
            JOIN (SELECT as_of, basis FROM internal.estimates WHERE {_MONTHS} AND estimator = $estimator) USING (as_of)
            LEFT JOIN (SELECT * FROM internal.loadings WHERE {_MONTHS}) USING (as_of, basis, asset)
            ORDER BY as_of, position""",
        **span,
    )
    found, offset = {}, 0
    for month in months:
        own = rows.slice(offset, 0 if month["reason"] else month["n_assets"])
        offset += len(own)
        covariance = None
        if month["basis"]:
            loadings = own["loadings"].combine_chunks().flatten().to_numpy().reshape(len(own), -1)
            covariance = LowRank(
                np.column_stack([loadings, own["spike"].to_numpy()]),
                np.array([*month["factors"], month["spike_weight"]]),
                own["diagonal"].to_numpy(),
            )
        found[month["as_of"]] = StoredEstimate(
            own["asset"].to_pylist(), covariance, month["reason"], month["run_id"]
        )
    return found

"""The Python function `optimize`, which solves one month of a mandate."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erse_engine.api.estimate_api import Fit
from erse_engine.api.inputs import names_of, require_decimals, weights_of
from erse_engine.api.keywords import terms_from
from erse_engine.arrays import Matrix
from erse_engine.config.limits import Limits
from erse_engine.errors import DataError
from erse_engine.estimators.low_rank import LowRank
from erse_engine.optimizer.breaches import listed
from erse_engine.optimizer.constraints import Constraints, Market, NoSolution
from erse_engine.optimizer.solve import solve_month


def optimize(
    fit: Fit[Any, Any] | pd.DataFrame | ArrayLike,
    holdings: "pd.Series[float] | Mapping[Any, float] | ArrayLike | None" = None,
    **limits: Any,
) -> Any:
    """The weights of least variance, or least tracking error, under `limits`, which are a mandate's keys.

    `fit` is a `Fit` or a covariance matrix. `holdings` are weights, and what they lack of 1 is cash. The result
    is labelled if `fit` is. If the cap on turnover puts the limits out of reach, it comes as near as it can,
    with a warning. Limits that contradict each other raise `SettingsError`.
    """
    market, labels = fit._market() if isinstance(fit, Fit) else _of_matrix(fit)
    month = Constraints(terms_from(limits, market.names, Limits), market)
    if month.limits.max_tracking_error is not None or month.limits.risk_aversion:
        require_decimals(
            (market.covariance or market.forecast()).variances(), "A limit on risk, or its price,"
        )
    held = (
        None
        if holdings is None
        else weights_of(holdings, market.names, labelled=labels is not None, what="holdings")
    )
    if held is None and (
        month.limits.max_turnover is not None or month.limits.min_trade or month.limits.risk_aversion
    ):
        warnings.warn("Without holdings, max_turnover, min_trade and costs do not apply.", stacklevel=2)
    try:
        targets = solve_month(month, held)
    except NoSolution as error:
        raise NoSolution(f"The limits contradict each other: {error}.") from None
    if targets.breaches:
        warnings.warn(f"The weights still break these limits: {listed(targets.breaches)}.", stacklevel=2)
    if targets.note:
        warnings.warn(targets.note, stacklevel=2)
    if labels is None:
        return targets.weights
    shown = market.included if held is None else np.union1d(market.included, np.flatnonzero(held))
    return pd.Series(targets.weights[shown], index=labels[shown], name="weight")


def _of_matrix(matrix: Any) -> tuple[Market, pd.Index | None]:
    labels = matrix.columns if isinstance(matrix, pd.DataFrame) else None
    try:
        values = np.asarray(matrix, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 2 or not values.shape[0] == values.shape[1] > 0 or not np.isfinite(values).all():
        raise DataError("Give a Fit from `estimate`, or a square covariance matrix of finite numbers.")
    if labels is not None and not labels.equals(matrix.index):
        raise DataError(
            "A covariance matrix needs the same labels, in the same order, on its rows and columns."
        )
    form = _factored(values)
    return Market(names_of(labels, len(values)), np.arange(len(values)), form, lambda: form), labels


def _factored(covariance: Matrix) -> LowRank:
    """Through the correlations, so that an asset of tiny variance keeps its digits."""
    scales = np.sqrt(np.abs(covariance.diagonal()))
    scales[scales == 0] = 1
    correlations = covariance / np.outer(scales, scales)
    eigenvalues, vectors = np.linalg.eigh(correlations)
    if np.abs(correlations - correlations.T).max() > 1e-6 or eigenvalues[0] < -1e-6 * eigenvalues[-1]:
        raise DataError("This is no covariance matrix: it is not symmetric, or has a negative eigenvalue.")
    return LowRank(vectors * scales[:, None], np.maximum(eigenvalues, 0), np.zeros(len(scales)))

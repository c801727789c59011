"""The Python function `optimize`, which solves one month of a mandate."""

from collections.abc import Hashable
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erse_engine.api.caller_warnings import warn
from erse_engine.api.containers import ForeignTable, as_floats, as_pandas, by_asset, is_foreign
from erse_engine.api.estimate_api import Fit
from erse_engine.api.keywords import terms_from
from erse_engine.api.plausibility import require_decimals
from erse_engine.api.returns_input import names_of
from erse_engine.api.weights_input import GivenWeights, portfolio_of
from erse_engine.arrays import Matrix, Vector
from erse_engine.config.limits import Limits
from erse_engine.errors import DataError, SettingsError
from erse_engine.estimators.low_rank import LowRank
from erse_engine.monitoring.nearly_constant import Volatilities, nearly_constant_in_words
from erse_engine.months import month_end
from erse_engine.optimizer.absences import obstacle
from erse_engine.optimizer.breaches import listed
from erse_engine.optimizer.constraints import Constraints, NoSolution
from erse_engine.optimizer.market import Market
from erse_engine.optimizer.solve import solve_month
from erse_engine.optimizer.terms import Terms

_WANTED = "Give a Fit from `estimate`, or a square covariance matrix of finite numbers."


def optimize(
    fit: Fit[Any, Any] | pd.DataFrame | ForeignTable | ArrayLike,
    holdings: "GivenWeights | None" = None,
    **limits: Any,
) -> Any:
    """The weights of least variance, or least tracking error, under `limits`, which are a mandate's keys.

    `fit` is a `Fit` or a covariance matrix. `holdings` are weights, and what they lack of 1 is cash. The result
    is labelled if `fit` is. If the cap on turnover puts the limits out of reach, it comes as near as it can,
    with a warning. Limits that contradict each other raise `SettingsError`.
    """
    market, labels = fit._market() if isinstance(fit, Fit) else _of_matrix(fit)
    labelled = labels is not None
    written, outside = terms_from(limits, market.names, Limits, labelled=labelled)
    if outside and labels is not None:
        market, labels = _with_outside(fit, market, outside), labels.append(pd.Index(outside))
    month = Constraints(written.at(_last_month(fit) if written.dated_parts else date.min), market)
    if fault := obstacle(month.terms, market):
        raise SettingsError(f"There are no targets: {fault}.")
    if month.limits.max_tracking_error is not None or month.limits.risk_aversion:
        _require_monthly_decimals(fit, market)
    held = None
    if holdings is not None:
        held = _held(holdings, market, month.terms, labelled)
    else:
        _warn_of_no_holdings(month.limits)
    try:
        targets = solve_month(month, held)
    except NoSolution as error:
        raise NoSolution(f"The limits contradict each other: {error}.") from None
    if targets.breaches:
        warn(f"The weights still break these limits: {listed(targets.breaches)}.")
    if targets.note:
        warn(targets.note)
    if labels is None:
        return targets.weights
    shown = market.included if held is None else np.union1d(market.included, np.flatnonzero(held))
    return pd.Series(targets.weights[shown], index=labels[shown], name="weight")


def _with_outside(fit: object, market: Market, outside: list[str]) -> Market:
    """With assets that have no returns, each of which counts as a typical one."""
    n_known, count = len(market.names), len(outside)
    forecast = fit._forecast if isinstance(fit, Fit) else partial(_with_typical_assets, market.forecast())
    return replace(
        market,
        names=[*market.names, *outside],
        forecast=partial(forecast, count),
        lacking=range(n_known, n_known + count),
    )


def _with_typical_assets(matrix: LowRank, count: int) -> LowRank:
    """Each moves with the mean of the matrix's assets, and has their mean variance around that mean on top."""
    loadings = matrix.loadings * np.sqrt(matrix.factors)
    mean = loadings.mean(axis=0)
    own_variance = np.square(loadings - mean).sum(axis=1).mean()
    return LowRank(
        np.vstack([loadings, np.tile(mean, (count, 1))]),
        np.ones(len(mean)),
        np.append(matrix.diagonal, np.full(count, own_variance)),
    )


def _last_month(fit: object) -> date:
    dates = fit._recent.dates if isinstance(fit, Fit) else None
    if dates is None:
        raise SettingsError(
            "Dated groups and benchmarks need a Fit of returns with dates, to tell which rows apply. Give such a Fit, "
            "or the rows of one date."
        )
    return month_end(dates[-1].year, dates[-1].month)


def _held(holdings: GivenWeights, market: Market, terms: Terms, labelled: bool) -> Vector:
    """Of the assets that the data lacks, only those of `no_trade` may be held."""
    given = portfolio_of(holdings, market.names, labelled=labelled, what="holdings")
    strangers: dict[Hashable, float] = {
        market.names[a]: given.known[a] for a in market.lacking if given.known[a] and a not in terms.no_trade
    }
    return replace(given, unknown={**given.unknown, **strangers}).of_known_assets()


def _warn_of_no_holdings(limits: Limits) -> None:
    if limits.max_turnover is not None or limits.min_trade or limits.risk_aversion:
        warn("Without holdings, max_turnover, min_trade and costs do not apply.")
    if limits.no_trade:
        warn("Without holdings, the assets of no_trade get a weight of 0.")


def _require_monthly_decimals(fit: object, market: Market) -> None:
    purpose = "A limit on risk, or its price,"
    if isinstance(fit, Fit):
        fit._require_monthly(purpose)
    require_decimals((market.covariance or market.forecast()).variances(), purpose)


def _of_matrix(given: Any) -> tuple[Market, pd.Index | None]:
    matrix, labels = as_pandas(given), None
    if isinstance(matrix, pd.DataFrame):
        matrix, labels = _aligned(by_asset(matrix), is_foreign(given))
    try:
        values = as_floats(matrix)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 2 or not values.shape[0] == values.shape[1] > 0 or not np.isfinite(values).all():
        raise DataError(_WANTED)
    form, names = _factored(values), names_of(labels, len(values))
    if shares := Volatilities(names, np.sqrt(np.abs(values.diagonal()))).nearly_constant():
        warn(f"In this matrix, {nearly_constant_in_words(shares)}")
    return Market(names, np.arange(len(values)), form, lambda: form), labels


def _aligned(matrix: pd.DataFrame, is_foreign_table: bool) -> tuple[pd.DataFrame, pd.Index]:
    """With its rows in the order of its columns. A foreign table without a column of names has that order."""
    labels = matrix.columns
    if len(matrix) != len(labels):
        raise DataError(_WANTED)
    if labels.equals(matrix.index) or (is_foreign_table and isinstance(matrix.index, pd.RangeIndex)):
        return matrix, labels
    if not labels.is_unique or set(labels) != set(matrix.index):
        raise DataError("A covariance matrix needs the same labels on its rows and columns.")
    return matrix.reindex(labels), labels


def _factored(covariance: Matrix) -> LowRank:
    """Through the correlations, so that an asset of tiny variance keeps its digits."""
    scales = np.sqrt(np.abs(covariance.diagonal()))
    scales[scales == 0] = 1
    correlations = covariance / np.outer(scales, scales)
    eigenvalues, vectors = np.linalg.eigh(correlations)
    if np.abs(correlations - correlations.T).max() > 1e-6 or eigenvalues[0] < -1e-6 * eigenvalues[-1]:
        raise DataError("This is no covariance matrix: it is not symmetric, or has a negative eigenvalue.")
    return LowRank(vectors * scales[:, None], np.maximum(eigenvalues, 0), np.zeros(len(scales)))

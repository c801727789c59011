"""The estimators as scikit-learn covariance estimators."""

from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd

from erse_engine.api.arguments import MIN_MONTHS
from erse_engine.api.estimate_api import estimate
from erse_engine.api.index_dates import dates_of
from erse_engine.api.returns_input import as_table
from erse_engine.config.parameters import DEFAULTS
from erse_engine.errors import DataError, SettingsError
from erse_engine.estimators.registry import ESTIMATORS, check_estimator_name
from erse_engine.wording import first_few

try:
    from sklearn.covariance import EmpiricalCovariance
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError("This needs scikit-learn 1.6 or later: install erse-engine[sklearn].") from error


class _Fitted(EmpiricalCovariance):  # type: ignore[misc]
    method: str
    delta: float
    daily: Any = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """`X` is months × assets. `y` is ignored."""
        if self.method == "ew":
            raise SettingsError("ew is the 1/n portfolio, and has no covariance.")
        table = as_table(X)
        values = validate_data(self, table, dtype=np.float64, ensure_min_samples=MIN_MONTHS)
        self.location_ = values.mean(axis=0)
        fit = estimate(self._labelled(values, table), self.method, self.delta, daily=self.daily)
        if fit.excluded:
            raise DataError(
                f"These columns are constant: {first_few(list(map(str, fit.excluded)))}. Drop them."
            )
        # A copy, since pandas hands out its values read-only.
        self._set_covariance(np.array(fit.covariance))
        return self

    def score(self, X_test: Any, y: Any = None) -> float:
        """The Gaussian log-likelihood of `X_test`, which is a table like the one for `fit`."""
        return float(super().score(as_table(X_test), y))

    def mahalanobis(self, X: Any) -> Any:
        """The squared Mahalanobis distance of each row of `X`, which is a table like the one for `fit`."""
        return super().mahalanobis(as_table(X))

    def _labelled(self, values: Any, table: Any) -> Any:
        """Cross-validation shuffles and repeats rows, so their dates are kept only for a method that weights by age."""
        if not isinstance(table, pd.DataFrame):
            return values
        dates_of(table.index)  # Refuses a row of totals.
        weights_by_age = ESTIMATORS[check_estimator_name(self.method)].lookback > 0
        return pd.DataFrame(values, table.index if weights_by_age else None, table.columns)


class CovarianceEstimator(_Fitted):
    """Any `method` of `estimate` that has a covariance.

    After `fit` it has `covariance_`, `precision_` (if `store_precision`) and `location_`. Unlike
    `estimate` it keeps every column, as scikit-learn expects, so a gap or a constant one is an error.
    `daily` is for `erse-daily`. Only the days of the months in `X` are used, so it serves every fold.
    """

    def __init__(
        self,
        method: str = "erse",
        delta: float = DEFAULTS.delta,
        *,
        daily: Any = None,
        store_precision: bool = True,
    ) -> None:
        super().__init__(store_precision=store_precision)
        self.method, self.delta, self.daily = method, delta, daily


class ERSE(_Fitted):
    """The `CovarianceEstimator` of the method erse. `delta`, from 0 to 1, is its threshold."""

    method = "erse"

    def __init__(self, delta: float = DEFAULTS.delta, *, store_precision: bool = True) -> None:
        super().__init__(store_precision=store_precision)
        self.delta = delta


# skfolio insists on its own base class. Inheriting from it would bring in its silent repair of matrices.
with suppress(ImportError):
    from skfolio.moments import BaseCovariance

    BaseCovariance.register(_Fitted)

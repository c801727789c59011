"""Every estimator, by the name that users give it."""

from collections.abc import Callable
from dataclasses import dataclass

from erse_engine import days
from erse_engine.errors import unknown_name
from erse_engine.estimators import adaptive, linear_shrinkage, nonlinear_shrinkage
from erse_engine.estimators.covariance_estimate import Estimate
from erse_engine.estimators.daily import erse_daily
from erse_engine.estimators.erse import erse
from erse_engine.estimators.sample import sample
from erse_engine.estimators.window import Window


@dataclass(frozen=True)
class Estimator:
    """`fit` takes a window and delta, and gives None for 1/n, which has no covariance.

    `lookback` is how many months of `Window.history` it reads.
    """

    fit: Callable[[Window, float], Estimate | None]
    lookback: int = 0


def _without_delta(fit: Callable[[Window], Estimate | None]) -> Estimator:
    return Estimator(lambda window, _delta: fit(window))


# The one that needs daily returns, and so is computed only when it is named.
DAILY = "erse-daily"
# The one that has no covariance.
EQUAL_WEIGHTS = "ew"

ESTIMATORS = {
    "erse": Estimator(erse),
    "erse-adaptive": Estimator(adaptive.erse_adaptive, adaptive.LOOKBACK),
    DAILY: Estimator(lambda window, _delta: erse_daily(window), days.LOOKBACK),
    "sample": _without_delta(sample),
    "lin1p": _without_delta(linear_shrinkage.one_parameter),
    "lin2p": _without_delta(linear_shrinkage.two_parameters),
    "linc": _without_delta(linear_shrinkage.constant_correlation),
    "lind": _without_delta(linear_shrinkage.diagonal),
    "linm": _without_delta(linear_shrinkage.market),
    "lis": _without_delta(nonlinear_shrinkage.linear_inverse),
    "gis": _without_delta(nonlinear_shrinkage.geometric_inverse),
    "qis": _without_delta(nonlinear_shrinkage.quadratic_inverse),
    EQUAL_WEIGHTS: _without_delta(lambda _window: None),
}
# A new universe gets these, unless its settings name others.
MONTHLY_ESTIMATORS = tuple(name for name in ESTIMATORS if name != DAILY)
PAPER_ESTIMATORS = ("erse", "sample", "lin1p", "lin2p", "linc", "lind", "linm", "lis", "gis", "qis", "ew")


def check_estimator_name(name: str) -> str:
    if name not in ESTIMATORS:
        raise unknown_name("estimator", name, ESTIMATORS)
    return name

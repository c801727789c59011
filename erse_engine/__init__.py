"""ERSE covariance estimates and minimum-variance weights.

The names in `__all__`, `ERSE` and `CovarianceEstimator` are the public interface. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from erse_engine.errors import DataError, ErseError, EstimatorUnavailable, SettingsError

if TYPE_CHECKING:
    from erse_engine.api.allocate_api import allocate
    from erse_engine.api.backtest_api import Backtest, backtest
    from erse_engine.api.estimate_api import Fit, estimate
    from erse_engine.api.optimize_api import optimize
    from erse_engine.api.risk_api import Risk, risk
    from erse_engine.api.scikit import ERSE as ERSE
    from erse_engine.api.scikit import CovarianceEstimator as CovarianceEstimator
    from erse_engine.sources.reader.returns_reader import read_returns

# The scikit-learn classes are left out because they need an extra, without which `import *` must still work.
__all__ = [
    "Backtest",
    "DataError",
    "ErseError",
    "EstimatorUnavailable",
    "Fit",
    "Risk",
    "SettingsError",
    "allocate",
    "backtest",
    "estimate",
    "optimize",
    "read_returns",
    "risk",
]

# Loaded on first use, so that the quick commands do not pay for NumPy and pandas.
_MODULES = {
    "ERSE": "api.scikit",
    "CovarianceEstimator": "api.scikit",
    "Fit": "api.estimate_api",
    "estimate": "api.estimate_api",
    "Backtest": "api.backtest_api",
    "backtest": "api.backtest_api",
    "optimize": "api.optimize_api",
    "allocate": "api.allocate_api",
    "Risk": "api.risk_api",
    "risk": "api.risk_api",
    "read_returns": "sources.reader.returns_reader",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

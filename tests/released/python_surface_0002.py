"""The part of release 0.2.0's surface that is imported from `erse_engine`."""

import warnings

import numpy as np
import pandas as pd
from surface_recording import attributes, bases, signature, unordered

import erse_engine

ERRORS = ("DataError", "ErseError", "EstimatorUnavailable", "SettingsError")
BENCHMARKS = ("sample", "lin1p", "lin2p", "linc", "lind", "linm", "lis", "gis", "qis", "ew")
ESTIMATORS = ("erse", "erse-adaptive", "erse-daily", *BENCHMARKS)
LIMITS = {
    "long_only": True,
    "min_weight": 0,
    "max_weight": 0.6,
    "bounds": {"A": (0, 0.5)},
    "groups": {"Pair": {"assets": ["A", "B"], "min": 0.1, "max": 0.9}},
    "max_gross": 1.6,
    "cash": 0.01,
    "benchmark": "equal",
    "objective": "tracking_error",
    "max_tracking_error": 0.2,
    "max_active": 0.3,
    "max_turnover": 0.5,
    "min_trade": 0.001,
    "cost_bps": 10,
    "risk_aversion": 5,
}
FALLBACK = {"fallback": "qis", "fallback_on_critical": True, "fallback_on_weak_shrinkage": True}


def daily_returns():
    days = pd.bdate_range("2018-01-01", "2020-12-31")
    random = np.random.default_rng(0)
    factor, noise = random.normal(0, 0.008, (len(days), 1)), random.normal(0, 0.006, (len(days), 4))
    return pd.DataFrame(factor + noise, days, list("ABCD"))


def python(returns_file):
    """Each name's signature, and what its result has. A keyword or a method that is refused raises an error."""
    daily = daily_returns()
    returns = (1 + daily).resample("ME").prod() - 1
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return {
            "__all__": unordered(erse_engine.__all__),
            **{name: {"bases": bases(getattr(erse_engine, name))} for name in ERRORS},
            **reading(returns_file),
            **estimating(returns, daily),
            **optimizing(returns),
            **backtesting(returns),
            **measuring_risk(returns),
            **{name: scikit_class(name, returns) for name in ("CovarianceEstimator", "ERSE")},
        }


def named_parameters(function):
    """Without **limits, since a later release may spell its keywords out."""
    return {kind: names for kind, names in signature(function).items() if kind != "var_keyword"}


def result(instance, class_name):
    assert isinstance(instance, getattr(erse_engine, class_name))
    return {"attributes": attributes(instance)}


def reading(returns_file):
    returns = erse_engine.read_returns(returns_file, units="decimal", daily=True)
    return {"read_returns": signature(erse_engine.read_returns) | {"attrs": unordered(returns.attrs)}}


def estimating(returns, daily):
    fits = [erse_engine.estimate(returns, method, daily=daily) for method in ESTIMATORS]
    return {
        "estimate": signature(erse_engine.estimate) | {"methods": unordered(fit.method for fit in fits)},
        "Fit": result(fits[0], "Fit"),
    }


def optimizing(returns):
    fit = erse_engine.estimate(returns)
    erse_engine.optimize(fit, pd.Series(0.25, returns.columns), **LIMITS)
    return {"optimize": named_parameters(erse_engine.optimize) | {"limits": unordered(LIMITS)}}


def backtesting(returns):
    limits = LIMITS | FALLBACK
    test = erse_engine.backtest(returns, window=32, **limits)
    return {
        "backtest": named_parameters(erse_engine.backtest) | {"limits": unordered(limits)},
        "Backtest": result(test, "Backtest") | {"summary": unordered(test.summary.index)},
    }


def measuring_risk(returns):
    risk = erse_engine.risk(returns, {"A": 0.6, "B": 0.4}, benchmark="equal")
    details = {
        "value_at_risk": signature(risk.value_at_risk),
        "expected_shortfall": signature(risk.expected_shortfall),
        "scenarios": {"columns": list(risk.scenarios.columns), "rows": unordered(risk.scenarios.index)},
    }
    return {"risk": signature(erse_engine.risk), "Risk": result(risk, "Risk") | details}


def scikit_class(name, returns):
    """What else such a class has is scikit-learn's to promise."""
    model_class = getattr(erse_engine, name)
    model = model_class().fit(returns)
    return signature(model_class) | {
        "is_empirical_covariance": "EmpiricalCovariance" in bases(model_class),
        "fit": signature(model.fit),
        "get_params": unordered(model.get_params()),
        "fitted": unordered(attribute for attribute in attributes(model) if attribute.endswith("_")),
    }

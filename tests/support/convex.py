"""A mandate as a dense cvxpy model, written from the manual and not from the engine."""

import cvxpy as cp
import numpy as np


def limits_on(w, keys, holdings=None):
    """Assets go by position, and a benchmark is an array."""
    n = w.shape[0]
    lower, upper = (
        np.full(n, keys.get("min_weight", -np.inf), float),
        np.full(n, keys.get("max_weight", np.inf), float),
    )
    for asset, pair in keys.get("bounds", {}).items():
        lower[asset], upper[asset] = pair
    if keys.get("long_only"):
        lower = np.maximum(lower, 0)
    rules = [cp.sum(w) == 1 - keys.get("cash", 0)]
    rules += [w[has] >= lower[has] for has in [np.isfinite(lower)] if has.any()]
    rules += [w[has] <= upper[has] for has in [np.isfinite(upper)] if has.any()]
    for group in keys.get("groups", {}).values():
        total = cp.sum(w[group["assets"]])
        rules += [total >= group["min"]] if "min" in group else []
        rules += [total <= group["max"]] if "max" in group else []
    if "max_active" in keys:
        rules.append(cp.abs(w - keys["benchmark"]) <= keys["max_active"])
    if "max_gross" in keys:
        rules.append(cp.norm1(w) <= keys["max_gross"])
    if "max_turnover" in keys and holdings is not None:
        rules.append(cp.norm1(w - holdings) <= keys["max_turnover"])
    return rules


def centre(keys):
    return keys["benchmark"] if keys.get("objective") == "tracking_error" else 0


def cost(w, keys, holdings):
    """In units of variance."""
    if "risk_aversion" not in keys:
        return 0
    return keys["cost_bps"] / 1e4 / keys["risk_aversion"] * cp.norm1(w - holdings)


def model(covariance, keys, holdings=None, scale=1.0):
    w = cp.Variable(len(covariance))
    objective = cp.quad_form(w - centre(keys), cp.psd_wrap(scale * covariance)) + scale * cost(
        w, keys, holdings
    )
    rules = limits_on(w, keys, holdings)
    if "max_tracking_error" in keys:
        root = np.linalg.cholesky(12 * covariance).T
        rules.append(cp.norm2(root @ (w - keys["benchmark"])) <= keys["max_tracking_error"])
    return w, cp.Problem(cp.Minimize(objective), rules)

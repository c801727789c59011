"""A month of a mandate, and a backtest, beside a dense cvxpy model and skfolio."""

import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np

from benchmarks.estimation import history
from benchmarks.timing import Finding, best_times
from erse_engine import ERSE, backtest, estimate, optimize
from tests.support import convex
from tests.support.synthetic import market

CAPPED = {"long_only": True, "max_weight": 0.05}
MONTHS_WALKED = 24


def _dense(covariance: np.ndarray, keys: dict, holdings: np.ndarray) -> np.ndarray:
    w, problem = convex.model(covariance, keys, holdings, 1 / covariance.diagonal().mean())
    problem.solve(cp.CLARABEL)
    return w.value


def _drifted(weights: np.ndarray, returns: np.ndarray) -> np.ndarray:
    return weights * (1 + returns) / (1 + weights @ returns)


def solve(data: Path, _scratch: Path) -> Iterator[Finding]:
    """The holdings are last month's targets after drift. The dense side is given its matrix."""
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    returns = np.ascontiguousarray(history(data))
    before, fit, n = estimate(returns[-121:-1]), estimate(returns[-120:]), returns.shape[1]
    groups = {str(g): {"assets": [*range(g, n, 10)], "min": 0.05, "max": 0.15} for g in range(10)}
    cases = {
        "long-only with caps": (CAPPED, 100),
        "with a cap on turnover": (CAPPED | {"max_turnover": 0.05}, 20),
        "with ten groups": (CAPPED | {"groups": groups}, 20),
        "130/30": ({"min_weight": -0.05, "max_weight": 0.05, "max_gross": 1.6}, 5),
    }
    for name, (keys, target) in cases.items():
        uncapped = {key: value for key, value in keys.items() if key != "max_turnover"}
        holdings = _drifted(optimize(before, **uncapped), returns[-1])
        work = {
            "engine": partial(optimize, fit, holdings, **keys),
            "dense cvxpy": partial(_dense, fit.covariance, keys, holdings),
        }
        if keys is CAPPED:
            work["without holdings"] = partial(optimize, fit, **keys)
            model = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=ERSE()), max_weights=0.05)
            work["skfolio"] = lambda model=model: model.fit(returns[-120:]).weights_
        variances = {who: (w := find()) @ fit.covariance @ w for who, find in work.items()}
        gap = max(abs(variance / variances["engine"] - 1) for variance in variances.values())
        times = best_times(work, 5)
        others = ", ".join(f"{who} {1e3 * times[who]:,.1f} ms" for who in list(times)[1:])
        ratio = times["dense cvxpy"] / times["engine"]
        yield Finding(
            f"A month's solve, {n} assets, {name}",
            f"{ratio:.0f}× dense cvxpy ({1e3 * times['engine']:.1f} ms; {others}); variances within {gap:.0e}",
            f"≥ {target}×",
            ratio >= target,
        )


def walk(data: Path, _scratch: Path) -> Iterator[Finding]:
    """skfolio walks the last months only, and the two are compared by the month."""
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    returns = history(data)
    model = MeanRisk(
        prior_estimator=EmpiricalPrior(covariance_estimator=ERSE(store_precision=False)), max_weights=0.05
    )
    began = time.perf_counter()
    theirs = cross_val_predict(
        model, returns[-120 - MONTHS_WALKED :], cv=WalkForward(train_size=120, test_size=1)
    )
    their_month = (time.perf_counter() - began) / MONTHS_WALKED
    ours = backtest(returns, **CAPPED).returns
    our_month = best_times({"engine": lambda: backtest(returns, **CAPPED)}, 3)["engine"] / len(ours)
    gap = np.abs(ours[-MONTHS_WALKED:] - theirs.returns).max()
    yield Finding(
        "A long-only backtest of 650MD, estimates included",
        f"{their_month / our_month:.0f}× skfolio ({1e3 * our_month:.1f} ms against {1e3 * their_month:,.0f} ms a "
        f"month); returns within {gap:.0e}",
        "≥ 200×",
        their_month / our_month >= 200,
    )


def scaling(_data: Path, _scratch: Path) -> Iterator[Finding]:
    work = {}
    for n in (655, 6550):
        returns = market(121, n)
        holdings = _drifted(optimize(estimate(returns[:-1]), **CAPPED), returns[-1])
        work[str(n)] = partial(optimize, estimate(returns[1:]), holdings, max_turnover=0.05, **CAPPED)
    times = best_times(work, 5)
    tracemalloc.start()
    work["6550"]()
    share = tracemalloc.get_traced_memory()[1] / (8 * 6550**2)
    tracemalloc.stop()
    ratio = times["6550"] / times["655"]
    yield Finding(
        "Long-only with a cap on turnover, 6,550 assets",
        f"{ratio:.1f}× the time at 655 ({1e3 * times['6550']:.1f} ms), in {share:.1%} of an n × n array's memory",
        "≤ 15×",
        ratio <= 15 and share < 1,
    )

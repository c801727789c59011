"""One window and one month, in memory and on one thread, beside other libraries and the dense formulas."""

import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Finding, best_times
from erse_engine import estimate
from erse_engine.evaluation.walk_forward import Month, Recipe, Strategy, walk_forward
from erse_engine.parallel import on_processes, on_threads
from erse_engine.sources.library import Source
from erse_engine.studies.lab import Job, held_returns
from erse_engine.studies.panels import paper_panel
from tests.support import dense
from tests.support.synthetic import market

# The paper's estimators that work with more assets than months.
SEVEN = ("erse", "lin1p", "lin2p", "linc", "lind", "linm", "qis")


@cache
def history(data: Path) -> pd.DataFrame:
    """650MD up to 2022-12. Its last 120 months are the window."""
    panel = paper_panel("650MD", Source(str(data / "library"), Path(), 1).fetch).between(
        None, date(2022, 12, 31)
    )
    return pd.DataFrame(panel.returns, columns=list(panel.assets))


def dense_month(returns: np.ndarray) -> dict[str, tuple[np.ndarray, float]]:
    matrices = {name: dense.covariance(returns, name) for name in SEVEN}
    return {
        name: (dense.weights(matrix), dense.condition_number(matrix)) for name, matrix in matrices.items()
    }


def window(data: Path, _scratch: Path) -> Iterator[Finding]:
    from pypfopt import CovarianceShrinkage, EfficientFrontier
    from skfolio import moments, optimization, prior
    from sklearn.covariance import LedoitWolf

    frame = history(data)[-120:].copy()
    returns = np.ascontiguousarray(frame)

    def skfolio() -> np.ndarray:
        ledoit_wolf = prior.EmpiricalPrior(covariance_estimator=moments.LedoitWolf())
        return (
            optimization.MeanRisk(prior_estimator=ledoit_wolf, min_weights=None, max_weights=None)
            .fit(frame)
            .weights_
        )

    def pyportfolioopt() -> np.ndarray:
        covariance = CovarianceShrinkage(frame, returns_data=True).ledoit_wolf()
        return np.array(
            list(EfficientFrontier(None, covariance, weight_bounds=(-1, 1)).min_volatility().values())
        )

    work = {
        "engine": lambda: estimate(frame).weights,
        "scikit-learn": lambda: dense.weights(LedoitWolf(store_precision=False).fit(returns).covariance_),
        "literal dense": lambda: dense.weights(dense.erse(returns)),
        "PyPortfolioOpt": pyportfolioopt,
        "skfolio": skfolio,
        "floor": lambda: np.linalg.eigh(returns @ returns.T),
    }
    np.testing.assert_allclose(work["engine"](), work["literal dense"](), atol=1e-10)
    # The three libraries use Ledoit and Wolf's 2004 estimator, which is `lin1p` with L in place of L - 1.
    for library in ("scikit-learn", "PyPortfolioOpt", "skfolio"):
        np.testing.assert_allclose(work[library](), estimate(frame, "lin1p").weights, atol=2e-3)

    times = best_times(work, rounds=12)
    ours, floor = times.pop("engine"), times.pop("floor")
    for name, seconds in times.items():
        target = {"scikit-learn": 5, "literal dense": 30}.get(name)
        measured = f"{seconds / ours:.1f}× faster ({1e3 * ours:.2f} ms against {1e3 * seconds:.1f} ms)"
        yield Finding(
            f"ERSE weights against {name}",
            measured,
            f"≥ {target}×" if target else "",
            target and seconds / ours >= target,
        )
    yield Finding(
        "ERSE weights against the floor",
        f"{ours / floor:.2f} times ({1e3 * floor:.2f} ms)",
        "aim: 1.5",
        ours <= 1.5 * floor,
    )


def month(data: Path, _scratch: Path) -> Iterator[Finding]:
    returns = np.ascontiguousarray(history(data))

    def engine(names: tuple[str, ...]) -> Month:
        recipe = Recipe({name: Strategy(name, 0.25) for name in names}, 120, False, 10)
        return next(walk_forward(returns, recipe, range(len(returns) - 1, len(returns))))

    found = engine(SEVEN).outcomes
    for name, (weights, condition_number) in dense_month(returns[-120:]).items():
        np.testing.assert_allclose(found[name].weights, weights, atol=1e-9)
        np.testing.assert_allclose(found[name].estimate.condition_number, condition_number, rtol=1e-8)

    work = {
        "dense": lambda: dense_month(returns[-120:]),
        "the paper's estimators": lambda: engine(SEVEN),
        "with erse-adaptive added on our side only": lambda: engine((*SEVEN, "erse-adaptive")),
    }
    times = best_times(work, rounds=15)
    slow = times.pop("dense")
    for name, seconds in times.items():
        measured = f"{slow / seconds:.1f}× faster ({1e3 * seconds:.1f} ms against {1e3 * slow:.0f} ms dense)"
        yield Finding(f"A month of 650MD, {name}", measured, "≥ 10×", slow / seconds >= 10)


def scaling(_data: Path, _scratch: Path) -> Iterator[Finding]:
    small, large = market(120, 655), market(120, 6550)
    times = best_times(
        {"small": lambda: estimate(small).weights, "large": lambda: estimate(large).weights}, 20
    )
    ratio = times["large"] / times["small"]
    yield Finding(
        "ERSE weights, 6,550 assets against 655", f"{ratio:.1f} times the time", "≤ 12", ratio <= 12
    )
    tracemalloc.start()
    estimate(large)
    share = tracemalloc.get_traced_memory()[1] / (8 * 6550**2)
    tracemalloc.stop()
    yield Finding("Its peak memory", f"{share:.0%} of one n × n array", "< 100%", share < 1)


def study(data: Path, _scratch: Path) -> Iterator[Finding]:
    """Four of the draws that make up most of `erse study paper`."""
    recipe = Recipe(
        {name: Strategy(name, 0.25) for name in (*SEVEN, "ew")}, 120, False, 10, condition_numbers=False
    )
    returns = np.ascontiguousarray(history(data))
    jobs = [Job(returns[:, start::3][:, :200].copy(), recipe, range(119, 369)) for start in range(4)]
    conditioned = [replace(job, recipe=replace(recipe, condition_numbers=True)) for job in jobs]
    with on_processes() as parallel_map:
        work = {
            "ours": lambda: list(parallel_map(held_returns, jobs)),
            "threads with condition numbers": lambda: list(on_threads(held_returns, conditioned)),
        }
        times = best_times(work, rounds=2)
    ratio = times["threads with condition numbers"] / times["ours"]
    yield Finding("Study draws, against the monthly run's way of walking", f"{ratio:.1f}× faster")

"""A long-only fund of an index's real members, which come and go, under caps on tracking error and turnover."""

import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from benchmarks.timing import Finding
from erse_engine import backtest, read_returns
from tests.support import index_members

WINDOWS, CAPS, MAX_TURNOVER, MIN_HISTORY = (24, 36), (0.01, 0.02, 0.04), 0.2, 3
ESTIMATORS = ("erse", "erse-adaptive", "linm")


def tracking(data: Path, _scratch: Path) -> Iterator[Finding]:
    returns = read_returns(index_members.prices_file(data), prices=True, daily=True)
    limits = {"long_only": True, "max_turnover": MAX_TURNOVER, "benchmark": index_members.equal_weights(data)}
    for window, cap in product(WINDOWS, CAPS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tests = [
                backtest(
                    returns, name, window=window, min_history=MIN_HISTORY, max_tracking_error=cap, **limits
                )
                for name in ESTIMATORS
            ]
        ratios = [test.summary["tracking_error"] / cap for test in tests]
        yield Finding(
            f"Tracking error over a cap of {cap:.0%}, window {window}, {tests[0].summary['months']:.0f} months",
            ", ".join(f"{name} {ratio:.2f}" for name, ratio in zip(ESTIMATORS, ratios, strict=True)),
            "≤ 1.15",
            max(ratios) <= 1.15,
        )

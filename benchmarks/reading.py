"""A large file in the long layout, beside pandas. Each is read in a process of its own, for its peak memory."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Finding

_MEASURE = """
import re, sys, time, pandas as pd
from erse_engine import read_returns
began = time.perf_counter()
{}
print(time.perf_counter() - began, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
_CONTENDERS = {
    "engine": "read_returns(sys.argv[1], prices=True, daily=True)",
    "pandas": "pd.read_csv(sys.argv[1]).pivot(index='date', columns='ticker', values='close')",
}


def long_file(_data: Path, scratch: Path) -> Iterator[Finding]:
    days, path = pd.bdate_range("2004-01-01", "2023-12-31", name="date"), scratch / "long.csv"
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (len(days), 500)).cumsum(axis=0))
    tickers = pd.Index([f"T{number:03}" for number in range(500)], name="ticker")
    pd.DataFrame(prices, days, tickers).stack().rename("close").to_csv(path)
    runs = {name: [] for name in _CONTENDERS}
    for name in [*_CONTENDERS] * 3:
        output = subprocess.check_output([sys.executable, "-c", _MEASURE.format(_CONTENDERS[name]), path])
        runs[name].append(tuple(map(float, output.split())))
    (ours, kilobytes), (theirs, _) = (min(runs[name]) for name in _CONTENDERS)
    measured = f"{ours / theirs:.1f}× pandas' read_csv and pivot ({ours:.1f} s against {theirs:.1f} s)"
    yield Finding("20 years of daily prices for 500 assets, long", measured, "< 3×", ours < 3 * theirs)
    yield Finding("Its peak memory", f"{kilobytes / 1000:.0f} MB", "< 600 MB", kilobytes < 600_000)

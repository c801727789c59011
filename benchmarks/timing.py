"""Timing that a busy machine disturbs as little as possible."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def best_times(work: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The shortest time of each, in seconds. They take turns, so that a slow spell hits all alike."""
    best = dict.fromkeys(work, float("inf"))
    for _ in range(rounds):
        for name, function in work.items():
            turn_ends = time.perf_counter() + 0.05
            while (start := time.perf_counter()) < turn_ends:
                function()
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def stored_run(*, one_core: bool = False, **request: object) -> dict[str, float]:
    """A run in a process of its own: its `seconds` and its peak memory in `gigabytes`."""
    command = [sys.executable, "-m", "benchmarks.stored_run", json.dumps(request), str(int(one_core))]
    return json.loads(subprocess.check_output(command))

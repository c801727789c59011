"""The command `erse run` as cron starts it, adding one month to a small universe."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.timing import Finding

ROUNDS = 5


def second_run(data: Path, scratch: Path) -> Iterator[Finding]:
    """With BASELINE_ERSE, the path of another installation's `erse`, the two take turns."""
    programs = {"ours": str(Path(sys.executable).with_name("erse"))}
    if baseline := os.environ.get("BASELINE_ERSE"):
        programs["baseline"] = baseline
    times: dict[str, list[float]] = {name: [] for name in programs}
    for month in range(1, ROUNDS + 2):
        for name, program in programs.items():
            command = [program, "run", "-u", "30IN", "--source", str(data / "library"), "--home", name]
            began = time.perf_counter()
            subprocess.run(
                [*command, "--through", f"2023-{month:02}"], cwd=scratch, check=True, capture_output=True
            )
            times[name].append(time.perf_counter() - began)
    ours = median(times["ours"][1:])
    if not baseline:
        yield Finding("`erse run` that adds a month to 30IN", f"{ours:.1f} s")
        return
    theirs = median(times["baseline"][1:])
    measured = f"{ours / theirs:.2f} of the baseline ({ours:.1f} s against {theirs:.1f} s)"
    yield Finding("`erse run` that adds a month to 30IN", measured, "≤ 0.5", ours <= theirs / 2)

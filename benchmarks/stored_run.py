"""The steps of the monthly flow without Prefect, timed from the lock to the published database. Linux only."""

import json
import os
import re
import sys
import time
from pathlib import Path


def main(request: dict, one_core: bool) -> None:
    if one_core:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    from erse_engine.config.settings import Settings
    from erse_engine.months import parse_month
    from erse_engine.parallel import on_threads
    from erse_engine.pipeline.run import Request, open_run
    from tests.support.steps import carry_out_plainly

    names, through = request.pop("names"), request.pop("through", None)
    computing = 0.0

    def in_turn(function, jobs):
        """What a cluster could take over is timed apart from what the one writer must do."""
        nonlocal computing
        for job in jobs:
            began = time.perf_counter()
            result = function(job)
            computing += time.perf_counter() - began
            yield result

    start, parallel_map = time.perf_counter(), in_turn if one_core else on_threads
    with open_run(Settings(**request), Request(names, through and parse_month(through)), parallel_map) as run:
        carry_out_plainly(run)
    if run.failures:
        sys.exit("\n".join(run.failures))
    # getrusage would report the parent's peak if that was higher.
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    months = sum(outcome.new_months for outcome in run.results.values())
    print(
        json.dumps(
            {
                "seconds": time.perf_counter() - start,
                "gigabytes": peak * 1024 / 1e9,
                "months": months,
                "computing": computing,
            }
        )
    )


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), sys.argv[2] == "1")

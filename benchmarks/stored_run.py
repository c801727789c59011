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
    from erse_engine.months import parse_month
    from erse_engine.pipeline.run import Request, open_run
    from erse_engine.settings import Settings

    names, through = request.pop("names"), request.pop("through", None)
    start = time.perf_counter()
    with open_run(Settings(**request), Request(names, through and parse_month(through))) as run:
        for universe in run.outcomes:
            run.update(universe)
        run.publish()
    if run.failures:
        sys.exit("\n".join(run.failures))
    # getrusage would report the parent's peak if that was higher.
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    months = sum(outcome.new_months for outcome in run.outcomes.values())
    print(
        json.dumps({"seconds": time.perf_counter() - start, "gigabytes": peak * 1024 / 1e9, "months": months})
    )


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), sys.argv[2] == "1")

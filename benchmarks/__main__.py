"""python -m benchmarks --data FOLDER [NAME ...], where FOLDER/library holds the library's files."""

import argparse
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import (
    allocation,
    daily,
    daily_risk,
    estimation,
    index_fund,
    mandates,
    reading,
    risk,
    start,
    storage,
    young,
)

BENCHMARKS = {
    "window": estimation.window,
    "month": estimation.month,
    "scaling": estimation.scaling,
    "study": estimation.study,
    "solve": mandates.solve,
    "backtest": mandates.walk,
    "solve-scaling": mandates.scaling,
    "allocate": allocation.nearness,
    "allocate-time": allocation.speed,
    "risk": risk.calibration,
    "risk-loss": risk.loss,
    "daily-cost": daily.cost,
    "daily-risk": daily_risk.calibration,
    "daily-risk-loss": daily_risk.loss,
    "young": young.variance_and_bias,
    "young-seasoning": young.seasoning,
    "young-cost": young.cost,
    "index-fund": index_fund.tracking,
    "reading": reading.long_file,
    "first-run": storage.first_run,
    "new-month": storage.new_month,
    "many-assets": storage.many_assets,
    "second-run": start.second_run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    if not (arguments.data / "library").is_dir():
        parser.error(f"{arguments.data / 'library'} is not a folder of library files")

    print("| Work | Measured | Target | |\n|---|---|---|---|")
    for name in arguments.names or BENCHMARKS:
        with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
            for found in BENCHMARKS[name](arguments.data.absolute(), Path(scratch)):
                verdict = "" if found.met is None else "met" if found.met else "**missed**"
                print(f"| {found.work} | {found.measured} | {found.target} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()

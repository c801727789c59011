"""Whole runs, the database that they leave, and the commands that read it."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

from benchmarks.estimation import SEVEN, dense_month, history
from benchmarks.timing import Finding, best_times, stored_run
from erse_engine.config.built_in_universes import BUILT_IN
from tests.support.synthetic import frame

ASSETS = "100_Portfolios_10x10:ME3 BM3", "25_Portfolios_5x5:BIG HiBM"
DENSE_TABLE_MONTHS = 42


def first_run(data: Path, scratch: Path) -> Iterator[Finding]:
    returns = np.ascontiguousarray(history(data)[-120:])
    run_650 = partial(stored_run, names=["650MD"], source=str(data / "library"))
    for label, estimators in (
        ("the paper's estimators", [*SEVEN, "sample", "lis", "gis", "ew"]),
        ("all estimators", None),
    ):
        home = scratch / "650MD"
        shutil.rmtree(home, ignore_errors=True)
        # Timed on both sides of the run, as a mean, since the run too has its slow spells.
        samples = [best_times({"dense": partial(dense_month, returns)}, 1)["dense"] for _ in range(10)]
        run = run_650(home=str(home), estimators=estimators, one_core=True)
        samples += [best_times({"dense": partial(dense_month, returns)}, 1)["dense"] for _ in range(10)]
        dense = run["months"] * float(np.mean(samples))
        measured = f"{run['seconds'] / dense:.2f} of dense ({run['seconds']:.0f} s against {dense:.0f} s)"
        yield Finding(
            f"650MD to its report on one core, {label}", measured, "≤ 0.25", run["seconds"] <= dense / 4
        )

    writing = run["seconds"] - run["computing"]
    yield Finding("Of that, estimation and all the rest", f"{run['computing']:.0f} s and {writing:.0f} s")
    shutil.rmtree(home)
    run = run_650(home=str(home))
    size = (home / "erse.duckdb").stat().st_size / 1e9
    yield Finding("The same on all cores", f"{run['seconds']:.0f} s")
    yield Finding("Its peak memory", f"{run['gigabytes']:.2f} GB", "≤ 1.5 GB", run["gigabytes"] <= 1.5)
    yield Finding("Its database", f"{size:.2f} GB", "≤ 1 GB", size <= 1)
    yield from _queries(home / "erse.duckdb", scratch / "dense.duckdb")
    yield from _commands(home)


def _queries(database: Path, dense_database: Path) -> Iterator[Finding]:
    select = """SELECT as_of, asset_i, asset_j, covariance FROM covariances
                WHERE universe = '650MD' AND estimator = 'erse'"""
    with duckdb.connect(database, read_only=True) as client, duckdb.connect(dense_database) as dense:
        months = [month for (month,) in client.sql("SELECT as_of FROM diagnostics ORDER BY 1").fetchall()]
        for index, month in enumerate(months[-DENSE_TABLE_MONTHS:]):
            dense.register(
                "matrix",
                client.sql(
                    f"FROM covariances WHERE estimator = 'erse' AND as_of = '{month}'"
                ).to_arrow_table(),
            )
            dense.execute(
                "INSERT INTO covariances FROM matrix" if index else "CREATE TABLE covariances AS FROM matrix"
            )
    factor = len(months) / DENSE_TABLE_MONTHS

    def fetch(path: Path, condition: str) -> pa.Table:
        with duckdb.connect(path, read_only=True) as client:
            return client.sql(f"{select} AND {condition}").to_arrow_table()

    for label, condition, n_rows, scale in (
        ("One matrix from covariances", f"as_of = '{months[-1]}'", 650**2, 1),
        ("One pair's history", f"asset_i = '{ASSETS[0]}' AND asset_j = '{ASSETS[1]}'", len(months), factor),
    ):
        assert len(fetch(database, condition)) >= n_rows
        times = best_times(
            {"view": partial(fetch, database, condition), "dense": partial(fetch, dense_database, condition)},
            5,
        )
        remark = " (scaled up)" if scale > 1 else ""
        measured = f"{times['view']:.2f} s; a dense table {scale * times['dense']:.2f} s{remark}"
        yield Finding(label, measured, "≤ 1 s", times["view"] <= 1)
    size = dense_database.stat().st_size * factor * (len(SEVEN) + 1) / 1e9
    yield Finding(
        "A dense table of all months and estimators",
        f"{size:.0f} GB (scaled up from {DENSE_TABLE_MONTHS} matrices)",
    )


def _commands(home: Path) -> Iterator[Finding]:
    erse = Path(sys.executable).with_name("erse")
    for arguments in (["--help"], ["sql", "FROM runs"], ["weights"], ["status"]):
        command = [erse, *arguments, *([] if arguments == ["--help"] else ["--home", home])]
        assert subprocess.run(command, capture_output=True).stdout
        seconds = best_times({"": partial(subprocess.run, command, capture_output=True)}, 5)[""]
        yield Finding(f"erse {arguments[0]}", f"{seconds:.2f} s", "about 1 s", seconds < 1.25)


def new_month(data: Path, scratch: Path) -> Iterator[Finding]:
    """The library's files end in different months, so all stop one month before the first of those."""
    run_all = partial(
        stored_run, names=list(BUILT_IN), source=str(data / "library"), home=str(scratch / "all")
    )
    first, second = run_all(through="2023-04"), run_all(through="2023-05")
    assert second["months"] == len(BUILT_IN)
    ratio = second["seconds"] / first["seconds"]
    measured = f"{ratio:.3f} of their first run ({second['seconds']:.1f} s against {first['seconds']:.0f} s)"
    yield Finding("One new month for all ten universes", measured, "≤ 0.1", ratio <= 0.1)
    yield Finding("A run with nothing new", f"{run_all(through='2023-05')['seconds']:.1f} s")
    yield Finding("Their database", f"{(scratch / 'all' / 'erse.duckdb').stat().st_size / 1e9:.1f} GB")


def many_assets(_data: Path, scratch: Path) -> Iterator[Finding]:
    frame(132, 6550).to_csv(scratch / "wide.csv")
    run = stored_run(
        names=["wide"], home=str(scratch / "wide"), universes={"wide": {"returns": str(scratch / "wide.csv")}}
    )
    measured = f"{run['gigabytes']:.2f} GB, {run['seconds']:.0f} s"
    yield Finding("A stored run of 6,550 assets × 132 months", measured, "≤ 3 GB", run["gigabytes"] <= 3)

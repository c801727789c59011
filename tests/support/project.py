"""A user's folder, with its erse.toml, a library beside it, and ways to run and query the engine."""

import os
import subprocess
import sys
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import duckdb
import pandas as pd

from erse_engine.config.home import Home
from erse_engine.config.loading import load_settings
from erse_engine.months import parse_month
from erse_engine.pipeline.run import Request, open_run
from erse_engine.store.files import database
from support.steps import carry_out_plainly
from support.synthetic import library_zip

ERSE = str(Path(sys.executable).with_name("erse"))

BASE_CONFIG = """
source = "library"
window = 24
{top}
[alerts]
stale_months = 1000
[universes.u]
files = ["Six"]
"""

RESULT_VIEWS = (
    "returns",
    "estimates",
    "weights",
    "covariances",
    "performance",
    "diagnostics",
    "lowest_correlations",
    "exclusions",
    "fills",
    "alerts",
    "mandate_months",
    "targets",
    "mandate_performance",
)


@cache
def _empty_database():
    """The migrations take as long as a small run. The commands, and the tests of crashes, go through them."""
    with TemporaryDirectory() as folder, database.writing(Home(Path(folder)), 0):
        return Home(Path(folder)).private.read_bytes()


class Project:
    def __init__(self, folder):
        self.folder = folder
        self.home = folder / "erse-data"
        self.database = self.home / "erse.duckdb"
        self.private = self.home / "private" / "erse.duckdb"
        (folder / "library").mkdir(parents=True)
        self.configure()

    def configure(self, tables="", top=""):
        """Lines are added to the table of universe `u`, until `tables` begins another."""
        (self.folder / "erse.toml").write_text(BASE_CONFIG.format(top=top) + tables, "utf-8")

    def release(self, returns, name="Six", release="202412"):
        (self.folder / "library" / f"{name}_CSV.zip").write_bytes(library_zip(returns, release))
        return returns

    def run(self, *universes, through=None, restatement=None, mandates=(), fails=False, pages=False, **flags):
        """The steps of the flow, without Prefect or a watchdog. Charts are slow, so `pages` asks for them.

        With `fails=None` the run may fail or not.
        """
        os.chdir(self.folder)
        if not self.home.exists():
            self.private.parent.mkdir(parents=True)
            self.private.write_bytes(_empty_database())
        request = Request(universes, through and parse_month(through), restatement, mandates)
        drawing = nullcontext() if pages else mock.patch("erse_engine.reports.pages.refresh_page")
        unwatched = mock.patch("erse_engine.supervision.watchdog.watched", return_value=nullcontext())
        with drawing, unwatched, open_run(load_settings(flags), request) as run:
            carry_out_plainly(run)
        assert fails is None or bool(run.failures) == fails, run.failures
        return run

    def start(self, *arguments, **variables):
        return subprocess.Popen(
            [ERSE, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def command(self, *arguments, code=0, **variables):
        """The installed command, in a process of its own."""
        process = self.start(*arguments, **variables)
        out, err = process.communicate(timeout=600)
        assert process.returncode == code, err
        assert "Traceback" not in err
        return out, err

    def doomed_run(self, moment, delay=0, arguments=()):
        """A run that is killed at its `moment`-th step of writing, or with 0 lists those steps.

        support.doomed_run also has moments by name. With `arguments` it is that command that is killed.
        """
        command = [sys.executable, "-m", "support.doomed_run", str(moment), str(delay), *arguments]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
        return subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True)

    def query(self, sql, *parameters):
        with duckdb.connect(self.database, read_only=True) as client:
            return client.execute(sql, parameters).df()

    def rows(self, sql, *parameters):
        with duckdb.connect(self.database, read_only=True) as client:
            return client.execute(sql, parameters).fetchall()

    def rows_of(self, queries):
        with duckdb.connect(self.database, read_only=True) as client:
            return {name: client.execute(sql).fetchall() for name, sql in queries.items()}

    def value(self, sql, *parameters):
        ((value,),) = self.rows(sql, *parameters)
        return value

    def results(self, views=RESULT_VIEWS, without=("run_id",)):
        with duckdb.connect(self.database, read_only=True) as client:
            frames = {view: client.sql(f"FROM {view} ORDER BY ALL").df() for view in views}
        return {view: rows.drop(columns=list(without), errors="ignore") for view, rows in frames.items()}

    def open_alerts(self):
        return self.rows(
            "SELECT rule, current_severity FROM alerts WHERE resolved_as_of IS NULL ORDER BY ALL"
        )


def assert_same_results(found, expected):
    assert found.keys() == expected.keys()
    for view in expected:
        # A column of text that is all NULL has another type in pandas than one that is partly.
        left, right = (
            rows.astype(object).where(rows.notna(), None) for rows in (found[view], expected[view])
        )
        pd.testing.assert_frame_equal(left, right, check_exact=True, obj=view)

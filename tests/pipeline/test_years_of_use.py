"""A user's years, played at random. The test knows who each asset really is, and the engine must work it out."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from erse_engine.analysis.verify import verify
from erse_engine.config.home import Home
from erse_engine.pipeline.run import Restatement
from erse_engine.store.files import database
from erse_engine.store.tables.vintages import load_timeline
from support.project import Project
from support.synthetic import frame

N_MONTHS, N_ASSETS, FIRST_MONTHS, FIRST_ASSETS = 70, 14, 28, 6
PUBLISHED = [
    f"{view}_history"
    for view in (
        "estimates",
        "weights",
        "performance",
        "exclusions",
        "targets",
        "mandate_months",
        "mandate_performance",
    )
]
FIGURES = {
    "estimates": "estimator, as_of, n_assets, predicted_variance, calibrated_variance, turnover",
    "performance": "estimator, as_of, realized_return, turnover, standardized_return, unpriced_weight",
    "mandate_months": "mandate, as_of, status, predicted_variance, calibrated_variance, turnover",
    "mandate_performance": "mandate, as_of, realized_return, turnover, cost",
}
pick = st.integers(0, 99)


class Years(RuleBasedStateMachine):
    """Assets are the numbers of the columns of `truth`. `names` has those in the file, in its order."""

    @initialize(seed=pick, lag=st.sampled_from([0, 1]), span=st.sampled_from([N_MONTHS, 16]))
    def begin(self, seed, lag, span):
        self.folder = tempfile.TemporaryDirectory()
        self.project, self.lag, self.span = Project(Path(self.folder.name) / "lived"), lag, N_MONTHS
        self.truth = frame(N_MONTHS, N_ASSETS, seed).set_axis(range(N_ASSETS), axis=1)
        self.names = {asset: f"A{asset}" for asset in range(FIRST_ASSETS)}
        self.n_months, self.n_listed, self.former_names = FIRST_MONTHS, FIRST_ASSETS, []
        self.mandates, self.names_by_month, self.seen = {}, {}, {}
        self.like_one_run = True
        self.add_mandate(seed, 0.2)
        self.span = span

    def teardown(self):
        if hasattr(self, "folder"):
            if self.like_one_run:
                self.compare_with_one_long_run()
            os.chdir(tempfile.gettempdir())
            self.folder.cleanup()

    def some_asset(self, choice):
        alive = [asset for asset in self.names if not np.isnan(self.truth.iloc[-1, asset])]
        return alive[choice % len(alive)]

    def has_assets_to_spare(self):
        return self.truth[list(self.names)].iloc[self.n_months - 24 :].notna().all().sum() > 3

    def free_name(self, choice):
        unused = [name for name in self.former_names if name not in self.names.values()]
        return (
            unused[choice % len(unused)]
            if unused and choice % 3
            else f"N{len(self.former_names)}-{self.n_listed}"
        )

    @rule(count=st.integers(1, 3))
    def new_months(self, count):
        self.run(count)

    @rule(choice=pick, back=st.integers(1, 12), points=st.sampled_from([0.5, 6]), months=st.integers(0, 1))
    def revise(self, choice, back, points, months):
        self.truth.iloc[self.n_months - back, self.some_asset(choice)] += points / 100
        self.like_one_run = False
        self.run(months)

    @precondition(has_assets_to_spare)
    @rule(choice=pick)
    def gap(self, choice):
        self.truth.iloc[self.n_months, self.some_asset(choice)] = np.nan
        self.run(1)

    @precondition(lambda self: self.n_listed < N_ASSETS)
    @rule(choice=pick, history=st.integers(0, 10))
    def list_asset(self, choice, history):
        self.truth.iloc[: self.n_months - history, self.n_listed] = np.nan
        self.names[self.n_listed] = self.free_name(choice)
        self.n_listed += 1
        self.run(1)

    @precondition(has_assets_to_spare)
    @rule(choice=pick, dropped=st.booleans(), heir=st.none() | pick)
    def delist(self, choice, dropped, heir):
        asset = self.some_asset(choice)
        self.truth.iloc[self.n_months :, asset] = np.nan
        if dropped:
            self.former_names.append(self.names.pop(asset))
        if dropped and heir is not None:
            self.names[self.some_asset(heir)] = self.former_names[-1]
        self.run(1)

    @rule(choice=pick, name=pick, months=st.integers(0, 1))
    def rename(self, choice, name, months):
        asset, new_name = self.some_asset(choice), self.free_name(name)
        self.former_names.append(self.names[asset])
        self.names[asset] = new_name
        self.run(months)

    @rule(first=pick, second=pick, months=st.integers(0, 1), reordered=st.booleans())
    def swap_names(self, first, second, months, reordered):
        one, other = self.some_asset(first), self.some_asset(second)
        self.names[one], self.names[other] = self.names[other], self.names[one]
        if reordered:
            self.names = dict(reversed(self.names.items()))
        self.run(months)

    @precondition(lambda self: len(self.mandates) < 3)
    @rule(choice=pick, weight=st.sampled_from([0.0, 0.35]))
    def add_mandate(self, choice, weight):
        asset = self.some_asset(choice)
        self.mandates[f"m{len(self.mandates)}"] = asset, self.names[asset], weight
        self.run(0)

    @rule(choice=pick)
    def restate_mandate(self, choice):
        self.run(0, restatement=Restatement(), mandates=[f"m{choice % len(self.mandates)}"])

    @rule()
    def restate_universe(self):
        # A whole file that has dropped a column no longer has that asset's history to restate from.
        self.like_one_run &= len(self.names) == self.n_listed or self.span < N_MONTHS
        self.names_by_month.clear()
        self.run(0, "u", restatement=Restatement())

    def configure(self, project, name_of):
        tables = [
            f'[mandates.{name}]\nuniverse = "u"\nlong_only = true\ncost_bps = 10\n'
            f'bounds = {{ "{name_of(asset, written)}" = [{weight}, {weight}] }}\n'
            for name, (asset, written, weight) in self.mandates.items()
        ]
        project.configure("".join(tables), top=f'estimators = ["erse", "ew"]\nlag = {self.lag}')

    def run(self, more_months, *universes, **request):
        self.n_months += more_months
        known = self.truth[: self.n_months]
        self.project.release(known[list(self.names)].rename(columns=self.names)[-self.span :])
        self.configure(self.project, lambda _asset, written: written)
        self.project.run(*universes, **request)
        for month in known.index:
            self.names_by_month.setdefault(month, dict(self.names))
        self.check_that_published_rows_stay()
        self.check_the_weights()
        self.check_that_verify_agrees(known.index[-1 - max(more_months, 1)].date(), known.index[-1].date())

    def check_that_published_rows_stay(self):
        now = self.project.rows_of(
            {view: f"SELECT * EXCLUDE (superseded_run_id) FROM {view}" for view in PUBLISHED}
        )
        for view, rows in self.seen.items():
            assert set(map(repr, rows)) <= set(map(repr, now[view])), view
        self.seen = now

    def check_the_weights(self):
        found = self.project.rows_of(
            {
                "weights": "SELECT DISTINCT round(sum(weight), 9) FROM weights GROUP BY estimator, as_of",
                "sums": "SELECT DISTINCT round(sum(weight), 9) FROM targets GROUP BY mandate, as_of",
                "targets": "SELECT mandate, as_of, asset, weight FROM targets",
                "entered": "SELECT as_of, asset FROM weights WHERE estimator = 'erse'",
            }
        )
        assert found["weights"] == found["sums"] == [(1,)]
        targets = {(mandate, as_of, name): weight for mandate, as_of, name, weight in found["targets"]}
        assert len(targets) == len(found["targets"])
        for mandate, (asset, _, weight) in self.mandates.items():
            for as_of, name in found["entered"]:
                if self.names_by_month[pd.Timestamp(as_of)].get(asset) == name:
                    assert targets[mandate, as_of, name] == weight

    def check_that_verify_agrees(self, *months):
        home = Home(self.project.home)
        with database.reading(home) as session:
            for month in months:
                checks = verify(session, load_timeline(session, "u"), month, home.targets)
                assert [check for check in checks if not check.agrees] == []
                assert len(checks) == 2 + len(self.mandates)

    def compare_with_one_long_run(self):
        long = Project(Path(self.folder.name) / "long")
        self.configure(long, lambda asset, _written: f"T{asset}")
        long.release(self.truth.iloc[: self.n_months, : self.n_listed].add_prefix("T"))
        long.run()
        for view, columns in FIGURES.items():
            lived, expected = (
                p.query(f"SELECT {columns} FROM {view} ORDER BY 1, 2") for p in (self.project, long)
            )
            pd.testing.assert_frame_equal(lived, expected, rtol=1e-7, atol=1e-9, obj=view)


@pytest.mark.parametrize(
    "n_lives", [pytest.param(4, marks=pytest.mark.long), pytest.param(100, marks=pytest.mark.slow)]
)
def test_years_of_use_keep_every_number_true(n_lives):
    """A failing story is not shrunk, since each step is a real run."""
    limits = settings(max_examples=n_lives, stateful_step_count=12, phases=[Phase.generate])
    run_state_machine_as_test(Years, settings=limits)

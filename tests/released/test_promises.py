"""What release 0.1.0 stored opens whole, and what programs relied on is still there."""

import json
import os
import shutil
import signal
import tarfile
from pathlib import Path

import duckdb
import pytest
from make_surface_0001 import surface

from erse_engine.config.home import Home
from erse_engine.config.settings import MandateSettings, Settings, Thresholds, UniverseSettings
from erse_engine.pipeline.run import Restatement
from erse_engine.store import database
from support.project import Project
from support.servers import http_server

HERE = Path(__file__).parent
RECORDED = json.loads((HERE / "surface_0001.json").read_text("utf-8"))


def unpacked(folder):
    project = Project(folder)
    with tarfile.open(HERE / "home_0001.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    os.chdir(folder)
    return project


@pytest.fixture
def released(tmp_path):
    return unpacked(tmp_path / "released")


def views_of(file):
    """Each released view's columns with their types, and its rows."""
    with duckdb.connect(file, read_only=True) as client:
        return {
            view: (
                client.sql(f"DESCRIBE {view}").fetchall(),
                client.sql(f"FROM {view} ORDER BY ALL").fetchall(),
            )
            for view in RECORDED["views"]
        }


def format_of(file):
    with duckdb.connect(file, read_only=True) as client:
        return client.sql("FROM alembic_version").fetchone()[0]


def assert_only_runs_were_added(before, after):
    assert len(before) == 33
    for view, (columns, rows) in before.items():
        kept = [row for row in after[view][1] if view not in ("runs", "returns_by_run") or row[0] <= 7]
        assert (after[view][0][: len(columns)], [row[: len(columns)] for row in kept]) == (columns, rows), (
            view
        )
        assert rows, view


def upgrade_alone(project):
    """What any run does first and last."""
    with database.writing(Home(project.home), 0):
        database.publish(Home(project.home))


@pytest.mark.parametrize("from_backup", [False, True])
def test_the_upgrade_changes_no_released_row_or_column(released, from_backup):
    before = views_of(released.database)
    if from_backup:
        shutil.rmtree(released.home / "private")
    upgrade_alone(released)
    assert format_of(released.database) == "0002"
    assert_only_runs_were_added(before, views_of(released.database))
    assert released.rows(
        "SELECT DISTINCT asset, current_name FROM asset_names WHERE asset <> current_name"
    ) == [("A1", "B1")]


@pytest.fixture(scope="module")
def moments(tmp_path_factory):
    return json.loads(unpacked(tmp_path_factory.mktemp("undisturbed")).doomed_run(0).stdout)


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "index", "delay"),
    [("file", 0, 0.002), ("migration", 0, 0.005), ("migration", 3, 0), ("migration", -1, 0.002)]
    + [("file", index, 0) for index in (1, 2, 3)],
)
def test_an_upgrade_that_is_killed_loses_nothing(moments, released, erse, kind, index, delay):
    before = views_of(released.database)
    moment = [number for number, name in enumerate(moments, 1) if name == kind][index]
    assert released.doomed_run(moment, delay).returncode == -signal.SIGKILL
    assert_only_runs_were_added(before, views_of(released.database))
    assert "B1" in erse("weights", "--mandate", "core", "--format", "csv").out
    upgrade_alone(released)
    assert format_of(released.database) == "0002"
    assert_only_runs_were_added(before, views_of(released.database))
    assert list(released.home.rglob("*partial*")) == []


def test_before_the_upgrade_the_commands_read_the_home_and_leave_it_as_it_is(released, erse):
    before = released.database.read_bytes()
    assert "CRITICAL funds positive_correlation" in erse("status", code=2).out
    assert erse("verify").out.count("same") == 7
    assert released.database.read_bytes() == before


def test_the_next_month_runs_and_nothing_old_is_announced_again(released, erse):
    before = views_of(released.database)
    shutil.copytree(released.folder / "next", released.folder, dirs_exist_ok=True)
    with http_server(lambda _: (200, {}, b"")) as hook:
        run = released.run(notify=[f"json://{hook.address}"], pages=True)
    assert [update.new_months for update in run.updates.values()] == [1, 1]
    assert [json.loads(request.body)["title"] for request in hook.requests] == [
        "[erse] funds: WARNING columns_changed opened (and 1 more)",
        "[erse] funds: columns_changed resolved",
    ]
    after = views_of(released.database)
    for view in (
        "weights_history",
        "covariances_history",
        "targets_history",
        "performance_history",
        "revisions",
    ):
        assert set(before[view][1]) <= {row[: len(before[view][0])] for row in after[view][1]}, view
    targets = json.loads((released.home / "targets" / "core.json").read_text())
    assert (targets["as_of"], targets["weights"]["B1"]) == ("2021-10-31", 0)
    assert targets["turnover"] == pytest.approx(0.1)
    for month in ("2021-04", "2021-05", "2021-06", "2021-07", "2021-08", "2021-09", "2021-10"):
        assert erse("verify", "--month", month).out.count("same") == 7

    released.run("funds", restatement=Restatement())
    assert released.value("SELECT max(weight) FROM targets WHERE mandate = 'core' AND asset = 'B1'") == 0


def missing(recorded, found, path=""):
    """Where `found` lacks something of `recorded`. A list may have grown at its end."""
    if isinstance(recorded, dict) and isinstance(found, dict):
        return [
            fault
            for key, value in recorded.items()
            for fault in (missing(value, found[key], f"{path}/{key}") if key in found else [f"{path}/{key}"])
        ]
    if isinstance(recorded, list) and isinstance(found, list):
        found = found[: len(recorded)]
    return [] if found == recorded else [f"{path}: {recorded} became {found}"]


def test_the_released_commands_flags_keys_names_and_settings_are_all_there(released):
    shutil.copytree(released.folder / "next", released.folder, dirs_exist_ok=True)
    released.run()
    sections = {
        "top": Settings,
        "alerts": Thresholds,
        "universes": UniverseSettings,
        "mandates": MandateSettings,
    }
    settings = {name: dict.fromkeys(section.model_fields, True) for name, section in sections.items()}
    assert missing(RECORDED, surface(released.folder) | {"settings": settings}) == []

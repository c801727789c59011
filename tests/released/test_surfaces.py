"""What programs relied on in each release is still there."""

import json

import make_surface_0001
import make_surface_0002
import pytest
from released_homes import HERE, bring_next_month, unpacked

from erse_engine.config.settings import Settings

SLOW_SECTIONS = ("rebalance", "backtest", "rules")
PREFECT_SECTIONS = ("events", "studies")


def recorded(database_format):
    return json.loads((HERE / f"surface_{database_format}.json").read_text("utf-8"))


def only(surface, sections):
    return {name: surface[name] for name in sections}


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


def after_the_next_month(database_format, folder):
    """The files in targets/ are then written by this release."""
    project = unpacked(database_format, folder / "released")
    bring_next_month(project)
    project.run()
    return project.folder


def test_the_commands_flags_keys_names_and_settings_of_0001_are_all_there(tmp_path):
    found = make_surface_0001.surface(after_the_next_month("0001", tmp_path), Settings)
    assert missing(recorded("0001"), found) == []


def test_the_commands_flags_keys_names_and_settings_of_0002_are_all_there(tmp_path):
    surface = recorded("0002")
    quick_sections = surface.keys() - {*SLOW_SECTIONS, *PREFECT_SECTIONS}
    found = make_surface_0002.quick_surface(after_the_next_month("0002", tmp_path), Settings)
    assert missing(only(surface, quick_sections), found) == []


@pytest.mark.long
def test_the_orders_backtest_files_and_alert_rules_of_0002_are_all_there(tmp_path):
    found = make_surface_0002.slow_surface(after_the_next_month("0002", tmp_path))
    assert missing(only(recorded("0002"), SLOW_SECTIONS), found) == []


@pytest.mark.long
def test_the_events_and_the_studies_files_of_0002_are_all_there(tmp_path, prefect_api):
    found = make_surface_0002.prefect_surface(tmp_path)
    assert missing(only(recorded("0002"), PREFECT_SECTIONS), found) == []

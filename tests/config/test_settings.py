import re
from pathlib import Path

import pytest

from erse_engine import SettingsError
from erse_engine.config import catalogue
from erse_engine.config.loading import load_settings
from erse_engine.config.settings import Thresholds


def test_flags_beat_variables_which_beat_the_file(project, monkeypatch):
    project.configure("delta = 0.1\nlag = 1\nmax_gaps = 1", top="delta = 0.9\nstart = '2001-01'")
    monkeypatch.setenv("ERSE_DELTA", "0.2")
    monkeypatch.setenv("ERSE_LAG", "2")
    monkeypatch.setenv("ERSE_ALERTS__RISK_RATIO", "3")
    settings = load_settings({"delta": 0.3, "window": None})
    definition = catalogue.define("u", settings)
    assert (definition.delta, definition.lag, definition.max_gaps, definition.start, definition.window) == (
        0.3,
        2,
        1,
        "2001-01",
        24,
    )
    assert (settings.alerts.risk_ratio, settings.alerts.stale_months) == (3, 1000)


def test_paths_are_beside_the_file_from_any_folder_below_it(project, monkeypatch):
    monkeypatch.chdir(project.folder / "library")
    settings = load_settings()
    assert (settings.home, settings.source.get_secret_value()) == (
        project.home,
        str(project.folder / "library"),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("windw = 60", "Unknown setting 'windw'. Did you mean 'window'?"),
        (
            "[mandates.m]\nuniverse = '30IN'\nlongonly = true",
            "[mandates.m] Unknown setting 'longonly'. Did you mean 'long_only'?",
        ),
        ("[mandates.m]\nuniverse = '30in'", "Did you mean '30IN'?"),
        ("[mandates.m]\nuniverse = '30IN'\nestimator = 'qiss'", "Did you mean 'qis'?"),
        ("[mandates.m]\nuniverse = '30IN'\nfallback_on_critical = true", "needs a fallback"),
        ("[mandates.m]\nlong_only = true", "mandates.m.universe: field required"),
        ("[mandates.m]\nuniverse = '30IN'\nmax_weight = 20", "For 20%, write 0.2"),
        ("[mandates.m]\nuniverse = '30IN'\nmax_turnover = 10", "For 10%, write 0.1"),
        ("[alerts]\nstale = 1", "Unknown setting 'stale'"),
        ("delta = 2", "delta: input should be less than or equal to 1"),
        ("delta = nan", "delta"),
        ("window = 2", "at least 4, or 'expanding'"),
        ("start = '2020-13'", "is not a month"),
        ("estimators = ['ersee']", "Did you mean 'erse'?"),
        ("[universes.'../up']\nlike = '30IN'", "cannot be a name"),
        ("[universes.index]\nlike = '30IN'", "cannot be a name"),
        ("[universes.30in]\nlike = '30IN'", "differ only in case"),
        ("[universes.30IN]\nfiles = ['Other']", "is a built-in universe"),
        ("[universes.u]\nfiles = ['../../etc/passwd']", "is not the name of a library file"),
        ("window = ", "is not valid TOML"),
        ("notify = [['json://me:hunter2@example.com']]", "notify"),
    ],
)
def test_a_wrong_setting_is_named_with_a_way_out(text, message):
    Path("erse.toml").write_text(text)
    with pytest.raises(SettingsError, match=re.escape(message)) as caught:
        catalogue.choose_universes(["49IN"], load_settings(), [])
    assert "hunter2" not in str(caught.value)


def test_a_misspelt_variable_gets_a_suggestion(monkeypatch):
    monkeypatch.setenv("ERSE_NOTIFYY", "x")
    with pytest.raises(SettingsError, match="Did you mean 'ERSE_NOTIFY'"):
        load_settings()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_file_may_come_from_notepad(encoding):
    Path("erse.toml").write_text("window = 60\r\n", encoding)
    assert load_settings().window == 60


def test_init_writes_a_file_whose_examples_all_work_and_never_overwrites_one(erse):
    erse("init")
    assert catalogue.choose_universes([], load_settings(), []) == ["30IN"]
    file = Path("erse.toml")
    file.write_text(re.sub(r"^# ", "", file.read_text(), flags=re.M))
    settings = load_settings()
    assert catalogue.choose_universes([], settings, []) == [
        "30IN",
        "30IN-short",
        "size",
        "funds",
        "stocks",
        "book",
    ]
    assert settings.mandates["core"].bounds["Smoke"] == (0, 0)
    assert settings.alerts == Thresholds()
    assert "exists already" in erse("init", code=1).err
    assert load_settings() == settings


@pytest.mark.parametrize(
    ("file", "name"),
    [("My Funds (2).csv", "My_Funds__2_"), ("-=x.csv", "_x"), ("all.csv", "all-file"), ("株式.xlsx", "株式")],
)
def test_a_file_gives_its_universe_a_safe_name(file, name):
    assert catalogue.name_for_file(Path(file)) == name

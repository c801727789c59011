"""Reading the settings: flags first, then ERSE_* variables, then erse.toml."""

import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import BaseModel, SecretStr, ValidationError
from pydantic_settings import EnvSettingsSource
from pydantic_settings import SettingsError as UnreadableVariable

from erse_engine.errors import SettingsError, unknown_name
from erse_engine.settings import MandateSettings, Parameters, Settings, Thresholds, UniverseSettings

CONFIG_NAME = "erse.toml"

_SECTIONS: dict[str, type[BaseModel]] = {
    "alerts": Thresholds,
    "universes": UniverseSettings,
    "mandates": MandateSettings,
}


def load_settings(flags: Mapping[str, Any] | None = None) -> Settings:
    """`flags` are settings by name, where None means not given."""
    config = find_config()
    from_file = _read_config(config) if config else {}
    above_file = _merged(_read_environment(), {k: v for k, v in (flags or {}).items() if v is not None})
    for table in _tables(from_file, "universes"):
        for name in Parameters.model_fields.keys() & above_file.keys():
            table.pop(name, None)
    defaults = {"home": (config.parent if config else Path.cwd()) / "erse-data"}
    try:
        settings = Settings(**_merged(defaults | from_file, above_file))
    except ValidationError as error:
        raise explain(error, config) from None
    return settings.model_copy(update={"home": settings.home.expanduser().absolute()})


def notify_addresses() -> list[SecretStr]:
    """The setting `notify` alone, as far as it can be read when other settings are wrong."""
    value: object = os.environ.get("ERSE_NOTIFY")
    with suppress(SettingsError, ValidationError):
        if not value and (config := find_config()):
            value = _read_config(config).get("notify")
        return Settings.model_validate({"notify": value or []}).notify
    return []


def find_config() -> Path | None:
    """ERSE_CONFIG, or the nearest erse.toml in the current folder or above it."""
    if named := os.environ.get("ERSE_CONFIG"):
        return Path(named).expanduser().absolute()
    folder = Path.cwd()
    return next((f / CONFIG_NAME for f in (folder, *folder.parents) if (f / CONFIG_NAME).is_file()), None)


def explain(error: ValidationError, config: Path | None = None) -> SettingsError:
    """The first fault, without the value itself, which could be a secret."""
    fault = error.errors()[0]
    place = [str(part) for part in fault["loc"] if part != "[key]"]
    if fault["type"] == "extra_forbidden":
        known = _SECTIONS.get(place[0], Settings) if len(place) > 1 else Settings
        where = f"{config}: " if config else ""
        section = f"[{'.'.join(place[:-1])}] " if len(place) > 1 else ""
        return SettingsError(f"{where}{section}{unknown_name('setting', place[-1], known.model_fields)}")
    cause = fault["msg"].removeprefix("Value error, ").rstrip(".")
    return SettingsError(f"Setting {'.'.join(place)}: {cause[0].lower()}{cause[1:]}.")


def _read_config(config: Path) -> dict[str, Any]:
    try:
        data = config.read_bytes()
        utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        values = tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"Cannot read {config}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise SettingsError(f"{config} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{config} is not valid TOML: {error}.") from None
    paths = [(values, "home"), (values, "source"), *((t, "returns") for t in _tables(values, "universes"))]
    for table, name in paths:
        if isinstance(table.get(name), str) and "://" not in table[name]:
            table[name] = str(config.parent / Path(table[name]).expanduser())
    return values


def _read_environment() -> dict[str, Any]:
    known = [f"ERSE_{name.upper()}" for name in (*Settings.model_fields, "config")]
    for variable in os.environ:
        name = variable.partition("__")[0]
        # Other programs may share the prefix, so only a near miss is an error.
        if name.startswith("ERSE_") and name not in known and get_close_matches(name, known, cutoff=0.88):
            raise unknown_name("variable", name, known)
    try:
        return EnvSettingsSource(Settings)()
    except UnreadableVariable as error:
        raise SettingsError(f"An ERSE_* variable cannot be read: {error}.") from None


def _tables(values: dict[str, Any], section: str) -> list[dict[str, Any]]:
    tables = values.get(section)
    return [t for t in tables.values() if isinstance(t, dict)] if isinstance(tables, dict) else []


def _merged(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    merged = dict(below)
    for name, value in above.items():
        both_tables = isinstance(value, dict) and isinstance(below.get(name), dict)
        merged[name] = _merged(below[name], value) if both_tables else value
    return merged

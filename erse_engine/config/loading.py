"""Reading the settings: flags first, then ERSE_* variables, then erse.toml."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_settings import BaseSettings, InitSettingsSource, PydanticBaseSettingsSource, SettingsConfigDict
from pydantic_settings import SettingsError as UnreadableVariable

from erse_engine.config.limits import EQUAL, Group
from erse_engine.config.parameters import Parameters
from erse_engine.config.settings import MandateSettings, Settings, Thresholds, UniverseSettings
from erse_engine.config.validation import first_fault
from erse_engine.errors import SettingsError, unknown_name

CONFIG_NAME = "erse.toml"

_SECTIONS: dict[str, type[BaseModel]] = {
    "alerts": Thresholds,
    "universes": UniverseSettings,
    "mandates": MandateSettings,
}


class _ConfigFile(InitSettingsSource):
    def __call__(self) -> dict[str, Any]:
        config = find_config()
        values = _read_config(config) if config else {}
        # A flag or a variable also beats a universe's own table.
        for table in _tables(values, "universes"):
            for name in Parameters.model_fields.keys() & self.current_state.keys():
                table.pop(name, None)
        return {"home": (config.parent if config else Path.cwd()) / "erse-data"} | values


class _FromAllSources(BaseSettings, Settings):
    model_config = SettingsConfigDict(
        env_prefix="ERSE_",
        env_nested_delimiter="__",
        env_ignore_empty=True,
        frozen=True,
        validate_default=False,
    )

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        *_: Any,
        **__: Any,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return init_settings, env_settings, _ConfigFile(settings_cls, {})


def load_settings(flags: Mapping[str, Any] | None = None) -> Settings:
    """`flags` are settings by name, where None means not given."""
    _refuse_misspelt_variables()
    given = {name: value for name, value in (flags or {}).items() if value is not None}
    # BaseSettings would take such a name as an order, as to read a file or the command line.
    if private := [name for name in given if name.startswith("_")]:
        raise unknown_name("setting", private[0], Settings.model_fields)
    try:
        settings = _FromAllSources(**given)
    except ValidationError as error:
        raise explain(error, find_config()) from None
    except UnreadableVariable as error:
        raise SettingsError(f"An ERSE_* variable cannot be read: {error}.") from None
    return settings.model_copy(update={"home": settings.home.expanduser().absolute()})


def salvage_settings(flags: Mapping[str, Any] | None = None) -> Settings:
    """The settings `home` and `notify` alone, as far as they can be read when others are wrong."""
    config, values = find_config(), {}
    folder = config.parent if config else Path.cwd()
    for name in ("home", "notify"):
        given = (flags or {}).get(name) or os.environ.get(f"ERSE_{name.upper()}")
        written = config and _entry_alone(config, name)
        if name == "home":
            written = folder / Path(written if isinstance(written, str) else "erse-data").expanduser()
        with suppress(ValidationError):
            values[name] = getattr(Settings.model_validate({name: given or written}), name)
    settings = Settings(**values)
    return settings.model_copy(update={"home": settings.home.expanduser().absolute()})


def _entry_alone(config: Path, name: str) -> Any:
    """A key's value from the fewest lines that are valid TOML, whatever is wrong with the others."""
    try:
        lines = _text_of(config.read_bytes(), errors="replace").splitlines()
    except OSError:
        return None
    for start in (number for number, line in enumerate(lines) if re.match(rf"\s*{name}\s*=", line)):
        for stop in range(start + 1, len(lines) + 1):
            with suppress(tomllib.TOMLDecodeError):
                return tomllib.loads("\n".join(lines[start:stop]))[name]
    return None


def _text_of(data: bytes, errors: str = "strict") -> str:
    return data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig", errors)


def find_config() -> Path | None:
    """ERSE_CONFIG, or the nearest erse.toml in the current folder or above it."""
    if named := os.environ.get("ERSE_CONFIG"):
        return Path(named).expanduser().absolute()
    folder = Path.cwd()
    return next((f / CONFIG_NAME for f in (folder, *folder.parents) if (f / CONFIG_NAME).is_file()), None)


def explain(error: ValidationError, config: Path | None = None) -> SettingsError:
    """The first fault of the settings, in plain words."""
    fault = first_fault(error)
    if not fault.is_unknown_key:
        return SettingsError(f"Setting {fault.with_place}")
    *tables, key = fault.place
    known = _SECTIONS.get(tables[0], Settings) if tables else Settings
    if "groups" in tables:
        known = Group
    where = f"{config}: " if config else ""
    section = f"[{'.'.join(tables)}] " if tables else ""
    return SettingsError(f"{where}{section}{unknown_name('setting', key, known.model_fields)}")


def _read_config(config: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(_text_of(config.read_bytes()))
    except OSError as error:
        raise SettingsError(f"Cannot read {config}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise SettingsError(f"{config} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{config} is not valid TOML: {error}.") from None
    paths = [(values, "home"), (values, "source"), *((t, "returns") for t in _tables(values, "universes"))]
    for mandate in _tables(values, "mandates"):
        keys = ("holdings", "quotes", "nav", "groups", "benchmark")
        paths += [(mandate, key) for key in keys if mandate.get(key) != EQUAL]
        paths += [(group, "assets") for group in _tables(mandate, "groups")]
    for table, name in paths:
        if isinstance(table.get(name), str) and "://" not in table[name]:
            table[name] = str(config.parent / Path(table[name]).expanduser())
    for table in _tables(values, "universes"):
        if file := re.fullmatch(r"((?:sqlite|duckdb)[+\w]*:///)(?!file:)([^:]+)", str(table.get("database"))):
            table["database"] = f"{file[1]}{config.parent / Path(file[2]).expanduser()}"
    return values


def _refuse_misspelt_variables() -> None:
    known = [f"ERSE_{name.upper()}" for name in (*Settings.model_fields, "config")]
    for variable in os.environ:
        name = variable.partition("__")[0]
        # Other programs may share the prefix, so only a near miss is an error.
        if name.startswith("ERSE_") and name not in known and get_close_matches(name, known, cutoff=0.88):
            raise unknown_name("variable", name, known)


def _tables(values: dict[str, Any], section: str) -> list[dict[str, Any]]:
    tables = values.get(section)
    return [t for t in tables.values() if isinstance(t, dict)] if isinstance(tables, dict) else []

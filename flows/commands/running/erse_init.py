"""`erse init`: writing a commented erse.toml."""

from importlib.resources import files
from pathlib import Path

from erse_engine.errors import SettingsError

from ... import terminal


def init() -> None:
    """Write a commented erse.toml in the current folder."""
    path = Path("erse.toml").absolute()
    if path.exists():
        raise SettingsError(f"{path} exists already, and was left as it is.")
    path.write_bytes(files("erse_engine.config").joinpath("erse.example.toml").read_bytes())
    terminal.say(f"Wrote {path}. Edit it, then try `erse run`.")

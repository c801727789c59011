"""`erse init`: writing a commented erse.toml."""

from importlib.resources import files
from pathlib import Path

from erse_engine.config.home import Home
from erse_engine.errors import SettingsError

from ... import terminal


def init() -> None:
    """Write a commented erse.toml in the current folder."""
    from erse_engine.config.loading import salvage_settings

    path = Path("erse.toml").absolute()
    if path.exists():
        raise SettingsError(f"{path} exists already, and was left as it is.")
    text = files("erse_engine.config").joinpath("erse.example.toml").read_bytes()
    # A universe that is stored without the key would refuse it.
    if Home(salvage_settings().home).published.exists():
        text = text.replace(b"\nmin_history", b"\n# min_history")
    path.write_bytes(text)
    terminal.say(f"Wrote {path}. Edit it, then try `erse run`.")

"""The installed version."""

from functools import cache


@cache
def engine_version() -> str:
    from importlib.metadata import version

    return version("erse-engine")

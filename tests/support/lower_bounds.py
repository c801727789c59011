"""Prints each dependency, those of the extras too, pinned to its lower bound.

A resolver that is only asked for the lowest versions passes over a bound that cannot be installed, and says nothing.
"""

import re
import tomllib
from pathlib import Path


def lower_bounds():
    """Such as {"httpx[socks]": "0.28"}."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [requirement for extra in project["optional-dependencies"].values() for requirement in extra]
    return dict(re.match(r"(.+)>=([^,]+)", line).groups() for line in [*project["dependencies"], *extras])


if __name__ == "__main__":
    for name, version in lower_bounds().items():
        print(f"{name}=={version}")

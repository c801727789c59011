"""pyproject.toml declares what we import."""

import ast
import re
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

from support.lower_bounds import lower_bounds

ROOT = Path(__file__).parents[1]
# Our estimator takes skfolio's base class only for a user who already has skfolio.
NOT_NEEDED = {"erse_engine", "skfolio"}


def imported_packages():
    for folder in ("erse_engine", "flows", "migrations"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Import):
                    yield from (alias.name.partition(".")[0] for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    yield node.module.partition(".")[0]


def test_every_package_that_we_import_is_declared_with_a_lower_bound():
    def canonical(name):
        return re.sub(r"\[.*", "", name).lower().replace("_", "-")

    declared, providers = set(map(canonical, lower_bounds())), packages_distributions()
    packages = set(imported_packages()) - sys.stdlib_module_names - NOT_NEEDED
    assert "numpy" in packages
    assert {name for name in packages if declared.isdisjoint(map(canonical, providers[name]))} == set()

"""The tree keeps the shape that docs/development.md describes."""

import ast
import re
import tomllib
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = [path for folder in ("erse_engine", "flows") for path in (ROOT / folder).rglob("*.py")]
MODULES = [path for path in FILES if path.name != "__init__.py"]
PAGE = (ROOT / "docs" / "development.md").read_text("utf-8")


def test_no_two_modules_have_the_same_name():
    assert [name for name, count in Counter(path.name for path in MODULES).items() if count > 1] == []


def test_each_module_begins_with_a_sentence_on_what_it_is_for():
    def first_line(path):
        return (ast.get_docstring(ast.parse(path.read_text("utf-8"))) or "").partition("\n")[0]

    assert [path for path in FILES if not first_line(path).endswith(".")] == []


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    folders = {path.parent for path in (*FILES, *(ROOT / "migrations").rglob("*.py"))}
    names = [".".join(folder.relative_to(ROOT).parts) for folder in folders]
    assert sorted(listed) == sorted(name if name.startswith("erse_") else f"erse_{name}" for name in names)


def test_the_page_names_every_package_of_the_engine():
    packages = [path.parent.name for path in (ROOT / "erse_engine").glob("*/__init__.py")]
    assert [name for name in packages if f"`{name}/`" not in PAGE] == []


def test_every_file_that_the_page_names_exists():
    named = re.findall(r"`([\w/.]+/[\w.]+\.(?:py|toml|html))`", PAGE)
    assert len(named) > 20
    assert [
        name for name in named if not any((base / name).exists() for base in (ROOT, ROOT / "erse_engine"))
    ] == []

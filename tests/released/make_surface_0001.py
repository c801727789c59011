"""Write surface_0001.json: the public surface of release 0.1.0.

Run this with the Python of an installation of commit 39c66c4. `surface` uses only public things, so it
works under later releases too. One surface contains another if it has each of its keys, with an equal
scalar or a list that begins with the other's. Where order does not matter, names are keys.
"""

import csv
import inspect
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import typer.main
from typer.testing import CliRunner

import erse_engine
from erse_flows.cli import app
from erse_flows.monthly import monthly_run

ARCHIVE = Path(__file__).with_name("home_0001.tar.xz")
RECORD = Path(__file__).with_name("surface_0001.json")

# The header of a matrix names its assets, so it is asked for the archive's newest month.
MONTH = "2021-09"
HOLDINGS = "asset,amount\nA0,60000\nA2,40000\n"
VIEW_COLUMNS = """
    SELECT table_name, column_name, data_type FROM duckdb_columns()
    WHERE schema_name = 'main' AND table_oid IN (SELECT view_oid FROM duckdb_views() WHERE NOT internal)
    ORDER BY table_name, column_index
"""


def surface(project_folder):
    """The installed release's surface, but for its settings. `project_folder` is the unpacked archive.

    Under a later release, do an `erse run` in the folder first, with or without next/. Until then the
    files in targets/ are those of 0.1.0, and the database may have a format that commands refuse.
    """
    folder = Path(project_folder).absolute()
    return {
        "commands": commands(),
        "python": {name: python_name(name) for name in (*erse_engine.__all__, "ERSE")},
        "flows": {"monthly_run": signature(monthly_run.fn)},
        "views": views(folder),
        "output": output(folder),
        "targets": target_files(folder),
    }


def unordered(names):
    return dict.fromkeys(sorted(names), True)


def commands():
    root = typer.main.get_command(app)
    by_name = {"erse": root} | {f"erse {name}": command for name, command in root.commands.items()}
    return {name: parameters(command) for name, command in by_name.items()}


def parameters(command):
    """Options by each of their spellings, and arguments by position, since nobody types their names."""
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    options = [p for p in command.params if p.param_type_name == "option"]
    by_name = {f"argument {position}": p for position, p in enumerate(arguments, 1)}
    by_name |= {name: p for p in options for name in (*p.opts, *p.secondary_opts)}
    return {name: usage(parameter) for name, parameter in by_name.items()}


def usage(parameter):
    found = {
        "kind": "switch" if getattr(parameter, "is_flag", False) else parameter.param_type_name,
        "repeatable": parameter.multiple or parameter.nargs == -1,
        "required": parameter.required,
    }
    # Typer keeps the choices in one place or the other, depending on its version.
    value_type = getattr(parameter, "type_descriptor", None) or parameter.type
    choices = getattr(value_type, "choices", None)
    return found | {"choices": unordered(choices)} if choices else found


def python_name(name):
    value = getattr(erse_engine, name)
    if name == "Fit":
        # Some attributes exist only on an instance, and the constructor is not for users.
        fit = erse_engine.estimate(np.random.default_rng(0).normal(0, 0.04, (24, 3)))
        return {"attributes": unordered(name for name in dir(fit) if not name.startswith("_"))}
    if inspect.isclass(value) and issubclass(value, Exception):
        return {"bases": unordered(base.__name__ for base in value.__mro__[1:-2])}
    return signature(value) if callable(value) else {}


def signature(function):
    by_kind = {}
    for parameter in inspect.signature(function).parameters.values():
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        if parameter.kind is parameter.KEYWORD_ONLY:
            by_kind.setdefault("keyword_only", {})[parameter.name] = default
        else:
            text = parameter.name if parameter.default is parameter.empty else f"{parameter.name}={default}"
            by_kind.setdefault(parameter.kind.name.lower(), []).append(text)
    return by_kind


def erse(folder, *arguments):
    unset = dict.fromkeys(name for name in os.environ if name.startswith("ERSE_"))
    environment = unset | {"ERSE_CONFIG": str(folder / "erse.toml")}
    result = CliRunner().invoke(app, arguments, env=environment, catch_exceptions=False)
    assert result.exit_code in ((0, 1, 2) if arguments[0] == "status" else (0,)), result.output
    return result.stdout


def views(folder):
    columns = {}
    for row in json.loads(erse(folder, "sql", VIEW_COLUMNS, "--format", "json")):
        columns.setdefault(row["table_name"], []).append(f"{row['column_name']} {row['data_type']}")
    return columns


def output(folder):
    with tempfile.TemporaryDirectory() as scratch:
        holdings = Path(scratch, "holdings.csv")
        holdings.write_text(HOLDINGS)
        return {
            "status": both_formats(folder, "status"),
            "alerts": both_formats(folder, "alerts"),
            "weights --mandate": both_formats(folder, "weights", "--mandate", "core"),
            "weights --universe": both_formats(folder, "weights", "--universe", "funds"),
            "trades": both_formats(folder, "trades", "--mandate", "core", "--holdings", str(holdings)),
            "export": {"csv": header(erse(folder, "export", "--universe", "funds", "--month", MONTH))},
        }


def both_formats(folder, *arguments):
    return {
        "csv": header(erse(folder, *arguments, "--format", "csv")),
        "json": keys(json.loads(erse(folder, *arguments, "--format", "json"))),
    }


def target_files(folder):
    targets = folder / "erse-data" / "targets"
    return {
        "csv": header((targets / "core.csv").read_text("utf-8")),
        "json": keys(json.loads((targets / "core.json").read_text("utf-8"))),
    }


def header(text):
    return next(csv.reader(text.splitlines()))


def keys(document):
    """The keys of an object or, under "[]", those of the objects in an array."""
    if isinstance(document, list):
        return {"[]": keys(document[0])}
    # An inner object is keyed by assets, which are data.
    return {key: keys(value) if is_table(value) else True for key, value in document.items()}


def is_table(value):
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def json_text(value, indent=""):
    """JSON with a line for each flag, view and header."""
    if (
        not isinstance(value, dict)
        or "kind" in value
        or not any(isinstance(v, dict | list) for v in value.values())
    ):
        return json.dumps(value)
    inner = indent + "  "
    lines = ",\n".join(f"{inner}{json.dumps(key)}: {json_text(item, inner)}" for key, item in value.items())
    return f"{{\n{lines}\n{indent}}}"


if __name__ == "__main__":
    if (version := CliRunner().invoke(app, ["--version"]).stdout.strip()) != "0.1.0":
        sys.exit(f"This is erse {version}, not 0.1.0. Use the Python of an installation of commit 39c66c4.")

    # Internal, and elsewhere in later releases.
    from erse_engine.settings import MandateSettings, Settings, Thresholds, UniverseSettings

    tables = {
        "top": Settings,
        "alerts": Thresholds,
        "universes": UniverseSettings,
        "mandates": MandateSettings,
    }
    settings = {name: unordered(table.model_fields) for name, table in tables.items()}
    with tempfile.TemporaryDirectory() as unpacked:
        shutil.unpack_archive(ARCHIVE, unpacked, filter="data")
        RECORD.write_text(json_text(surface(unpacked) | {"settings": settings}) + "\n")

"""What the scripts make_surface_*.py share: describing commands, signatures, settings, views and output.

This must work under every recorded release and all later ones, so it imports only what is public in 0.1.0,
and the `erse` command's Typer app. One surface contains another if it has each of its keys, with an equal
scalar or a list that begins with the other's. Where order does not matter, names are keys.
"""

import csv
import inspect
import json
import os
from typing import get_args

import typer.main
from typer.testing import CliRunner

from erse_flows.cli import app

VIEW_COLUMNS = """
    SELECT table_name, column_name, data_type FROM duckdb_columns()
    WHERE schema_name = 'main' AND table_oid IN (SELECT view_oid FROM duckdb_views() WHERE NOT internal)
    ORDER BY table_name, column_index
"""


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


def attributes(instance):
    return unordered(name for name in dir(instance) if not name.startswith("_"))


def bases(error):
    return unordered(base.__name__ for base in error.__mro__[1:-2])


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


def settings_tables(settings_class):
    """The model of each table of erse.toml. The class is internal, so the caller says where it is."""
    fields = settings_class.model_fields
    return {
        "top": settings_class,
        "alerts": fields["alerts"].annotation,
        "universes": get_args(fields["universes"].annotation)[1],
        "mandates": get_args(fields["mandates"].annotation)[1],
    }


def setting_names(settings_class):
    return {name: unordered(table.model_fields) for name, table in settings_tables(settings_class).items()}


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


def both_formats(folder, *arguments):
    return {
        "csv": header(erse(folder, *arguments, "--format", "csv")),
        "json": keys(json.loads(erse(folder, *arguments, "--format", "json"))),
    }


def target_files(folder, name):
    targets = folder / "erse-data" / "targets"
    return {
        "csv": header((targets / f"{name}.csv").read_text("utf-8")),
        "json": keys(json.loads((targets / f"{name}.json").read_text("utf-8"))),
    }


def csv_headers(folder):
    return {path.name: header(path.read_text("utf-8")) for path in sorted(folder.glob("*.csv"))}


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
